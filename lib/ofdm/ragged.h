// Kernels on frames of different lengths, whose OFDM symbols follow each other in one array.
// Vectors are (symbols, subcarriers, n), and matrices (frames, subcarriers or 1, rows, columns).
#pragma once

#include "ofdm/kernels.h"

namespace mimodet::ofdm {

struct Ragged {
  std::vector<size_t> symbols;  // of each frame
  size_t subcarriers;
};

struct Matrices {
  const cfloat* values;
  size_t each, rows, columns;  // a frame has `each` of them

  const cfloat* at(size_t frame, size_t k) const {
    return values + (frame * each + (each > 1 ? k : 0)) * rows * columns;
  }
};

// These skip the special cases for infinity that make std::complex's operators slow.
inline cfloat product_of(cfloat a, cfloat b) {
  return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}
inline float power_of(cfloat a) { return a.real() * a.real() + a.imag() * a.imag(); }

// out = M v
inline void apply_matrix(const cfloat* M, size_t rows, size_t columns, const cfloat* v,
                         cfloat* out) {
  for (size_t i = 0; i < rows; ++i) {
    cfloat sum = 0;
    for (size_t j = 0; j < columns; ++j) sum += product_of(*M++, v[j]);
    out[i] = sum;
  }
}

// Multiplies each vector by its frame's and subcarrier's matrix.
void apply(const Ragged& frames, const Matrices& M, const cfloat* v, cfloat* out);

// Sums a b^H over each frame's symbols, into (frames, subcarriers, rows, columns).
void correlate(const Ragged& frames, const cfloat* a, size_t rows, const cfloat* b, size_t columns,
               cfloat* out);

// Tracking: y = gain exp(j (phase - sfo * slope * time)) expected + noise, on each symbol.
struct Tracking {
  Ragged frames;
  cfloat* y;               // is replaced by the residual
  const cfloat* expected;  // H x, or 0 where that is not known
  Matrices whitener;
  const double* slopes;            // (subcarriers), in radians for each sample of delay
  double first, step;              // the symbols' times in samples, from when H was measured
  double searched_sfo;             // how far to look beyond where one Newton step reaches
  double sfo_deviation;            // before anything is measured
  float *phases, *gains, *errors;  // (symbols); an error is the whitened residual's mean power
  double* facts;                   // (frames, 3): SFO, CFO and the median error
};

void track(const Tracking& job, const std::string& target);

// The smoother of `track` alone, on (frames, symbols) sums of a strength each, plus noise of that
// variance.
void smooth_phases(const cfloat* sums, const float* strengths, size_t frames, size_t symbols,
                   float* phases);

// The likelihood of residuals r under the covariances R + ratio H H^H, for some R and kRatios
// ratios.
constexpr size_t kRatios = 16;

struct Residuals {
  Ragged frames;
  const cfloat* r;       // those that are 0 do not count
  Matrices H, whitener;  // the second is lower triangular, and its square is the inverse of R
  const float* ratios;   // (frames, kRatios)
  float *energies, *log_determinants;  // (frames, kRatios), summed over the vectors
  float* counts;                       // (frames): the vectors that were used
};

void likelihoods(const Residuals& job, const std::string& target);

}  // namespace mimodet::ofdm
