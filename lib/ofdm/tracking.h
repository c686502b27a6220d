// What known values show of a frame's data symbols: their phase, gain, clock, noise and distortion.
#pragma once

#include "ofdm/estimation.h"
#include "ofdm/ragged.h"

namespace mimodet::ofdm {

constexpr double kMaxSfo = 120e-6;

// Evenly spaced FFT windows, in samples from when H was measured.
struct Windows {
  double first, step;

  double at(size_t symbol) const { return first + step * double(symbol); }
};

// y = gain exp(j (phase - sfo * slope * time)) expected + noise, on each symbol.
struct Tracking {
  Ragged frames;
  cfloat* y;               // is replaced by the residual
  const cfloat* expected;  // H x, or 0 where that is not known
  Matrices whitener;
  const double* slopes;  // (subcarriers), in radians for each sample of delay
  Windows windows;
  double searched_sfo;  // how far to look beyond where one Newton step reaches
  Tracks out;
};

void track(const Tracking& job, const std::string& target);

// The smoother of `track` alone, on (frames, symbols) sums of a strength each, plus noise of that
// variance.
void smooth_phases(const cfloat* sums, const float* strengths, size_t frames, size_t symbols,
                   float* phases);

// Splits what is left of known symbols into the receiver's noise and the transmitter's distortion.
struct Residuals {
  Ragged frames;
  const cfloat* r;              // those that are 0 do not count
  Matrices H;                   // on their subcarriers
  std::vector<size_t> indices;  // of those, among the estimate's
  Estimates estimate;
  Impairments out;
};

void fit_impairments(const Residuals& job, const std::string& target);

// A format's pilots, for so many antennas.
struct Pilots {
  size_t fft_len, cyclic_prefix, n_rx;
  std::vector<int32_t> subcarriers;
  std::vector<size_t> indices;  // of the nearest among the estimate's K subcarriers
  size_t K;
  size_t leading;  // training symbols just before the data, which are tracked with it
  size_t period, streams;
  std::vector<cfloat> values;  // (period, subcarriers, streams), from the leading symbols on
  // By chance, a frame's median error seldom passes the first, and a symbol's the second.
  float noisy_frame, noisy_symbol;
};

// Fills in `frames`, from its symbols, start, CFO and estimate.
struct PilotTracking {
  Stream stream;
  int64_t end;                     // the samples from here on are not real
  Windows windows;                 // of the data symbols
  PerFrame<const cfloat> channel;  // (subcarriers, n_rx, streams): what the pilots meet
  PerFrame<const cfloat> H;        // (subcarriers, n_rx, n_tx): what distortion meets there
  Tracked frames;
};

void track_pilots(const Pilots& pilots, const PilotTracking& job, const std::string& target);

}  // namespace mimodet::ofdm
