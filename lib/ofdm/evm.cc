// Splits what is left of known symbols into the receiver's noise and the transmitter's distortion.
//
// Distortion passes through the channel, so the residual's covariance is R + EVM^2 H H^H. The two
// differ in the weak directions of H, and on faded subcarriers. Where H has neither, they cannot be
// told apart, and a detector need not. A lane is a ratio g = EVM^2 / noise that is tried.
//
// With r and H whitened, the likelihood needs r^H M^-1 r and det M, where M = I + g H H^H.
// With spare antennas, Woodbury's identity makes the matrices only n_tx by n_tx:
//   r^H (I + g H H^H)^-1 r = |r|^2 - g z^H M^-1 z,  where z = H^H r and M = I + g H^H H.
#define HWY_TARGET_INCLUDE "ofdm/evm.cc"
#include <hwy/foreach_target.h>

#include <numeric>
#include "ofdm/tracking-inl.h"
#include "simd/denormals.h"
#include "simd/targets.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::ofdm::HWY_NAMESPACE {

namespace {

constexpr size_t kEnoughVectors = 512;  // of a frame; a longer one is sampled
constexpr float kTrainingVectors = 50;  // the training's noise level counts for so many residuals
constexpr float kOddsOfNone = 30;       // against each EVM that is tried
constexpr size_t kRatios = 16, kRatioVectors = kRatios / kLanes;

// The distortion's power at an antenna, over the noise's: 0, and from 0.1 to 3000.
HWY_INLINE V ratios(size_t v) {
  const V i = hn::Iota(Floats(), float(v * kLanes));
  return where(i > 0.0f, 0.1f * exp((std::log(3000 / 0.1f) / (kRatios - 2)) * (i - 1.0f)), zero());
}

// Returns the trace of M^-1 T, and adds log det M. Gauss's elimination is done on both sides of
// both matrices, which leaves that trace as it is and makes M diagonal.
HWY_INLINE V trace_of_quotient(C* M, C* T, size_t n, V& log_determinant) {
  V trace = zero();
  for (size_t p = 0; p < n; ++p) {
    const V pivot = max(M[p * n + p].re, 1.0f), scale = 1.0f / pivot;
    trace += scale * T[p * n + p].re, log_determinant += log(pivot);
    for (size_t i = p + 1; i < n; ++i) {
      const C share = scale * M[i * n + p];
      for (size_t j = p; j < n; ++j)
        T[i * n + j] = minus_product(T[i * n + j], share, T[p * n + j]);
      for (size_t j = p + 1; j < n; ++j) {
        M[i * n + j] = minus_product(M[i * n + j], share, M[p * n + j]);
        T[i * n + j] = minus_product(T[i * n + j], T[i * n + p], scale * M[p * n + j]);
      }
    }
  }
  return trace;
}

// A += v v^H
HWY_INLINE void add_outer_product(const cfloat* v, size_t n, cfloat* A) {
  for (size_t i = 0; i < n; ++i) {
    for (size_t j = 0; j < n; ++j) A[i * n + j] += product_of(v[i], std::conj(v[j]));
  }
}

// How well each ratio explains the residual, for one shape of the noise.
struct Hypothesis {
  V energies[kRatioVectors] = {}, log_determinants[kRatioVectors] = {};  // summed over the vectors
  float vectors = 0;
  V levels[kRatioVectors], evidence[kRatioVectors];  // the noise's power, and the log-likelihood

