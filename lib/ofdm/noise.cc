// Noise that is not white: its covariance between antennas, and its level on each subcarrier.
#define HWY_TARGET_INCLUDE "ofdm/noise.cc"
#include <hwy/foreach_target.h>

#include "ofdm/estimation-inl.h"
#include "simd/denormals.h"
#include "simd/targets.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::ofdm::HWY_NAMESPACE {

namespace {

// The mean of the `width` values around each. They wrap around at the ends, or else are mirrored.
const V* local_means(const V* values, size_t count, size_t width, bool wrap, Scratch& scratch) {
  const size_t period = wrap ? count : 2 * count;
  V *means = scratch.take<V>(count), *padded = Scratch(scratch).take<V>(count + width);
  for (size_t k = 0, i = (period - 1) * (width / 2) % period; k < count + width; ++k) {
    padded[k] = values[i < count ? i : period - 1 - i];
    if (++i == period) i = 0;
  }
  const V scale = 1.0f / number(width);
  for (size_t k = 0; k < count; ++k) means[k] = scale * sum(padded + k, width);
  return means;
}

}  // namespace

NoiseModel::NoiseModel(size_t antennas, size_t subcarriers, Scratch& scratch)
    : n_rx(antennas),
      K(subcarriers),
      root(scratch.take<C>(n_rx * n_rx)),
      whitener(scratch.take<C>(n_rx * n_rx)),
      levels(scratch.take<V>(K)) {
  std::fill_n(levels, K, splat(1.0f));
}

void NoiseModel::measure(const C* residual, size_t columns, float freedom, const V* signal,
                         float correlated) {
  const size_t n = n_rx;
  const auto scale = [this, n](size_t i) HWY_ATTR -> V& { return whitener[i * n + i].re; };
  // At first `root` holds the correlation coefficients, and the whitener each antenna's deviation.
  std::fill_n(root, n * n, czero()), std::fill_n(whitener, n * n, czero());
  V likeness = zero();
  rank = zero();
  for (size_t i = 0; i < n; ++i) {
    const C* row = residual + i * columns;
    const V variance = (1 / freedom) * energy(row, columns) + kLeastNoise * signal[i];
    scale(i) = where(variance > 1e-37f, sqrt(variance), splat(1.0f));
    rank += ones_at(variance > 1e-37f);
    for (size_t j = 0; j < i && float(3 * n) <= freedom; ++j) {
      const V unit = 1.0f / (freedom * scale(i) * scale(j));
      likeness += norm(root[i * n + j] = unit * dot(residual + j * columns, row, columns));
    }
  }
  const Mask coloured = 2 * freedom * likeness > correlated * float(n * (n - 1));
  white = 1.0f - ones_at(coloured);

  const float loading = 10 * float(n) * kLeastNoise;
  for (size_t i = 0; i < n; ++i) {
    for (size_t j = 0; j < i; ++j) root[i * n + j] = where(coloured, root[i * n + j], czero());
    root[i * n + i].re = loading * ones_at(coloured) + 1.0f;
  }
  cholesky(root, n);
  for (size_t i = 0; i < n; ++i) {
    // A copy of other antennas has nothing of its own but the loading and the floor.
    const V floor = kLeastNoise * signal[i] / (scale(i) * scale(i));
    rank -= ones_at(norm(root[i * n + i]) < min(3.0f * (floor + loading), 0.1f));
    for (size_t j = 0; j <= i; ++j) root[i * n + j] = scale(i) * root[i * n + j];
    scale(i) = splat(1.0f);
  }
  for (size_t j = 0; j < n; ++j) solve_lower(root, n, whitener + j, n);
}

Mask NoiseModel::uneven(const V* powers, const NoiseTests& tests, Scratch scratch) const {
  const V mean = sum(powers, K) / number(K);
  Mask found = zero() > 0.0f;
  for (size_t i = 0; i < 3; ++i) {
    const V* local = local_means(powers, K, tests.kFinding[i], true, scratch);
    for (size_t k = 0; k < K; ++k) {
      found = hn::Or(found, local[k] > tests.peak[i] * mean);
      if (i == 2) found = hn::Or(found, local[k] < tests.dip * mean);
    }
  }
  return found;
}

void NoiseModel::set_levels(Mask lanes, const V* powers, const NoiseTests& tests, Scratch scratch) {
  const V* wide = local_means(powers, K, tests.kLevelling[0], false, scratch);
  const V* narrow = local_means(powers, K, tests.kLevelling[1], false, scratch);
  const V quiet = (1 / tests.quartile) * order_statistic(wide, K, K / 4, scratch) + 1e-30f;
  for (size_t k = 0; k < K; ++k) {
    // The narrowest mean that stands out decides, so that a tone does not spill.
    const V means[] = {where(narrow[k] < tests.plain * quiet, zero(), wide[k]), narrow[k],
                       powers[k]};
    V level = splat(1.0f);
    for (size_t i = 0; i < 3; ++i) {
      const V ratio = means[i] / quiet;
      level = where(ratio > tests.raised[i] * level, min(ratio, 1 / kLeastNoise), level);
    }
    levels[k] = where(lanes, level, levels[k]);
  }
}

void whiteners_of(const Whitening& job) {
  const FlushDenormals flush;
  Pool pool;
  for (size_t first = 0; first < job.frames; first += kLanes) {
    Scratch scratch(pool);
    const Group group(first, job.frames);
    C* residual = scratch.take<C>(job.residual.size);
    V* signal = scratch.take<V>(job.n_rx);
    group.load(job.residual, residual), group.load(job.signal, signal);
    NoiseModel noise(job.n_rx, 0, scratch);
    noise.measure(residual, job.residual.size / job.n_rx, job.freedom, signal, job.correlated);
    group.store(noise.whitener, job.whitener);
  }
}

}  // namespace mimodet::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet::ofdm {

HWY_EXPORT(whiteners_of);

void measure_whiteners(const Whitening& job, const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(whiteners_of), target)(job);
}

}  // namespace mimodet::ofdm
#endif
