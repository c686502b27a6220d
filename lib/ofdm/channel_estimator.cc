// Least squares on each subcarrier, then a Wiener filter over the delays that the frame shows.
// What the fit leaves of the training is the noise.
#define HWY_TARGET_INCLUDE "ofdm/channel_estimator.cc"
#include <hwy/foreach_target.h>

#include "ofdm/estimation-inl.h"
#include "simd/denormals.h"
#include "simd/targets.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::ofdm::HWY_NAMESPACE {

namespace {

// (rows, inner) values times a matrix that all lanes share. An empty one is the identity.
void times_matrix(const C* a, size_t rows, size_t inner, const std::vector<cfloat>& M, C* out) {
  if (M.empty()) return std::copy_n(a, rows * inner, out), void();
  const size_t columns = M.size() / inner;
  for (const C* const end = a + rows * inner; a < end; a += inner, out += columns) {
    for_tiles<4>(0, columns, [&](size_t first, auto size) HWY_ATTR {
      C sums[size];
      MIMODET_UNROLL for (C& each : sums) each = czero();
      for (size_t i = 0; i < inner; ++i) {
        MIMODET_UNROLL for (size_t j = 0; j < size.value; ++j) {
          sums[j] = plus_product(sums[j], a[i], splat(M[i * columns + first + j]));
        }
      }
      MIMODET_UNROLL for (size_t j = 0; j < size.value; ++j) out[first + j] = sums[j];
    });
  }
}

// Replaces (n, m) mean powers, over their noise's, by the share to keep of each. The signal's power
// is taken to be a factor for each row times a factor for each column.
void wiener_gains(V* powers, size_t n, size_t m, Scratch scratch) {
  V *rows = scratch.take<V>(n), size = zero();
  for (size_t i = 0; i < n; ++i)
    rows[i] = max(sum(powers + i * m, m) - number(m), 0.0f), size += rows[i] * rows[i];
  for (size_t i = 0; i < n; ++i) rows[i] /= sqrt(size) + 1e-20f;
  for (size_t j = 0; j < m; ++j) {
    V column = zero();
    for (size_t i = 0; i < n; ++i) column += rows[i] * (powers[i * m + j] - 1.0f);
    for (size_t i = 0; i < n; ++i) {
      const V prior = rows[i] * max(column, 0.0f);
      powers[i * m + j] = prior / (prior + 1.0f);
    }
  }
}

}  // namespace

ChannelEstimator::ChannelEstimator(const Training& training, Scratch& scratch)
    : t_(training),
      rough(scratch.take<C>(rows_ * t_.K)),
      H(scratch.take<C>(rows_ * t_.K)),
      whitened(scratch.take<C>(rows_ * t_.K)),
      taps(scratch.take<C>(rows_ * t_.taps)),
      snr(scratch.take<V>(t_.n_rx)),
      noise(t_.n_rx, t_.K, scratch) {}

void ChannelEstimator::least_squares(const C* Y) {
  const size_t K = t_.K, S = t_.symbols, n_tx = t_.n_tx;
  const cfloat* const inverse = t_.inverse.data();
  C* out = rough;
  for (size_t r = 0; r < t_.n_rx; ++r, Y += S * K) {
    for (size_t t = 0; t < n_tx; ++t) {
      for (size_t k = 0; k < K; ++k) {
        C h = czero();
        for (size_t s = 0; s < S; ++s)
          h = plus_product(h, Y[s * K + k], splat(inverse[(s * n_tx + t) * K + k]));
        *out++ = h;
      }
    }
  }
}

void ChannelEstimator::fit(const C* Y) {
  least_squares(Y);
  times_matrix(rough, rows_, t_.K, t_.conjugate, taps);
  to_subcarriers(taps, H);
}

void ChannelEstimator::to_subcarriers(const C* from, C* to) const {
  times_matrix(from, rows_, t_.taps, t_.basis, to);
}

