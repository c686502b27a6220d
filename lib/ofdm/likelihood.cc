// How well each EVM explains a frame's residuals. A lane is a ratio g = EVM^2 / noise.
//
// With r and H whitened, and by Woodbury's identity, the matrices are only n_tx by n_tx:
//   r^H (I + g H H^H)^-1 r = |r|^2 - g z^H M^-1 z,  where z = H^H r and M = I + g H^H H,
// and the determinant is M's.
#define HWY_TARGET_INCLUDE "ofdm/likelihood.cc"
#include <hwy/foreach_target.h>

#include "ofdm/ragged.h"
#include "ofdm/waves-inl.h"
#include "simd/scratch.h"
#include "simd/targets.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::ofdm::HWY_NAMESPACE {

namespace {

constexpr size_t kEnoughVectors = 512;  // of a frame; a longer one is sampled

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

}  // namespace

void evm_likelihoods(const Residuals& job) {
  const size_t K = job.frames.subcarriers, n_rx = job.H.rows, n = job.H.columns;
  std::vector<cfloat> adjoint(n * n_rx), G(n * n), scatter(n * n), r(n_rx), z(n);
  const auto M = allocate<C>(n * n), T = allocate<C>(n * n);
  const cfloat* residuals = job.r;
  for (size_t f = 0; f < job.frames.symbols.size(); ++f) {
    const size_t symbols = job.frames.symbols[f], stride = 1 + symbols / (kEnoughVectors / K + 8);
    V energies[kRatios / kLanes] = {}, logs[kRatios / kLanes] = {};
    job.counts[f] = 0;
    for (size_t k = 0; k < K; ++k) {
      const cfloat *W = job.whitener.at(f, k), *H = job.H.at(f, k);
      for (size_t t = 0; t < n; ++t) {
        for (size_t i = 0; i < n_rx; ++i) r[i] = H[i * n + t];
        apply_matrix(W, n_rx, n_rx, r.data(), &adjoint[t * n_rx]);
        for (size_t i = 0; i < n_rx; ++i)
          r[i] = adjoint[t * n_rx + i], adjoint[t * n_rx + i] = std::conj(r[i]);
        apply_matrix(adjoint.data(), t + 1, n_rx, r.data(), z.data());
        for (size_t u = 0; u <= t; ++u) G[u * n + t] = z[u], G[t * n + u] = std::conj(z[u]);
      }
      std::fill(scatter.begin(), scatter.end(), 0);
      float energy = 0, count = 0, whitener_log = 0;
      for (size_t s = k % stride; s < symbols; s += stride) {
        apply_matrix(W, n_rx, n_rx, residuals + (s * K + k) * n_rx, r.data());
        apply_matrix(adjoint.data(), n, n_rx, r.data(), z.data());
        float power = 0;
        for (const cfloat value : r) power += power_of(value);
        energy += power, count += power > 0;
        for (size_t t = 0; t < n; ++t) {
          for (size_t u = 0; u < n; ++u) scatter[t * n + u] += product_of(z[t], std::conj(z[u]));
        }
      }
      for (size_t i = 0; i < n_rx; ++i) whitener_log += 2 * std::log(W[i * n_rx + i].real());
      for (size_t v = 0; v < kRatios / kLanes; ++v) {
        const V g = hn::LoadU(Floats(), job.ratios + f * kRatios + v * kLanes);
        for (size_t i = 0; i < n * n; ++i) M[i] = g * splat(G[i]), T[i] = splat(scatter[i]);
        for (size_t t = 0; t < n; ++t) M[t * n + t].re += splat(1.0f);
        V log_determinant = splat(-whitener_log);
        const V explained = g * trace_of_quotient(M.get(), T.get(), n, log_determinant);
        energies[v] += max(energy - explained, 1e-6f * energy), logs[v] += count * log_determinant;
      }
      job.counts[f] += count;
    }
    for (size_t v = 0; v < kRatios / kLanes; ++v) {
      hn::StoreU(energies[v], Floats(), job.energies + f * kRatios + v * kLanes);
      hn::StoreU(logs[v], Floats(), job.log_determinants + f * kRatios + v * kLanes);
    }
    residuals += symbols * K * n_rx;
  }
}

}  // namespace mimodet::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet::ofdm {

HWY_EXPORT(evm_likelihoods);

void likelihoods(const Residuals& job, const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(evm_likelihoods), target)(job);
}

}  // namespace mimodet::ofdm
#endif
