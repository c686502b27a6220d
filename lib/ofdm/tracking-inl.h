// The steps of tracking.h on one frame, for other kernels to join. A lane is an OFDM symbol, and a
// group is as many of them as there are lanes.
#if defined(MIMODET_OFDM_TRACKING_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_OFDM_TRACKING_INL_H
#undef MIMODET_OFDM_TRACKING_INL_H
#else
#define MIMODET_OFDM_TRACKING_INL_H
#endif

#include "ofdm/demodulator-inl.h"
#include "ofdm/tracking.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::ofdm::HWY_NAMESPACE {

HWY_INLINE float* each(V* groups) { return reinterpret_cast<float*>(groups); }

HWY_INLINE V times_of(Windows windows, size_t group) {
  return float(windows.step) * hn::Iota(Floats(), float(group * kLanes)) + float(windows.first);
}

// As in Tracking, with (groups, subcarriers, n_rx) values. Past the last symbol, 0 is expected.
struct KnownSymbols {
  size_t count, subcarriers;
  C* y;
  const C* expected;
  Matrices whitener;
  const double* slopes;
  Windows windows;
  double searched_sfo;
};

struct Track {
  V *phases, *gains, *errors;  // (groups)
  double sfo, cfo, median_error;

  // Leaves out the symbols before `from`. The others go to `first_symbol` and on.
  void store(size_t from, size_t count, const Tracks& out, size_t frame, size_t first_symbol) const;
};

Track track_symbols(const KnownSymbols& symbols, Scratch& scratch);

// One frame's part of Residuals, which are (symbols, indices, n_rx).
struct Residual {
  size_t symbols;
  const cfloat *r, *H;
  const std::vector<size_t>& indices;
};

void fit_evm(const Residual& residual, const Estimates& estimate, const Impairments& out,
             size_t frame, Scratch scratch);

// The whiteners of a frame's noise on the subcarriers at these indices.
Matrices whiteners(const Noises& noise, size_t n_rx, size_t frame,
                   const std::vector<size_t>& indices, Scratch& scratch);

class PilotTracker {
 public:
  // `data` has the subcarriers that `run` returns, which may be none.
  PilotTracker(const Pilots& pilots, const PilotTracking& job, const std::vector<int32_t>& data);

  // Tracks the next frame. Returns its (symbols, data, n_rx) vectors, with all that taken off.
  const cfloat* run(size_t frame, Scratch& scratch);

 private:
  void demodulate(Timing timing, size_t count, C* on_pilots, C* on_data);
  const C* expect(size_t frame, size_t count, size_t present, Scratch& scratch) const;
  void weigh(size_t frame, const Track& track, const C* left, size_t present,
             Scratch scratch) const;
  const cfloat* derotate(C* y, size_t count, const Track& track, double sfo,
                         Scratch& scratch) const;

  const Pilots& pilots_;
  const PilotTracking& job_;
  const std::vector<int32_t>& data_;
  const size_t n_rx_ = pilots_.n_rx, P_ = pilots_.subcarriers.size();
  const Windows windows_;  // from the leading symbols on
  std::vector<double> slopes_;
  Demodulator demodulator_;
  size_t first_symbol_ = 0;
};

}  // namespace mimodet::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
