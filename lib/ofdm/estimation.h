// The symbol timing, the channel and the noise, from training symbols.
#pragma once

#include <functional>

#include "ofdm/frames.h"

namespace mimodet::ofdm {

// No noise is taken to be more than 60 dB below its antenna's power, for single precision's sake.
constexpr float kLeastNoise = 1e-6f;

// The mean power that so many Gaussian values of power 1 pass with this chance.
using ByChance = std::function<float(double values, double chance)>;

// A departure from white noise is believed only where chance cannot explain it, so that white
// noise pays nothing for the freedom. These are the thresholds.
struct NoiseTests {
  // Means over so many subcarriers find uneven noise, and then give its level.
  static constexpr size_t kFinding[] = {1, 5, 13}, kLevelling[] = {7, 3, 1};

  NoiseTests() = default;
  // The residual has so many independent `values` on each subcarrier.
  NoiseTests(size_t n_rx, double values, const ByChance& by_chance)
      : correlated(n_rx > 1 ? by_chance(0.5 * double(n_rx * (n_rx - 1)), 1e-3) : 0),
        dip(by_chance(values * kFinding[2], 1 - 1e-5)),
        quartile(by_chance(values * kLevelling[0], 0.75)),
        plain(by_chance(values * kLevelling[1], 0.3)) {
    for (size_t i = 0; i < 3; ++i) {
      peak[i] = by_chance(values * double(kFinding[i]), 1e-5);
      raised[i] = by_chance(values * double(kLevelling[i]), 0.01);
    }
  }

  float correlated, dip, quartile, plain, peak[3], raised[3];
};

// The tables of a ChannelEstimator, for so many antennas and idle symbols.
struct Training {
  size_t n_rx, n_tx, symbols, idle, K, taps;
  std::vector<cfloat> X, inverse;        // (n_tx, symbols, K) and (symbols, n_tx, K)
  std::vector<cfloat> basis, conjugate;  // (taps, K) and (K, taps); empty if nothing is smoothed
  std::vector<float> left;  // (K): the independent values that the fit leaves on an antenna
  float freedom;            // their sum
  float error;              // the variance of an entry of the least squares, over the noise's
  NoiseTests tests;
};

// Y is (n_rx, symbols, K), and `idle` has (n_rx, idle, K) values of noise alone.
void estimate_channels(const Training& training, PerFrame<const cfloat> Y,
                       PerFrame<const cfloat> idle, const Estimates& out,
                       const std::string& target);

// The Wiener filter alone, for least squares in `out.rough` whose entries have the variances
// `errors`, over the noise's in `out.noise`.
void filter_channels(const Training& training, const float* errors, const Estimates& out,
                     const std::string& target);

// Whiteners for (n_rx, columns) residuals of so many independent values on each antenna.
struct Whitening {
  size_t frames, n_rx;
  PerFrame<const cfloat> residual;
  PerFrame<const float> signal;  // (n_rx): each antenna's power
  float freedom, correlated;
  PerFrame<cfloat> whitener;
};

void measure_whiteners(const Whitening& job, const std::string& target);

// How far to move the FFT windows, so that the paths of H fit the guard interval.
struct SymbolTimings {
  size_t frames, fft_len, guard;
  std::vector<int32_t> subcarriers;
  PerFrame<const cfloat> H;  // (rows, subcarriers): whitened, and not smoothed
  int64_t* moves;
};

void time_symbols(const SymbolTimings& job, const std::string& target);

}  // namespace mimodet::ofdm
