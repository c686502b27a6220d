// Demodulates a frame, and follows it by its pilots. Each symbol's FFT serves pilots and data
// alike.
#define HWY_TARGET_INCLUDE "ofdm/pilot_tracker.cc"
#include <hwy/foreach_target.h>

#include "ofdm/tracking-inl.h"
#include "simd/denormals.h"
#include "simd/targets.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::ofdm::HWY_NAMESPACE {

namespace {

constexpr double kSlip = 2;  // samples, by which an FFT window may drift before the pilots suffer

// Returns (symbols, size) values, for whole groups.
cfloat* by_symbol(const C* rows, size_t groups, size_t size, Scratch& scratch) {
  cfloat* const values = scratch.take<cfloat>(groups * kLanes * size);
  for (size_t g = 0; g < groups; ++g) {
    cfloat* symbols[kLanes];
    for (size_t l = 0; l < kLanes; ++l) symbols[l] = values + (g * kLanes + l) * size;
    from_rows(rows + g * size, size, symbols);
  }
  return values;
}

}  // namespace

PilotTracker::PilotTracker(const Pilots& pilots, const PilotTracking& job,
                           const std::vector<int32_t>& data)
    : pilots_(pilots),
      job_(job),
      data_(data),
      windows_{job.windows.first - double(pilots.leading) * job.windows.step, job.windows.step},
      demodulator_(job.stream.y, pilots.fft_len) {
  for (const int32_t k : pilots.subcarriers) slopes_.push_back(kTurn * k / double(pilots.fft_len));
}

const cfloat* PilotTracker::run(size_t frame, Scratch& scratch) {
  const Tracked& out = job_.frames;
  const size_t symbols = out.symbols[frame], count = pilots_.leading + symbols;
  const size_t groups = vectors_for(count);
  Timing timing{job_.stream.index_of(out.timing.start[frame]), out.timing.cfo[frame]};
  // A frame seems later than it is by the middle of its paths.
  const double room = job_.stream.index_of(job_.end) - timing.start +
                      double(pilots_.cyclic_prefix / 2) - double(pilots_.fft_len);
  size_t present = count;
  while (present && windows_.at(present - 1) > room) --present;

  C* const on_data = scratch.take<C>(groups * data_.size() * n_rx_);
  const KnownSymbols known{count,
                           P_,
                           scratch.take<C>(groups * P_ * n_rx_),
                           expect(frame, count, present, scratch),
                           whiteners(out.estimate.noise, n_rx_, frame, pilots_.indices, scratch),
                           slopes_.data(),
                           windows_,
                           kMaxSfo};
  Track track;
  double sfo = 0;
  for (size_t rounds = 1 + (windows_.at(count) * kMaxSfo > kSlip); rounds-- > 0;) {
    timing.sfo = sfo;
    demodulate(timing, count, known.y, rounds ? nullptr : on_data);
    track = track_symbols(known, scratch);
    sfo = std::clamp(sfo + track.sfo, -kMaxSfo, kMaxSfo);
  }
  out.timing.sfo[frame] = sfo;
  track.store(pilots_.leading, symbols, out.track, frame, first_symbol_);
  weigh(frame, track, known.y, present, scratch);
  first_symbol_ += symbols;
  if (frame + 1 < out.symbols.size()) {
    const double start = job_.stream.index_of(out.timing.start[frame + 1]) + windows_.first;
    const size_t ahead = std::min(pilots_.leading + out.symbols[frame + 1], kLanes);
    for (size_t r = 0; r < n_rx_; ++r)
      demodulator_.prefetch(r, start, ahead * size_t(windows_.step));
  }
  if (data_.empty()) return nullptr;

  if (std::abs(sfo - timing.sfo) * windows_.at(count) > 0.5) {  // the windows have to move
    timing.sfo = sfo;
    demodulate(timing, count, known.y, on_data);
  }
  return derotate(on_data, count, track, sfo - timing.sfo, scratch) +
         pilots_.leading * data_.size() * n_rx_;
}

