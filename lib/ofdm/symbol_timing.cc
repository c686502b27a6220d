// Places the FFT window where the power delay profile causes the least interference.
#define HWY_TARGET_INCLUDE "ofdm/symbol_timing.cc"
#include <hwy/foreach_target.h>

#include "ofdm/estimation-inl.h"
#include "simd/denormals.h"
#include "simd/targets.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::ofdm::HWY_NAMESPACE {

SymbolTiming::SymbolTiming(const std::vector<int32_t>& subcarriers, size_t fft_len, size_t guard)
    : subcarriers_(subcarriers), N_(fft_len), fft_(fft_len) {
  int32_t outermost = 0;
  for (const int32_t k : subcarriers) outermost = std::max(outermost, std::abs(k));
  for (const int32_t k : subcarriers)
    taper_.push_back(0.5f + 0.5f * std::cos(float(kTurn * k / (2 * outermost + 2))));
  // A path outside the guard interferes in proportion to its distance. Within, the middle is a
  // little better, since it leaves room for paths too weak to see.
  for (size_t i = 0; i < 2 * N_; ++i) {
    const float off = std::abs(float((i + N_ - guard / 2) % N_) - float(N_ / 2));
    costs_.push_back(std::max(off - float(guard / 2), 0.0f) + 1e-4f * off * off);
  }
}

V SymbolTiming::moves(const C* H, size_t rows, Scratch scratch) const {
  const size_t N = N_;
  C* const bins = scratch.take<C>(N);
  V* const profile = scratch.take<V>(N);
  std::fill_n(profile, N, zero());
  for (size_t row = 0; row < rows; ++row) {
    std::fill_n(bins, N, czero());
    for (size_t k = 0; k < taper_.size(); ++k)
      bins[size_t(subcarriers_[k]) & (N - 1)] = splat(taper_[k]) * conj(*H++);
    fft_.run(bins);
    for (size_t d = 0; d < N; ++d) profile[d] += norm(bins[fft_.place(d)]);
  }
  V peak = zero();
  for (size_t d = 0; d < N; ++d) peak = max(peak, profile[d]);
  // Few antennas give a rough floor. The DC subcarrier's absence adds one, 24 dB down.
  const V noise = (1.5f + 6 / float(rows)) * order_statistic(profile, N, N / 3, scratch);
  const V floor = min(max(noise, 0.004f * peak), 0.7f * peak);
  for (size_t d = 0; d < N; ++d) profile[d] = max(profile[d] - floor, 0.0f);

  V least = splat(HUGE_VALF), best = zero();
  for (size_t first = 0; first < N; first += kAtOnce) {
    V costs[kAtOnce] = {};
    for (size_t d = 0; d < N; ++d) {
      const float* const cost = &costs_[N + d - first];
      MIMODET_UNROLL for (size_t i = 0; i < kAtOnce; ++i) costs[i] += *(cost - i) * profile[d];
    }
    MIMODET_UNROLL for (size_t i = 0; i < kAtOnce; ++i) {
      best = where(costs[i] < least, number(first + i), best), least = min(least, costs[i]);
    }
  }
  return best - number(N / 2);
}

void time_groups(const SymbolTimings& job) {
  const FlushDenormals flush;
  const SymbolTiming timing(job.subcarriers, job.fft_len, job.guard);
  Pool pool;
  for (size_t first = 0; first < job.frames; first += kLanes) {
    Scratch scratch(pool);
    const Group group(first, job.frames);
    C* H = scratch.take<C>(job.H.size);
    group.load(job.H, H);
    group.store(timing.moves(H, job.H.size / job.subcarriers.size(), scratch), job.moves);
  }
}

}  // namespace mimodet::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet::ofdm {

HWY_EXPORT(time_groups);

void time_symbols(const SymbolTimings& job, const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(time_groups), target)(job);
}

}  // namespace mimodet::ofdm
#endif
