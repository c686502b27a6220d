// Whitens a transmitter's distortion. With y = H (x + d) + w and E[d d^H] = EVM^2 I, the noise has
// the covariance noise_var I + EVM^2 H H^H: one term of rank one for each column h of H.
//
// Multiplying by I - u u^H removes such a term and leaves noise_var I as it was, where
//   u = h sqrt(g / (r (r + 1))),  g = EVM^2 / noise_var,  r = sqrt(1 + g |h|^2).
// Taking the columns in turn costs n_tx^2 n_rx, and needs no matrix of n_rx by n_rx.
#if defined(MIMODET_DISTORTION_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_DISTORTION_INL_H
#undef MIMODET_DISTORTION_INL_H
#else
#define MIMODET_DISTORTION_INL_H
#endif

#include "runtime/watch.h"
#include "simd/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

class Distortion {
 public:
  Distortion(size_t n_tx, size_t n_rx) : n_tx_(n_tx), n_rx_(n_rx) {}

  // A factor holds each column's u.
  size_t rows() const { return 2 * n_tx_ * n_rx_; }

  // Fills the factor, and whitens H, which is stored column by column. Where g is 0, H stays.
  void factor(C* H, V g, V* factor) const {
    C* u = reinterpret_cast<C*>(factor);
    for (size_t t = 0; t < n_tx_; ++t, u += n_rx_) {
      checkpoint(n_tx_ * n_rx_);
      const C* h = H + t * n_rx_;
      const V r = sqrt(g * energy(h, n_rx_) + 1.0f), size = sqrt(g / (r * (r + 1.0f)));
      for (size_t i = 0; i < n_rx_; ++i) u[i] = size * h[i];
      for (size_t column = 0; column < n_tx_; ++column) shrink_along(u, H + column * n_rx_);
    }
  }

  void apply(const V* factor, C* y) const {
    const C* u = reinterpret_cast<const C*>(factor);
    for (size_t t = 0; t < n_tx_; ++t) shrink_along(u + t * n_rx_, y);
  }

 private:
  // v = (I - u u^H) v
  HWY_INLINE void shrink_along(const C* u, C* v) const {
    const C part = dot(u, v, n_rx_);
    for (size_t i = 0; i < n_rx_; ++i) v[i] = minus_product(v[i], u[i], part);
  }

  const size_t n_tx_, n_rx_;
};

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