  // `gain` is the channel's power at an antenna, over the noise's.
  void measure(const Residual& given, size_t n_tx, const Matrices& whitener, float gain,
               Scratch scratch) {
    const size_t K = given.indices.size(), n_rx = whitener.rows, symbols = given.symbols;
    const size_t stride = 1 + symbols / (kEnoughVectors / K + 8), n = std::min(n_tx, n_rx);
    const bool spare = n < n_rx;
    cfloat *const adjoint = scratch.take<cfloat>(n_tx * n_rx), *const r =
                                                                   scratch.take<cfloat>(n_rx);
    cfloat *const G = scratch.take<cfloat>(n * n), *const scatter = scratch.take<cfloat>(n * n);
    cfloat* const z = spare ? scratch.take<cfloat>(n) : r;
    C *const M = scratch.take<C>(n * n), *const T = scratch.take<C>(n * n);
    for (size_t k = 0; k < K; ++k) {
      const cfloat *W = whitener.at(0, k), *H = given.H + k * n_rx * n_tx;
      std::fill_n(G, n * n, 0);
      for (size_t t = 0; t < n_tx; ++t) {
        cfloat* const row = adjoint + t * n_rx;
        for (size_t i = 0; i < n_rx; ++i) row[i] = H[i * n_tx + t];
        apply_matrix(W, n_rx, n_rx, row, r);
        for (size_t i = 0; i < n_rx; ++i) row[i] = std::conj(r[i]);
        if (spare) {
          apply_matrix(adjoint, t + 1, n_rx, r, z);
          for (size_t u = 0; u <= t; ++u) G[u * n + t] = z[u], G[t * n + u] = std::conj(z[u]);
        } else {
          add_outer_product(r, n, G);
        }
      }
      std::fill_n(scatter, n * n, 0);
      float energy = 0, count = 0, whitener_log = 0;
      for (size_t s = k % stride; s < symbols; s += stride) {
        apply_matrix(W, n_rx, n_rx, given.r + (s * K + k) * n_rx, r);
        if (spare) apply_matrix(adjoint, n, n_rx, r, z);
        float power = 0;
        for (size_t i = 0; i < n_rx; ++i) power += power_of(r[i]);
        energy += power, count += power > 0;
        add_outer_product(z, n, scatter);
      }
      for (size_t i = 0; i < n_rx; ++i) whitener_log += 2 * std::log(W[i * n_rx + i].real());
      for (size_t v = 0; v < kRatioVectors; ++v) {
        const V g = (1 / gain) * ratios(v);
        for (size_t i = 0; i < n * n; ++i) M[i] = g * splat(G[i]), T[i] = splat(scatter[i]);
        for (size_t t = 0; t < n; ++t) M[t * n + t].re += splat(1.0f);
        V log_determinant = splat(-whitener_log);
        const V trace = trace_of_quotient(M, T, n, log_determinant);
        energies[v] += max(spare ? energy - g * trace : trace, 1e-6f * energy);
        log_determinants[v] += count * log_determinant;
      }
      vectors += count;
    }
  }

  // The training's level stands, unless these values clearly have more. Returns the best evidence.
  float weigh(float antennas, float inflation) {
    const float values = std::max(antennas * vectors, 1.0f), known = antennas * kTrainingVectors;
    V best = splat(-HUGE_VALF);
    for (size_t v = 0; v < kRatioVectors; ++v) {
      const V seen = (1 / values) * energies[v], trained = inflation / (ratios(v) + 1.0f);
      const V level = (1 / (values + known)) * (energies[v] + known * trained);
      levels[v] = where(seen > (1 + 2.5f / std::sqrt(values)) * level, seen, level);
      const V prior = where(ratios(v) > 0.0f, zero(), splat(std::log(kOddsOfNone)));
      evidence[v] = prior - energies[v] / levels[v] - values * log(levels[v]) - log_determinants[v];
      best = max(best, evidence[v]);
    }
    return hn::GetLane(hn::MaxOfLanes(Floats(), best));
  }

  HWY_INLINE V chances(size_t v, float best) const { return exp(evidence[v] - best); }

  float chance(float best) const {
    V all = zero();
    for (size_t v = 0; v < kRatioVectors; ++v) all += chances(v, best);
    return total(all);
  }
};

void copy_noise(const Noises& from, const Noises& to, size_t f) {
  std::copy_n(from.root[f], from.root.size, to.root[f]);
  std::copy_n(from.whitener[f], from.whitener.size, to.whitener[f]);
  std::copy_n(from.levels[f], from.levels.size, to.levels[f]);
  to.white[f] = from.white[f], to.rank[f] = from.rank[f];
}

// Keeps each antenna's power, but no correlation, and if `level` no levels.
void decorrelate(const Noises& noise, size_t n_rx, size_t f, bool level) {
  float *const levels = noise.levels[f], *const end = levels + noise.levels.size;
  const float mean = level ? std::accumulate(levels, end, 0.0f) / float(noise.levels.size) : 1;
  if (level) std::fill(levels, end, 1.0f);
  noise.white[f] = std::all_of(levels, end, [](float x) { return x == 1; });
  for (size_t i = 0; i < n_rx; ++i) {
    cfloat *const root = noise.root[f] + i * n_rx, *const whitener = noise.whitener[f] + i * n_rx;
    float variance = 0;
    for (size_t j = 0; j < n_rx; ++j) variance += power_of(root[j]), root[j] = whitener[j] = 0;
    root[i] = std::sqrt(mean * variance), whitener[i] = 1 / root[i].real();
  }
}

}  // namespace

