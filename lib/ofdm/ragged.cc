// Products of small matrices and the vectors of frames that differ in length.
#include "ofdm/ragged.h"

#include <algorithm>

namespace mimodet::ofdm {

void apply(const Ragged& frames, const Matrices& M, const cfloat* v, cfloat* out) {
  for (size_t f = 0; f < frames.symbols.size(); ++f) {
    for (size_t s = 0; s < frames.symbols[f]; ++s) {
      for (size_t k = 0; k < frames.subcarriers; ++k, v += M.columns, out += M.rows)
        apply_matrix(M.at(f, k), M.rows, M.columns, v, out);
    }
  }
}

void correlate(const Ragged& frames, const cfloat* a, size_t rows, const cfloat* b, size_t columns,
               cfloat* out) {
  const size_t size = frames.subcarriers * rows * columns;
  for (size_t f = 0; f < frames.symbols.size(); ++f, out += size) {
    std::fill_n(out, size, 0);
    for (size_t s = 0; s < frames.symbols[f]; ++s) {
      cfloat* sum = out;
      for (size_t k = 0; k < frames.subcarriers; ++k, a += rows, b += columns) {
        for (size_t i = 0; i < rows; ++i) {
          for (size_t j = 0; j < columns; ++j) *sum++ += product_of(a[i], std::conj(b[j]));
        }
      }
    }
  }
}

}  // namespace mimodet::ofdm
