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

}  // namespace mimodet::ofdm