// In these lanes, fits the taps again with each subcarrier weighted by its noise's level.
void ChannelEstimator::weigh_taps(Mask weighted, Scratch scratch) {
  if (t_.basis.empty() || !any(weighted)) return;
  const size_t K = t_.K, n = t_.taps;
  C *normal = scratch.take<C>(n * n), *row = scratch.take<C>(K), *fit = scratch.take<C>(n);
  for (size_t i = 0; i < n; ++i) {
    for (size_t k = 0; k < K; ++k)
      row[k] = (1.0f / noise.levels[k]) * splat(t_.conjugate[k * n + i]);
    for (size_t j = 0; j <= i; ++j) {
      C entry = splat(cfloat(i == j ? 1e-5f : 0));
      for (size_t k = 0; k < K; ++k)
        entry = plus_product(entry, row[k], splat(t_.basis[j * K + k]));
      normal[i * n + j] = entry;
    }
  }
  cholesky(normal, n);
  for (size_t r = 0; r < rows_; ++r) {
    for (size_t k = 0; k < K; ++k) row[k] = (1.0f / noise.levels[k]) * rough[r * K + k];
    times_matrix(row, 1, K, t_.conjugate, fit);
    solve_lower(normal, n, fit, 1);
    for (size_t i = n; i-- > 0;) {
      for (size_t j = i + 1; j < n; ++j)
        fit[i] = minus_product(fit[i], conj(normal[j * n + i]), fit[j]);
      fit[i] = (1.0f / normal[i * n + i].re) * fit[i];
      taps[r * n + i] = where(weighted, fit[i], taps[r * n + i]);
    }
  }
}

// Measures the covariance of what H leaves of Y, and then its whitened power on each subcarrier.
void ChannelEstimator::fit_noise(const C* Y, const C* idle, V* powers, Scratch scratch) {
  const size_t K = t_.K, S = t_.symbols, n_rx = t_.n_rx, n_tx = t_.n_tx, rows = S + t_.idle;
  const cfloat* const X = t_.X.data();
  C* const residual = scratch.take<C>(n_rx * rows * K);
  V *const signal = scratch.take<V>(n_rx), *const scales = scratch.take<V>(K);
  for (size_t k = 0; k < K; ++k) scales[k] = 1.0f / sqrt(noise.levels[k]);
  C* out = residual;
  for (size_t r = 0; r < n_rx; ++r) {
    const C* const h = H + r * n_tx * K;
    signal[r] = energy(rough + r * n_tx * K, n_tx * K) / number(K);
    for (size_t s = 0; s < rows; ++s) {
      for (size_t k = 0; k < K; ++k) {
        C left = s < S ? *Y++ : *idle++;
        for (size_t t = 0; t < n_tx && s < S; ++t)
          left = minus_product(left, h[t * K + k], splat(X[(t * S + s) * K + k]));
        *out++ = scales[k] * left;
      }
    }
  }
  noise.measure(residual, rows * K, t_.freedom, signal, t_.tests.correlated);
  multiply_lower(noise.whitener, n_rx, residual, rows * K, residual);
  for (size_t k = 0; k < K; ++k) {
    V power = zero();
    for (size_t i = 0; i < n_rx * rows; ++i) power += norm(residual[i * K + k]);
    powers[k] = (1 / t_.left[k]) * power * noise.levels[k];
  }
  // Where there is next to no noise, its floor counts on every subcarrier.
  const V floor = max(0.5f - sum(powers, K) / number(K), 0.0f);
  for (size_t k = 0; k < K; ++k) powers[k] += floor;
}

void ChannelEstimator::estimate(const C* Y, const C* idle, Scratch scratch) {
  V* const powers = scratch.take<V>(t_.K);
  fit_noise(Y, idle, powers, scratch);
  const Mask uneven = noise.uneven(powers, t_.tests, scratch);
  // Smoothing spreads a tone, until its subcarriers count for less.
  for (size_t round = 0; round < 3 && any(uneven); ++round) {
    noise.set_levels(uneven, powers, t_.tests, scratch);
    weigh_taps(uneven, scratch);
    to_subcarriers(taps, H);
    fit_noise(Y, idle, powers, scratch);
  }
  noise.white = where(uneven, zero(), noise.white);
  filter(splat(t_.error), scratch);
}

void ChannelEstimator::refilter(V error, Scratch scratch) {
  times_matrix(rough, rows_, t_.K, t_.conjugate, taps);
  weigh_taps(sum(noise.levels, t_.K) != number(t_.K), scratch);
  filter(error, scratch);
}

