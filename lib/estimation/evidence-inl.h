// What the grid says of one layer's channel, once the other layers are subtracted.
//
// A resource element has the weight  trust |x|^2 W(k),  where W is the noise's inverse covariance.
// The product  by_symbol[s] by_subcarrier[k] W  is close to that, and often equal.
#if defined(MIMODET_ESTIMATION_EVIDENCE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_ESTIMATION_EVIDENCE_INL_H
#undef MIMODET_ESTIMATION_EVIDENCE_INL_H
#else
#define MIMODET_ESTIMATION_EVIDENCE_INL_H
#endif

#include "estimation/layer-inl.h"
#include "estimation/noise-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::estimation::HWY_NAMESPACE {

// What all layers share.
struct Scene {
  explicit Scene(const Shape& size)
      : shape(size),
        residual(size.symbols * size.n_rx, grid_stride(size)),
        trust(size.symbols, grid_stride(size)),
        noise(size.n_rx, size.subcarriers) {}

  Matrix residual_at(size_t s) const { return residual.some_rows(s * shape.n_rx, shape.n_rx); }

  const Shape shape;
  Stored residual;  // y less all that is known, in the symbols in which anything is
  Plane trust;      // the noise's share of what is left, the rest being unknown data
  NoiseModel noise;
};

class Evidence {
 public:
  Evidence(const Scene& scene, const Layer& layer, Scratch& scratch)
      : W(take(scratch, layer.n_rx, layer.n_rx)),
        by_symbol(scene.shape.symbols),
        scene_(scene),
        layer_(layer),
        n_(layer.n_rx),
        columns_(layer.profile->subbands() * layer.profile->width()) {
    by_subcarrier = scratch.take<float>(columns_ + kLanes);
    std::fill_n(by_subcarrier, columns_ + kLanes, 0.0f);
    float* levels = scratch.take<float>(padded(layer.width));
    average_noise(levels, scratch);

    for (const int s : layer.known_symbols) {
      V sum = zero();
      for (size_t k = 0; k < layer.width; k += kLanes) {
        const V weight = load_real(levels + k) * weight_at(s, k);
        sum += weight;
        store_real(load_real(by_subcarrier + k) + weight, by_subcarrier + k);
      }
      weight += by_symbol[s] = total(sum);
    }
    if (!(weight > 0)) return;
    for (size_t k = 0; k < layer.width; k += kLanes)
      store_real(1 / weight * load_real(by_subcarrier + k), by_subcarrier + k);
    V misfit = zero();
    for (const int s : layer.known_symbols) {
      for (size_t k = 0; k < layer.width; k += kLanes)
        misfit += hn::Abs(weight_at(s, k) - by_symbol[s] * load_real(by_subcarrier + k));
    }
    is_product = mixes_.empty() && total(misfit) < 1e-3f * weight;
  }

  // A row for each known symbol and antenna, with the columns of all subbands.
  Matrix take_rows(Scratch& scratch) const {
    return take(scratch, layer_.known_symbols.size() * n_, columns_);
  }

  // z = trust conj(x) W^-1 W(k) e, where rows_of(i) gives e in known symbol i.
  template <class Rows>
  void match(Rows&& rows_of, const Matrix& z, Scratch scratch) const {
    const Matrix unmixed = take(scratch, n_, columns_);
    for (size_t i = 0; i < layer_.known_symbols.size(); ++i) {
      const size_t s = layer_.known_symbols[i], first = layer_.first;
      const Matrix e = rows_of(i), own = z.some_rows(i * n_, n_),
                   out = mixes_.empty() ? own : unmixed;
      for (size_t a = 0; a < n_; ++a) {
        for (size_t k = 0; k < layer_.width; k += kLanes) {
          const C x = load_real(scene_.trust[s] + first + k) * conj(load(layer_.x[s] + first + k));
          store(x * load(e[a] + first + k), out[a] + k);
        }
        std::fill(own[a] + layer_.width, own[a] + columns_, 0);
      }
      for (const Mix& mix : mixes_)
        multiply(mix.matrix, unmixed.some_cols(mix.first, mix.count),
                 own.some_cols(mix.first, mix.count));
    }
  }

  // Adds the weighed channel to the z of a residual, which makes it an observation of the channel.
  void add_channel(const Response& h, const Matrix& z) const {
    for (size_t row = 0; h.in_time.rows && row < z.rows; ++row) {
      const size_t s = layer_.known_symbols[row / n_], a = row % n_;
      for (size_t k = 0; k < layer_.width; k += kLanes) {
        const V own = by_symbol[s] * load_real(by_subcarrier + k);
        store(load(z[row] + k) + own * h.at(s, a, k, n_), z[row] + k);
      }
    }
  }

  const Matrix W;
  std::vector<float> by_symbol;
  float* by_subcarrier;  // sums to 1
  float weight = 0;      // the sum of by_symbol
  bool is_product = true;

 private:
  struct Mix {
    size_t first, count;
    Matrix matrix;
  };

  HWY_INLINE V weight_at(size_t s, size_t k) const {
    return load_real(scene_.trust[s] + layer_.first + k) *
           norm(load(layer_.x[s] + layer_.first + k));
  }

  // Sets W to the mean of W(k), and `levels` to the size of W(k) against that.
  void average_noise(float* levels, Scratch& scratch) {
    W.clear();
    for (const NoiseModel::Run& run : scene_.noise.runs()) {
      const size_t from = std::max(run.first, layer_.first),
                   to = std::min(run.last, layer_.first + layer_.width);
      if (from >= to) continue;
      mixes_.push_back({from - layer_.first, to - from, scene_.noise.of(run).W});
      const float share = static_cast<float>(to - from) / static_cast<float>(layer_.width);
      add_scaled(share, mixes_.back().matrix.data, W.size(), W.data);
    }
    std::fill_n(levels, padded(layer_.width), 1.0f);
    if (mixes_.size() == 1) return mixes_.clear();
    const Matrix R = take(scratch, n_, n_);
    invert(W, R, scratch);
    for (Mix& mix : mixes_) {
      const Matrix product = take(scratch, n_, n_);
      multiply(R, mix.matrix, product);
      mix.matrix = product;
      std::fill_n(levels + mix.first, mix.count,
                  std::max(trace(product) / static_cast<float>(n_), 0.0f));
    }
  }

  const Scene& scene_;
  const Layer& layer_;
  const size_t n_, columns_;
  std::vector<Mix> mixes_;  // none if the noise is the same on all its subcarriers
};

}  // namespace mimodet::estimation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