Matrices whiteners(const Noises& noise, size_t n_rx, size_t frame,
                   const std::vector<size_t>& indices, Scratch& scratch) {
  const size_t size = n_rx * n_rx;
  const cfloat* const common = noise.whitener[frame];
  if (noise.white[frame]) return {common, 1, n_rx, n_rx};
  cfloat* const W = scratch.take<cfloat>(indices.size() * size);
  for (size_t k = 0; k < indices.size(); ++k) {
    const float scale = 1 / std::sqrt(noise.levels[frame][indices[k]]);
    for (size_t i = 0; i < size; ++i) W[k * size + i] = scale * common[i];
  }
  return {W, indices.size(), n_rx, n_rx};
}

void fit_evm(const Residual& residual, const Estimates& estimate, const Impairments& out, size_t f,
             Scratch scratch) {
  const size_t n_rx = estimate.n_rx, K = estimate.K;
  const Noises &measured = estimate.noise, &noise = out.noise;
  const float antennas = std::max(float(measured.rank[f]), 1.0f), inflation = estimate.inflation[f];
  float gain = 0;
  for (size_t k = 0; k < K; ++k) {
    float power = 0;
    for (size_t i = k; i < estimate.whitened.size; i += K)
      power += power_of(estimate.whitened[f][i]);
    gain += power / measured.levels[f][k];
  }
  gain = gain / (float(K) * antennas) + 1e-6f;

  const auto test = [&](Hypothesis& h, const Noises& shape) HWY_ATTR {
    const Matrices W = whiteners(shape, n_rx, f, residual.indices, scratch);
    h.measure(residual, estimate.n_tx, W, gain, scratch);
    return h.weigh(antennas, inflation);
  };
  Hypothesis as_measured, plain;
  float best = test(as_measured, measured);
  copy_noise(measured, noise, f);
  bool is_plain = false;
  // Distortion also colours the noise that the training measures, so white noise is tried as well.
  if (!measured.white[f]) {
    decorrelate(noise, n_rx, f, residual.indices.size() == K);
    best = std::max(best, test(plain, noise));
    is_plain = plain.chance(best) > as_measured.chance(best);
    if (!is_plain) copy_noise(measured, noise, f);
  }

  // The means over the ratios, unless no distortion at all is likelier than all the rest.
  const Hypothesis& chosen = is_plain ? plain : as_measured;
  float level = hn::GetLane(chosen.levels[0]), evm = 0;
  if (const float all = chosen.chance(best); 2 * hn::GetLane(chosen.chances(0, best)) < all) {
    level = 0;
    for (size_t v = 0; v < kRatioVectors; ++v) {
      const V shares = (1 / all) * chosen.chances(v, best) * chosen.levels[v];
      level += total(shares), evm += total(shares * ratios(v)) / gain;
    }
  }
  const float scale = std::sqrt(level);
  for (size_t i = 0; i < n_rx * n_rx; ++i) noise.root[f][i] *= scale, noise.whitener[f][i] /= scale;
  out.evm[f] = evm, out.excess[f] = level / inflation;
}

void fit_frames(const Residuals& job) {
  const FlushDenormals flush;
  Pool pool;
  const cfloat* r = job.r;
  for (size_t f = 0; f < job.frames.symbols.size(); ++f) {
    const size_t symbols = job.frames.symbols[f];
    fit_evm({symbols, r, job.H.at(f, 0), job.indices}, job.estimate, job.out, f, Scratch(pool));
    r += symbols * job.indices.size() * job.estimate.n_rx;
  }
}

}  // namespace mimodet::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet::ofdm {

HWY_EXPORT(fit_frames);

void fit_impairments(const Residuals& job, const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(fit_frames), target)(job);
}

}  // namespace mimodet::ofdm
#endif
