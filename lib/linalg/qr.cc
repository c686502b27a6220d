// The factorisation declared in qr-inl.h.
#define HWY_TARGET_INCLUDE "linalg/qr.cc"
#include <hwy/foreach_target.h>

#include "linalg/qr-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

void Qr::factor(const C* H, V rho, V* record, Scratch scratch) const {
  C* Q = Q_(record);
  V* energies = scratch.take<V>(n);
  for (size_t k = 0; k < n; ++k) {
    for (size_t r = 0; r < n_rx_; ++r) Q[column(k) + r] = H[k * n_rx_ + r];
    if (sorted_) stream(record)[k] = number(k), energies[k] = energy(H + k * n_rx_, n_rx_);
  }
  const V ridge = sqrt(rho);
  for (size_t k = 0; k < n; ++k) {
    checkpoint(n * n_rx_);
    if (sorted_ && k + 1 < n) bring_weakest(k, energies, record, scratch);
    const size_t rows = n_rx_ + k;
    C *q = Q + column(k), *u = U_(record) + row_start(k);
    const V weight = energy(q, rows) + rho, scale = 1.0f / sqrt(weight);
    w(record)[k] = weight, inverse_r_(record)[k] = scale;
    q[rows] = {ridge, zero()};
    for (size_t r = 0; r <= rows; ++r) q[r] = scale * q[r];
    // Two columns at a time share each load of q.
    for_tiles<2>(k + 1, n, [&](size_t first, auto tile) HWY_ATTR {
      constexpr size_t size = tile;
      C *a[size], along[size];
      V sums[size][4];
      MIMODET_UNROLL for (size_t i = 0; i < size; ++i) {
        a[i] = Q + column(first + i);
        MIMODET_UNROLL for (V& sum : sums[i]) sum = zero();
      }
      for (size_t r = 0; r < rows; ++r) {
        const C left = q[r];
        MIMODET_UNROLL for (size_t i = 0; i < size; ++i) {
          const C right = a[i][r];
          sums[i][0] += left.re * right.re, sums[i][1] += left.im * right.im;
          sums[i][2] += left.re * right.im, sums[i][3] += left.im * right.re;
        }
      }
      MIMODET_UNROLL for (size_t i = 0; i < size; ++i) {
        along[i] = {sums[i][0] + sums[i][1], real_ ? zero() : sums[i][2] - sums[i][3]};
        a[i][rows] = czero(), *u++ = scale * along[i];
        if (sorted_) energies[first + i] -= norm(along[i]);
      }
      for (size_t r = 0; r <= rows; ++r) {
        const C direction = q[r];
        MIMODET_UNROLL for (size_t i = 0; i < size; ++i) a[i][r] =
            minus_product(a[i][r], along[i], direction);
      }
    });
  }
}

// Each lane swaps its own weakest remaining column into place k.
void Qr::bring_weakest(size_t k, V* energies, V* record, Scratch scratch) const {
  const size_t end = n;
  V least = energies[k], weakest = number(k), index = weakest;
  for (size_t j = k + 1; j < end; ++j) {
    index = index + 1.0f;
    weakest = where(energies[j] < least, index, weakest);
    least = min(least, energies[j]);
  }
  struct Swap {
    Mask lanes;
    size_t column, start;
  };
  Swap *const swaps = scratch.take<Swap>(end), *last = swaps;
  index = number(k);
  for (size_t j = k + 1; j < end; ++j) {
    index = index + 1.0f;
    *last = {weakest == index, j, 2 * column(j)};
    last += end <= kLanes / 2 || any(last->lanes);  // of few columns, each is some lane's
  }
  // Values of column k stay in registers while the others pass by.
  const auto exchange = [&](V* own, auto size, auto place_of) HWY_ATTR
      __attribute__((always_inline)) {
        V held[size];
        MIMODET_UNROLL for (size_t i = 0; i < size.value; ++i) held[i] = own[i];
        for (const Swap* swap = swaps; swap < last; ++swap) {
          const Mask lanes = swap->lanes;
          V* const other = place_of(*swap);
          MIMODET_UNROLL for (size_t i = 0; i < size.value; ++i) {
            const V theirs = other[i];
            other[i] = where(lanes, held[i], theirs), held[i] = where(lanes, theirs, held[i]);
          }
        }
        MIMODET_UNROLL for (size_t i = 0; i < size.value; ++i) own[i] = held[i];
      };
  V *const Q = &Q_(record)->re, *const streams = stream(record);
  for_tiles<6>(0, n_rx_ + k, [&](size_t r, auto rows) HWY_ATTR {
    exchange(Q + 2 * (column(k) + r), std::integral_constant<size_t, 2 * rows.value>(),
             [&](const Swap& swap) HWY_ATTR { return Q + swap.start + 2 * r; });
  });
  for (size_t i = 0; i < k; ++i) {
    C* const u = U_(record) + row_start(i) - i - 1;
    exchange(&u[k].re, std::integral_constant<size_t, 2>(),
             [&](const Swap& swap) HWY_ATTR { return &u[swap.column].re; });
  }
  for (V* const each : {energies, streams}) {
    exchange(each + k, std::integral_constant<size_t, 1>(),
             [&](const Swap& swap) HWY_ATTR { return each + swap.column; });
  }
}

void Qr::unsort(const V* record, const V* from, size_t width, V* to) const {
  if (!sorted_) return void(std::copy_n(from, n * width, to));
  const V* const streams = stream(record);
  const size_t end = n;
  for_tiles<8>(0, width, [&](size_t first, auto size) HWY_ATTR {
    V index = zero();
    for (size_t t = 0; t < end; ++t, index = index + 1.0f) {
      checkpoint(end * width);
      V out[size];
      const V* row = from + first;
      MIMODET_UNROLL for (size_t i = 0; i < size.value; ++i) out[i] = row[i];
      for (size_t k = 1; k < end; ++k) {
        const Mask here = streams[k] == index;
        row += width;
        if (end > kLanes && !any(here)) continue;
        MIMODET_UNROLL for (size_t i = 0; i < size.value; ++i) out[i] = where(here, row[i], out[i]);
      }
      MIMODET_UNROLL for (size_t i = 0; i < size.value; ++i) to[t * width + first + i] = out[i];
    }
  });
}

void Qr::pick(const V* record, size_t k, const V* from, size_t width, V* to) const {
  std::copy_n(from + (sorted_ ? 0 : k * width), width, to);
  for (size_t t = 1; t < n && sorted_; ++t) {
    const Mask here = stream(record)[k] == number(t);
    for (size_t i = 0; i < width; ++i) to[i] = where(here, from[t * width + i], to[i]);
  }
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
