// The steps declared in demodulator-inl.h, and their use on any windows. A lane is a symbol.
#define HWY_TARGET_INCLUDE "ofdm/demodulator.cc"
#include <hwy/foreach_target.h>

#include "ofdm/demodulator-inl.h"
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

}  // namespace

Demodulator::Demodulator(Antennas<const cfloat> y, size_t fft_len)
    : y_(y), N_(fft_len), fft_(fft_len) {}

void Demodulator::aim(const Window* windows) {
  V phase = zero(), frequency = zero(), late = zero();
  for (size_t l = 0; l < kLanes; ++l) {
    const auto [start, cycles, cfo] = windows[l];
    const double whole = std::rint(start), part = whole - start;
    starts_[l] = std::abs(whole) < 1e15 ? static_cast<ptrdiff_t>(whole) : -ptrdiff_t(N_);
    lane(phase, l) = fraction(cycles + cfo * part), lane(frequency, l) = fraction(cfo);
    lane(late, l) = static_cast<float>(part);
  }
  const V scale = splat(1 / std::sqrt(static_cast<float>(N_)));
  oscillate(scale * phasor(zero() - phase), zero() - frequency, N_, mixer_);
  // A window that is late by part of a sample turns each subcarrier in proportion to its number.
  whole_samples_ = !any(late != zero());
  if (!whole_samples_) oscillate(phasor(0.5f * late), (-1 / float(N_)) * late, N_, ramp_);
}

void Demodulator::aim(const Timing* timings, double offset) {
  Window windows[kLanes];
  for (size_t l = 0; l < kLanes; ++l) windows[l] = timings[l].at(offset);
  aim(windows);
}

void Demodulator::transform(size_t antenna) {
  const size_t N = N_;
  C *const x = x_, *const mixer = mixer_;
  const cfloat* windows[kLanes];
  for (size_t l = 0; l < kLanes; ++l)
    windows[l] = window(y_[antenna], y_.length, starts_[l], N, &spare_[l * N]);
  to_rows(windows, N, x);
  for (size_t n = 0; n < N; ++n) x[n] = x[n] * mixer[n];
  fft_.run(x);
}

void Demodulator::pick(const std::vector<int32_t>& subcarriers, C* to, size_t stride) const {
  for (const ptrdiff_t k : subcarriers) {
    const C bin = x_[fft_.place(k)];
    *to = whole_samples_ ? bin : bin * ramp_[k + N_ / 2];
    to += stride;
  }
}

void Demodulator::prefetch(size_t antenna, double start, size_t count) const {
  constexpr size_t kLine = 64 / sizeof(cfloat);
  if (!(start >= 0 && start + static_cast<double>(count) < static_cast<double>(y_.length))) return;
  for (size_t n = 0; n <= count; n += kLine)
    __builtin_prefetch(y_[antenna] + static_cast<size_t>(start) + n, 0, 2);
}

void demodulate_symbols(const Demodulation& job) {
  const size_t K = job.subcarriers.size(), n_rx = job.y.count, all = job.frames * job.symbols;
  Demodulator demodulator(job.y, job.fft_len);
  const auto Y = allocate<C>(K * n_rx);

  for (size_t first = 0; first < all; first += kLanes) {
    Window windows[kLanes];
    cfloat* outs[kLanes];
    for (size_t l = 0; l < kLanes; ++l) {
      const size_t i = std::min(first + l, all - 1), frame = i / job.symbols;
      windows[l] = {job.starts[i], job.phases[i], job.frequency[frame]};
      outs[l] = job.out + K * (job.vectors ? i * n_rx : i + frame * (n_rx - 1) * job.symbols);
    }
    demodulator.aim(windows);
    for (size_t r = 0; r < n_rx; ++r) {
      for (size_t i = first + kLanes; i < std::min(first + 2 * kLanes, all); ++i)
        demodulator.prefetch(r, job.starts[i], job.fft_len);
      demodulator.transform(r);
      demodulator.pick(job.subcarriers, &Y[job.vectors ? r : 0], job.vectors ? n_rx : 1);
      if (job.vectors) continue;
      from_rows(Y.get(), K, outs);
      for (cfloat*& out : outs) out += r + 1 < n_rx ? job.symbols * K : 0;
    }
    if (job.vectors) from_rows(Y.get(), K * n_rx, outs);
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