void ChannelEstimator::filter(V error, Scratch scratch) {
  const size_t K = t_.K, n = t_.taps, n_rx = t_.n_rx, n_tx = t_.n_tx;
  const V per_noise = 1.0f / (number(n_tx) * error);
  const V unit = error * number(n_tx) / number(K);  // a tap's noise, as a share of the SNR
  V mean_weight = zero();
  for (size_t k = 0; k < K; ++k) mean_weight += 1.0f / (number(K) * noise.levels[k]);
  const V mean_level = sum(noise.levels, K) / number(K);

  C* const white = scratch.take<C>(rows_ * n);
  V* const gains = scratch.take<V>(n_rx * n);
  multiply_lower(noise.whitener, n_rx, taps, n_tx * n, white);
  std::fill_n(gains, n_rx * n, zero());
  for (size_t row = 0; row < rows_; ++row) {
    V* const powers = gains + row / n_tx * n;
    for (size_t i = 0; i < n; ++i) powers[i] += per_noise * norm(white[row * n + i]);
  }
  combined_snr = unit * (sum(gains, n_rx * n) * mean_weight - number(n_rx * n));
  wiener_gains(gains, n_rx, n, scratch);

  V antennas = zero();  // that count, after whitening
  for (size_t r = 0; r < n_rx; ++r) {
    V *const own = gains + r * n, largest = zero();
    if (t_.basis.empty()) std::fill_n(own, n, sum(own, n) / number(n));
    for (size_t i = 0; i < n; ++i) {
      largest = max(largest, own[i]);
      for (C* tap = white + r * n_tx * n + i; tap < white + (r + 1) * n_tx * n; tap += n)
        *tap = own[i] * *tap;
    }
    antennas += largest;
    const V seen = per_noise * energy(taps + r * n_tx * n, n_tx * n);
    const V variance = energy(noise.root + r * n_rx, n_rx);
    snr[r] = max(unit * (seen / variance - number(n)) / mean_level, 0.0f);
  }
  inflation = unit * sum(gains, n_rx * n) / max(antennas, 1.0f) + 1.0f;
  to_subcarriers(white, whitened);
  multiply_lower(noise.root, n_rx, whitened, n_tx * K, H);
}

void ChannelEstimator::store_channel(const Group& group, const Estimates& out) const {
  group.store(H, out.H), group.store(whitened, out.whitened), group.store(snr, out.snr);
  group.store(inflation, out.inflation), group.store(combined_snr, out.combined_snr);
}

void ChannelEstimator::store(const Group& group, const Estimates& out) const {
  store_channel(group, out);
  group.store(rough, out.rough), group.store(noise.levels, out.noise.levels);
  group.store(noise.root, out.noise.root), group.store(noise.whitener, out.noise.whitener);
  group.store(noise.white, out.noise.white), group.store(noise.rank, out.noise.rank);
}

void estimate_groups(const Training& training, PerFrame<const cfloat> received,
                     PerFrame<const cfloat> silent, const Estimates& out) {
  const FlushDenormals flush;
  Pool pool;
  for (size_t first = 0; first < out.frames; first += kLanes) {
    Scratch scratch(pool);
    const Group group(first, out.frames);
    C *Y = scratch.take<C>(received.size), *idle = scratch.take<C>(silent.size);
    group.load(received, Y), group.load(silent, idle);
    ChannelEstimator estimator(training, scratch);
    estimator.fit(Y);
    estimator.estimate(Y, idle, scratch);
    estimator.store(group, out);
  }
}

void filter_groups(const Training& training, const float* errors, const Estimates& out) {
  const FlushDenormals flush;
  Pool pool;
  for (size_t first = 0; first < out.frames; first += kLanes) {
    Scratch scratch(pool);
    const Group group(first, out.frames);
    ChannelEstimator estimator(training, scratch);
    NoiseModel& noise = estimator.noise;
    V error;
    group.load(out.rough, estimator.rough), group.load(PerFrame<const float>{errors, 1}, &error);
    group.load(out.noise.root, noise.root), group.load(out.noise.whitener, noise.whitener);
    group.load(out.noise.levels, noise.levels);
    estimator.refilter(error, scratch);
    estimator.store_channel(group, out);
  }
}

}  // namespace mimodet::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet::ofdm {

HWY_EXPORT(estimate_groups);
HWY_EXPORT(filter_groups);

void estimate_channels(const Training& training, PerFrame<const cfloat> Y,
                       PerFrame<const cfloat> idle, const Estimates& out,
                       const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(estimate_groups), target)(training, Y, idle, out);
}

void filter_channels(const Training& training, const float* errors, const Estimates& out,
                     const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(filter_groups), target)(training, errors, out);
}

}  // namespace mimodet::ofdm
#endif
