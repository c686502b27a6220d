// The small tools declared in estimation-inl.h.
#define HWY_TARGET_INCLUDE "ofdm/triangles.cc"
#include <hwy/foreach_target.h>

#include "ofdm/estimation-inl.h"
#include "simd/sorting-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::ofdm::HWY_NAMESPACE {

void multiply_lower(const C* L, size_t n, const C* Y, size_t columns, C* out) {
  for (size_t i = n; i-- > 0;) {
    const C* row = L + i * n;
    for (size_t c = 0; c < columns; ++c) {
      C sum = row[i].re * Y[i * columns + c];
      for (size_t j = 0; j < i; ++j) sum = plus_product(sum, row[j], Y[j * columns + c]);
      out[i * columns + c] = sum;
    }
  }
}

void cholesky(C* A, size_t n) {
  for (size_t i = 0; i < n; ++i) {
    C* const row = A + i * n;
    for (size_t j = 0; j < i; ++j)
      row[j] = (1.0f / A[j * n + j].re) * (row[j] - dot(A + j * n, row, j));
    row[i] = {sqrt(max(row[i].re - energy(row, i), 1e-7f * row[i].re)), zero()};
  }
}

void solve_lower(const C* L, size_t n, C* b, size_t stride) {
  for (size_t i = 0; i < n; ++i) {
    C rest = b[i * stride];
    for (size_t j = 0; j < i; ++j) rest = minus_product(rest, L[i * n + j], b[j * stride]);
    b[i * stride] = (1.0f / L[i * n + i].re) * rest;
  }
}

V order_statistic(const V* values, size_t count, size_t rank, Scratch scratch) {
  const size_t size = std::max(size_t{1} << bits_for(count), kSortBlock);
  V* sorted = scratch.take<V>(size);
  std::fill(std::copy_n(values, count, sorted), sorted + size, splat(HUGE_VALF));
  sort_keys(sorted, size);
  return sorted[rank];
}

}  // namespace mimodet::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
