// What the receive chain knows of a batch of frames. These are views of the dataclasses in
// python/mimodet/ofdm/, which say what each member means.
#pragma once

#include "ofdm/kernels.h"

namespace mimodet::ofdm {

// `size` values for each frame.
template <class T>
struct PerFrame {
  T* values;
  size_t size;

  T* operator[](size_t frame) const { return values + frame * size; }
};

// Sample n is y[antenna][n - origin].
struct Stream {
  Antennas<const cfloat> y;
  int64_t origin;

  double index_of(int64_t n) const { return double(n) - double(origin); }
};

struct Timings {
  int64_t* start;
  double *cfo, *sfo;
};

struct Noises {
  PerFrame<cfloat> root, whitener;  // (n_rx, n_rx), lower triangular
  PerFrame<float> levels;           // (K)
  uint8_t* white;
  int64_t* rank;
};

struct Estimates {
  size_t frames, n_rx, n_tx, K;
  PerFrame<cfloat> H, whitened, rough;  // (n_rx, n_tx, K)
  Noises noise;
  PerFrame<float> snr;  // (n_rx)
  float *inflation, *combined_snr;
};

struct Tracks {
  float *phases, *gains, *errors;    // for each symbol
  double *sfo, *cfo, *median_error;  // for each frame
};

struct Impairments {
  Noises noise;
  float *evm, *excess;
};

struct Tracked {
  std::vector<size_t> symbols;
  Timings timing;
  Estimates estimate;
  Tracks track;
  float* levels;  // for each symbol
  Impairments impairments;
};

}  // namespace mimodet::ofdm
