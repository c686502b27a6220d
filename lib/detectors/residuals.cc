// What is left of y once the symbols that a prior favours are taken off. With r = y - Hx and
// G = H^H H, both over the noise that the caller stated, a vector's output is
//   |r|^2, |H^H r|^2, tr G, tr G^2.
// python/mimodet/detectors/residuals.py fits the noise and the transmitter's EVM to their sums.
#define HWY_TARGET_INCLUDE "detectors/residuals.cc"
#include <hwy/foreach_target.h>

#include "engine/demap-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

namespace {

class Residuals final : public Method {
 public:
  using Method::Method;

  void prepare(const Channel& channel, V* record, Scratch) const override {
    const V scale = where(channel.noise_var > 0.0f, 1.0f / sqrt(channel.noise_var), zero());
    C* H = H_(record);
    for (size_t k = 0; k < n_tx * n_rx; ++k) H[k] = scale * channel.H[k];
    V trace = zero(), of_square = zero();
    for (size_t t = 0; t < n_tx; ++t) {
      checkpoint(n_tx * n_rx);
      const V own = energy(H + t * n_rx, n_rx);
      trace += own, of_square += own * own;
      for (size_t j = 0; j < t; ++j)
        of_square += 2.0f * norm(dot(H + j * n_rx, H + t * n_rx, n_rx));
    }
    *scale_(record) = scale, traces_(record)[0] = trace, traces_(record)[1] = of_square;
  }

  void detect(const V* record, const Received& received, Result& result,
              Scratch scratch) const override {
    if (result.form != Form::residual_moments || !received.prior)
      throw std::invalid_argument("this kernel takes a prior, and gives residual moments only");
    const C* H = H_(record);
    C* r = scratch.take<C>(n_rx);
    for (size_t i = 0; i < n_rx; ++i) r[i] = *scale_(record) * received.y[i];
    for (size_t t = 0; t < n_tx; ++t) {
      const auto favoured = [&](size_t unit) HWY_ATTR {
        return value_at(streams[t], best_of(received.prior + unit * alphabet.L(), streams[t].L()));
      };
      C x = favoured(t);
      if (alphabet.grid()) x.im = favoured(t + n_tx).re;
      for (size_t i = 0; i < n_rx; ++i) r[i] = minus_product(r[i], H[t * n_rx + i], x);
    }
    V matched = zero();
    for (size_t t = 0; t < n_tx; ++t) matched += norm(dot(H + t * n_rx, r, n_rx));
    result.data[0] = energy(r, n_rx), result.data[1] = matched;
    std::copy_n(traces_(record), 2, result.data + 2);
    result.kind = Result::Kind::floats;
  }

 private:
  const Field<C> H_{layout, n_tx* n_rx};
  const Field<V> scale_{layout, 1}, traces_{layout, 2};
};

}  // namespace

MethodPtr make_method(const Spec& spec, const options::Residuals&) {
  return MethodPtr(new Residuals(spec));
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
