// [H; sqrt(rho) I] = QR by modified Gram-Schmidt, with R = diag(r) U for a unit triangle U. Then
//   |y - Hx|^2 + rho |x|^2 = constant + sum over k of w[k] |c[k] - sum over j >= k of U[k][j]
//   x[j]|^2
// with w = r^2. Working on H rather than H^H H keeps float32 accurate on ill-conditioned channels.
#if defined(MIMODET_QR_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_QR_INL_H
#undef MIMODET_QR_INL_H
#else
#define MIMODET_QR_INL_H
#endif

#include "runtime/watch.h"
#include "simd/record-inl.h"
#include "simd/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

class Qr {
 public:
  enum Order {
    as_given,
    sorted,  // the weakest column first, so that decisions start with the strongest
  };

  // For `real` x, only the real part of an inner product counts.
  Qr(RecordLayout& layout, size_t n_tx, size_t n_rx, Order order, bool real)
      : n(n_tx),
        n_rx_(n_rx),
        sorted_(order == sorted),
        real_(real),
        Q_(layout, column(n)),
        U_(layout, n * (n - 1) / 2),
        inverse_r_(layout, n),
        w(layout, n),
        stream(layout, sorted_ ? n : 0) {}

  void factor(const C* H, V rho, V* record, Scratch scratch) const;

  // Computes c. Removing each direction from y before the next is measured is what makes
  // Gram-Schmidt solve stably. `constant` gets the constant above, unless it is null.
  HWY_INLINE void rotate(const V* record, const C* y, C* c, Scratch scratch,
                         V* constant = nullptr) const {
    const size_t n_rx = n_rx_, streams = n;
    C* rest = scratch.take<C>(n_rx + streams);
    const C *q = Q_(record), *from = y;
    for (size_t k = 0; k < streams; q += n_rx + ++k) {
      const C along = inner(q, from, n_rx + k);
      c[k] = inverse_r_(record)[k] * along;
      if (k + 1 == streams && !constant) break;
      remove(q, along, from, rest, n_rx + k);
      from = rest;
    }
    if (constant) *constant = energy(rest, n_rx + streams);
  }

  // Writes the n_rx + n rows of [y; 0] that no combination of the columns explains.
  void unexplained(const V* record, const C* y, C* rest) const {
    const C *q = Q_(record), *from = y;
    for (size_t k = 0; k < n; q += n_rx_ + ++k, from = rest) {
      remove(q, inner(q, from, n_rx_ + k), from, rest, n_rx_ + k);
    }
  }

  V inverse_r(const V* record, size_t k) const { return inverse_r_(record)[k]; }

  // U[k][j] for j > k is row(record, k)[j - k - 1].
  const C* row(const V* record, size_t k) const { return U_(record) + row_start(k); }

  // c[k] with the streams after k cancelled.
  HWY_INLINE C centre(const V* record, const C* c, const C* x, size_t k) const {
    const C* u = row(record, k);
    C sum = c[k];
    for (size_t j = n - 1; j > k; --j) sum = minus_product(sum, u[j - k - 1], x[j]);
    return sum;
  }

  // rho times element k of the diagonal of (H^H H + rho I)^-1. The lower part of Q is
  // sqrt(rho) R^-1.
  V leakage(const V* record, size_t k) const {
    V sum = zero();
    for (size_t j = k; j < n; ++j) sum += norm(Q_(record)[column(j) + n_rx_ + k]);
    return sum;
  }

  // Reorders `width` rows per column of the sorted matrix into `width` rows per stream.
  void unsort(const V* record, const V* from, size_t width, V* to) const;
  // The reverse, for one column.
  void pick(const V* record, size_t k, const V* from, size_t width, V* to) const;

  const size_t n;

 private:
  // Column k of Q has n_rx + k + 1 rows; the rest are zero.
  size_t column(size_t k) const { return k * n_rx_ + k * (k + 1) / 2; }
  size_t row_start(size_t k) const { return k * n - k * (k + 1) / 2; }

  HWY_INLINE C inner(const C* q, const C* a, size_t rows) const {
    const C product = dot(q, a, rows);
    return {product.re, real_ ? zero() : product.im};
  }

  // to = from - along * q, where `from` is zero in q's last row.
  static HWY_INLINE void remove(const C* q, C along, const C* from, C* to, size_t rows) {
    for (size_t r = 0; r < rows; ++r) to[r] = minus_product(from[r], along, q[r]);
    to[rows] = minus_product(czero(), along, q[rows]);
  }

  template <bool kSorted>
  void factor_in_order(const C* H, V rho, V* record, Scratch scratch) const;
  template <bool kFirst>
  HWY_INLINE V bring_weakest(size_t k, const C* H, const C* along, V* energies, V* record,
                             Mask* lanes) const;

  const size_t n_rx_;
  const bool sorted_, real_;
  const Field<C> Q_, U_;
  const Field<V> inverse_r_;

 public:
  const Field<V> w;
  const Field<V> stream;  // the stream that each sorted column belongs to
};

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