void PilotTracker::demodulate(Timing timing, size_t count, C* on_pilots, C* on_data) {
  for (size_t g = 0; g * kLanes < count; ++g) {
    Window windows[kLanes];
    for (size_t l = 0; l < kLanes; ++l)
      windows[l] = timing.at(windows_.at(std::min(g * kLanes + l, count - 1)));
    demodulator_.aim(windows);
    const size_t next = (g + 1) * kLanes, ahead = next < count ? std::min(count - next, kLanes) : 0;
    for (size_t r = 0; r < n_rx_; ++r) {
      demodulator_.prefetch(r, timing.at(windows_.at(next)).start, ahead * size_t(windows_.step));
      demodulator_.transform(r);
      demodulator_.pick(pilots_.subcarriers, on_pilots + g * P_ * n_rx_ + r, n_rx_);
      if (on_data) demodulator_.pick(data_, on_data + g * data_.size() * n_rx_ + r, n_rx_);
    }
  }
}

// H x on the pilots, of the symbols that are present.
const C* PilotTracker::expect(size_t frame, size_t count, size_t present, Scratch& scratch) const {
  const size_t n = pilots_.streams;
  C *const all = scratch.take<C>(vectors_for(count) * P_ * n_rx_), *expected = all;
  C* const x = Scratch(scratch).take<C>(P_ * n);
  for (size_t first = 0; first < count; first += kLanes) {
    const cfloat* values[kLanes];
    for (size_t l = 0, s = first % pilots_.period; l < kLanes; ++l) {
      values[l] = &pilots_.values[s * P_ * n];
      if (++s == pilots_.period) s = 0;
    }
    to_rows(values, P_ * n, x);
    const Mask there = hn::Iota(Floats(), float(first)) < number(present);
    const cfloat* h = job_.channel[frame];
    for (size_t p = 0; p < P_; ++p) {
      for (size_t r = 0; r < n_rx_; ++r) {
        C y = czero();
        for (size_t j = 0; j < n; ++j) y = plus_product(y, splat(*h++), x[p * n + j]);
        *expected++ = where(there, y, czero());
      }
    }
  }
  return all;
}

// Collisions and impulses show as symbols with more noise than the rest. Those get a level of their
// own, and the others give the noise and the EVM.
void PilotTracker::weigh(size_t frame, const Track& track, const C* left, size_t present,
                         Scratch scratch) const {
  const Tracked& out = job_.frames;
  const size_t symbols = out.symbols[frame], leading = pilots_.leading, size = P_ * n_rx_;
  cfloat* const r = by_symbol(left, vectors_for(leading + symbols), size, scratch) + leading * size;
  const float inflation = out.estimate.inflation[frame], median = float(track.median_error);
  const float usual = median > pilots_.noisy_frame * inflation ? median : inflation;
  for (size_t s = 0, at = first_symbol_; s < symbols; ++s, ++at) {
    const float ratio = out.track.errors[at] / usual, gain = out.track.gains[at];
    const bool noisy = ratio > pilots_.noisy_symbol;
    if (noisy) std::fill_n(r + s * size, size, 0);
    out.levels[at] = leading + s < present ? (noisy ? ratio : 1) / (gain * gain) : HUGE_VALF;
  }
  fit_evm({symbols, r, job_.H[frame], pilots_.indices}, out.estimate, out.impairments, frame,
          scratch);
}

// Takes off the phases, the gains, and what is left of the SFO.
const cfloat* PilotTracker::derotate(C* y, size_t count, const Track& track, double sfo,
                                     Scratch& scratch) const {
  const size_t groups = vectors_for(count), n_rx = n_rx_;
  C* value = y;
  for (size_t g = 0; g < groups; ++g) {
    const V scale = 1.0f / track.gains[g], common = float(-1 / kTurn) * track.phases[g];
    const V slope = float(sfo / double(pilots_.fft_len)) * times_of(windows_, g);
    for (const int32_t k : data_) {
      const C turn = scale * phasor(float(k) * slope + common);
      for (size_t r = 0; r < n_rx; ++r, ++value) *value = *value * turn;
    }
  }
  return by_symbol(y, groups, data_.size() * n_rx, scratch);
}

void track_pilots_of(const Pilots& pilots, const PilotTracking& job) {
  const FlushDenormals flush;
  const std::vector<int32_t> no_data;
  PilotTracker tracker(pilots, job, no_data);
  Pool pool;
  for (size_t frame = 0; frame < job.frames.symbols.size(); ++frame) {
    Scratch scratch(pool);
    tracker.run(frame, scratch);
  }
}

}  // namespace mimodet::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet::ofdm {

HWY_EXPORT(track_pilots_of);

void track_pilots(const Pilots& pilots, const PilotTracking& job, const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(track_pilots_of), target)(pilots, job);
}

}  // namespace mimodet::ofdm
#endif
