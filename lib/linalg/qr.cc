// The factorisation declared in qr-inl.h.
#define HWY_TARGET_INCLUDE "linalg/qr.cc"
#include <hwy/foreach_target.h>

#include "linalg/qr-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

// Each lane brings its own weakest remaining column into place k, and gets that column's energy.
// On the way, along[j] times column k - 1 is taken off each column j. Column 0 comes from H.
template <bool kFirst>
HWY_INLINE V Qr::bring_weakest(size_t k, const C* H, const C* along, V* energies, V* record,
                               Mask* lanes) const {
  const size_t end = n, n_rx = n_rx_;
  V least = energies[k], weakest = zero(), index = zero();
  for (size_t j = k + 1; j < end; ++j) {
    index = index + 1.0f;
    weakest = where(energies[j] < least, index, weakest);
    least = min(least, energies[j]);
  }
  V *const streams = stream(record), own_stream = streams[k];
  const V own_energy = energies[k];
  index = zero();
  for (size_t j = k + 1; j < end; ++j) {
    index = index + 1.0f;
    const Mask here = lanes[j] = weakest == index;
    const V other = streams[j];
    energies[j] = where(here, own_energy, energies[j]);
    streams[j] = where(here, own_stream, other), own_stream = where(here, other, own_stream);
  }
  streams[k] = own_stream;

  C* u = U_(record) - 1;
  for (size_t i = 0; i < k; u += end - ++i - 1) {
    C held = u[k];
    for (size_t j = k + 1; j < end; ++j) {
      const C other = u[j];
      u[j] = where(lanes[j], held, other), held = where(lanes[j], other, held);
    }
    u[k] = held;
  }

  // Some rows of column k stay in registers while the other columns pass by.
  C *const own = Q_(record) + column(k), sum = czero();
  const size_t rows = n_rx + k;
  for_tiles<4>(0, rows, [&](size_t first, auto size) HWY_ATTR __attribute__((always_inline)) {
    C q[size], held[size], *a = own + first;
    const auto updated = [&](size_t j, size_t i) HWY_ATTR {
      return kFirst ? H[j * n_rx + first + i] : minus_product(a[i], along[j], q[i]);
    };
    MIMODET_UNROLL for (size_t i = 0; i < size.value; ++i) {
      q[i] = kFirst ? czero() : (a - rows)[i], held[i] = updated(k, i);
    }
    for (size_t j = k + 1; j < end; ++j) {
      a += n_rx + j;
      const Mask here = lanes[j];
      C others[size];
      MIMODET_UNROLL for (size_t i = 0; i < size.value; ++i) others[i] = updated(j, i);
      MIMODET_UNROLL for (size_t i = 0; i < size.value; ++i) {
        a[i] = where(here, held[i], others[i]), held[i] = where(here, others[i], held[i]);
      }
    }
    MIMODET_UNROLL for (size_t i = 0; i < size.value; ++i) {
      own[first + i] = held[i];
      sum.re += held[i].re * held[i].re, sum.im += held[i].im * held[i].im;
    }
  });
  return sum.re + sum.im;
}

template <bool kSorted>
void Qr::factor_in_order(const C* H, V rho, V* record, Scratch scratch) const {
  const size_t end = n, n_rx = n_rx_;
  const bool real = real_;
  C *q = Q_(record), *u = U_(record), *const alongs = kSorted ? scratch.take<C>(end) : nullptr;
  V *const energies = kSorted ? scratch.take<V>(end) : nullptr, own_energy = zero();
  V *const weights = w(record), *const scales = inverse_r_(record);
  Mask* const lanes = kSorted ? scratch.take<Mask>(end) : nullptr;
  for (size_t k = 0; k < end; ++k) {
    checkpoint(end * n_rx);
    if (kSorted) stream(record)[k] = number(k), energies[k] = energy(H + k * n_rx, n_rx);
    for (size_t r = 0; !kSorted && r < n_rx; ++r) q[column(k) + r] = H[k * n_rx + r];
  }
  if (kSorted) own_energy = bring_weakest<true>(0, H, nullptr, energies, record, lanes);
  const V ridge = sqrt(rho);
  for (size_t k = 0; k < end; q += n_rx + ++k) {
    checkpoint(end * n_rx);
    const size_t rows = n_rx + k;
    const V weight = (kSorted ? own_energy : energy(q, rows)) + rho, scale = 1.0f / sqrt(weight);
    weights[k] = weight, scales[k] = scale;
    q[rows] = {scale * ridge, zero()};
    const auto normalise = [&]() HWY_ATTR {
      for (size_t r = 0; r < rows; ++r) q[r] = scale * q[r];
    };
    if (!kSorted) normalise();  // or else later, so that the products need not wait for the root
    // Two columns at a time share each load of q.
    C* next = q;
    for_tiles<2>(k + 1, end, [&](size_t first, auto tile) HWY_ATTR {
      constexpr size_t size = tile;
      C *a[size], along[size];
      V sums[size][4];
      MIMODET_UNROLL for (size_t i = 0; i < size; ++i) {
        a[i] = next += n_rx + first + i;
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
        along[i] = {sums[i][0] + sums[i][1], real ? zero() : sums[i][2] - sums[i][3]};
        if (kSorted) along[i] = scale * along[i];
        a[i][rows] = czero(), *u++ = scale * along[i];
        if (kSorted) alongs[first + i] = along[i], energies[first + i] -= norm(along[i]);
      }
      for (size_t r = 0; !kSorted && r <= rows; ++r) {
        const C direction = q[r];
        MIMODET_UNROLL for (size_t i = 0; i < size; ++i) {
          a[i][r] = minus_product(a[i][r], along[i], direction);
        }
      }
    });
    if (kSorted) normalise();
    if (kSorted && k + 1 < end)
      own_energy = bring_weakest<false>(k + 1, nullptr, alongs, energies, record, lanes);
  }
}

void Qr::factor(const C* H, V rho, V* record, Scratch scratch) const {
  sorted_ ? factor_in_order<true>(H, rho, record, scratch)
          : factor_in_order<false>(H, rho, record, scratch);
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
