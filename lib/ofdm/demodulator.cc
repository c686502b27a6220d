// OFDM demodulation: takes each FFT window, removes the CFO, and transforms. A lane is a symbol.
#define HWY_TARGET_INCLUDE "ofdm/demodulator.cc"
#include <hwy/foreach_target.h>

#include "ofdm/kernels.h"
#include "ofdm/waves-inl.h"
#include "simd/scratch.h"
#include "simd/targets.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::ofdm::HWY_NAMESPACE {

namespace {

float fraction(double cycles) { return static_cast<float>(cycles - std::rint(cycles)); }

// out[n] = first * exp(2 pi j cycles n)
void oscillate(C first, V cycles, size_t count, C* out) {
  const C step = phasor(cycles), stride = phasor(4.0f * cycles);
  out[0] = first;
  for (size_t n = 1; n < count; ++n) out[n] = n < 4 ? out[n - 1] * step : out[n - 4] * stride;
}

// The window at `start`, or its copy in `spare` if part of it lies outside the row.
const cfloat* window(const cfloat* row, ptrdiff_t length, ptrdiff_t start, ptrdiff_t count,
                     cfloat* spare) {
  if (start >= 0 && start + count <= length) return row + start;
  for (ptrdiff_t n = start; n < start + count; ++n)
    spare[n - start] = n >= 0 && n < length ? row[n] : 0;
  return spare;
}

// The windows of a batch are too many to follow for the processor's own prefetching.
HWY_INLINE void prefetch(const cfloat* row, size_t length, double start, size_t count) {
  constexpr size_t kLine = 64 / sizeof(cfloat);
  if (!(start >= 0 && start + static_cast<double>(count) < static_cast<double>(length))) return;
  for (size_t n = 0; n <= count; n += kLine)
    __builtin_prefetch(row + static_cast<size_t>(start) + n, 0, 2);
}

}  // namespace

void demodulate_symbols(const Demodulation& job) {
  const size_t N = job.fft_len, K = job.subcarriers.size(), n_rx = job.y.count;
  const size_t all = job.frames * job.symbols;
  const Fft fft(N);
  const auto memory = allocate<C>(3 * N + K * n_rx);
  C *x = memory.get(), *mixer = x + N, *ramp = mixer + N, *Y = ramp + N;
  std::vector<cfloat> spare(kLanes * N);

  for (size_t first = 0; first < all; first += kLanes) {
    ptrdiff_t starts[kLanes];
    cfloat* outs[kLanes];
    V phase = zero(), frequency = zero(), late = zero();
    for (size_t l = 0; l < kLanes; ++l) {
      const size_t i = std::min(first + l, all - 1), frame = i / job.symbols;
      const double whole = std::rint(job.starts[i]), part = whole - job.starts[i];
      starts[l] = std::abs(whole) < 1e15 ? static_cast<ptrdiff_t>(whole) : -ptrdiff_t(N);
      lane(phase, l) = fraction(job.phases[i] + job.frequency[frame] * part);
      lane(frequency, l) = fraction(job.frequency[frame]);
      lane(late, l) = static_cast<float>(part);
      outs[l] = job.out + K * (job.vectors ? i * n_rx : i + frame * (n_rx - 1) * job.symbols);
    }
    const V scale = splat(1 / std::sqrt(static_cast<float>(N)));
    oscillate(scale * phasor(zero() - phase), zero() - frequency, N, mixer);
    // A window that is late by part of a sample turns each subcarrier in proportion to its number.
    oscillate(phasor(0.5f * late), (-1 / static_cast<float>(N)) * late, N, ramp);

    for (size_t r = 0; r < n_rx; ++r) {
      const cfloat* windows[kLanes];
      for (size_t l = 0; l < kLanes; ++l)
        windows[l] = window(job.y[r], job.y.length, starts[l], N, &spare[l * N]);
      to_rows(windows, N, x);
      for (size_t i = first + kLanes; i < std::min(first + 2 * kLanes, all); ++i)
        prefetch(job.y[r], job.y.length, job.starts[i], N);
      for (size_t n = 0; n < N; ++n) x[n] = x[n] * mixer[n];
      fft.run(x);
      for (size_t k = 0; k < K; ++k) {
        const ptrdiff_t subcarrier = job.subcarriers[k];
        Y[job.vectors ? k * n_rx + r : k] = x[fft.place(subcarrier)] * ramp[subcarrier + N / 2];
      }
      if (job.vectors) continue;
      from_rows(Y, K, outs);
      for (cfloat*& out : outs) out += r + 1 < n_rx ? job.symbols * K : 0;
    }
    if (job.vectors) from_rows(Y, K * n_rx, outs);
  }
}

}  // namespace mimodet::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet::ofdm {

HWY_EXPORT(demodulate_symbols);

void demodulate(const Demodulation& job, const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(demodulate_symbols), target)(job);
}

}  // namespace mimodet::ofdm
#endif
