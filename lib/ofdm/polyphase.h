// The inner loop of the polyphase resampler in ofdm/resampling.py.
#pragma once

#include <complex>
#include <cstddef>

namespace mimodet::ofdm {

// Output n lies (first + n * down) / up samples into the input. The whole part of that is where
// its window of `length` samples begins, and the fraction selects one of `phases` rows of taps.
struct Polyphase {
  static constexpr size_t kLengthMultiple = 8;

  const std::complex<float>* in;
  std::complex<float>* out;
  const float* taps;  // (phases, length, 2): each tap stands twice, for I and for Q
  size_t count, phases, length, first, up, down;
};

void resample(const Polyphase& job);

}  // namespace mimodet::ofdm
