// Hands the estimate to a detector.
#if defined(MIMODET_ESTIMATION_OUTPUT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_ESTIMATION_OUTPUT_INL_H
#undef MIMODET_ESTIMATION_OUTPUT_INL_H
#else
#define MIMODET_ESTIMATION_OUTPUT_INL_H
#endif

#include "estimation/evidence-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::estimation::HWY_NAMESPACE {

// Whitens y and the channels by the covariance of noise and estimation error, a vector of
// subcarriers at a time. The error's change from symbol to symbol goes into the noise variance.
class VectorWriter {
 public:
  VectorWriter(const Matrix& y, const Plane& present, const std::vector<Layer>& layers,
               const Vectors& out, Scratch& scratch)
      : y_(y),
        present_(present),
        layers_(layers),
        out_(out),
        n_(layers[0].n_rx),
        whitener_(take(scratch, n_, n_)),
        rows_(scratch.take<C>(n_ * (out.layers.size() + 2))),
        spare_(scratch.take<cfloat>(n_ * (out.layers.size() + 1))),
        parts_(layers.size()) {
    for (size_t l = 0; l < layers.size(); ++l)
      parts_[l].across = scratch.take<C>(layers[l].response.in_time.rows * n_);
    for (size_t column = 0; column < out.layers.size(); ++column)
      parts_[out.layers[column]].column = column;
  }

  void write(const NoiseModel& noise, Scratch scratch) {
    for (const NoiseModel::Run& run : noise.runs()) {
      const size_t end = std::min(run.last, out_.first + out_.width);
      for (size_t k = std::max(run.first, out_.first); k < end;) {
        size_t last = end;  // up to there, the same layers send
        for (const Layer& layer : layers_) {
          for (const size_t edge : {layer.first, layer.first + layer.width})
            last = edge > k ? std::min(last, edge) : last;
        }
        prepare(noise.of(run).R, k, scratch);
        for (; k < last; k += kLanes) write_subcarriers(k, std::min(kLanes, last - k));
        k = last;
      }
    }
  }

 private:
  static constexpr size_t kNone = SIZE_MAX;

  struct Part {
    C* across;              // whitened
    size_t modes = 0;       // in time; none where the layer does not send
    size_t column = kNone;  // in H
    float error_share = 0;  // of the whitened noise
  };

  void prepare(const Matrix& noise, size_t k, Scratch scratch) {
    const Matrix R = take(scratch, n_, n_);
    std::copy_n(noise.data, R.size(), R.data);
    for (const Layer& layer : layers_) {
      if (layer.covers(k)) add_scaled(1, layer.error_cov.data, R.size(), R.data);
    }
    whitener(R, whitener_);
    multiply(conjugated(transposed(whitener_)), whitener_, R);
    noise_share_ = std::max(trace(R, noise) / static_cast<float>(n_), 1e-6f);
    for (size_t l = 0; l < layers_.size(); ++l) {
      parts_[l].modes = layers_[l].covers(k) ? layers_[l].response.in_time.rows : 0;
      parts_[l].error_share =
          std::max(trace(R, layers_[l].error_cov) / static_cast<float>(n_), 0.0f);
    }
  }

  HWY_INLINE void whiten(const Matrix& from, size_t first_row, size_t k, C* out) const {
    for_tiles<4>(0, n_, [&](size_t first, auto tile) HWY_ATTR {
      constexpr size_t size = tile;
      C sums[size];
      MIMODET_UNROLL for (C& sum : sums) sum = czero();
      for (size_t j = 0; j < first + size; ++j) {
        const C value = load(from[first_row + j] + k);
        MIMODET_UNROLL for (size_t i = 0; i < size; ++i) sums[i] =
            plus_product(sums[i], splat(whitener_[first + i][j]), value);
      }
      MIMODET_UNROLL for (size_t i = 0; i < size; ++i) out[first + i] = sums[i];
    });
  }

  void write_subcarriers(size_t k, size_t count) const {
    for (size_t l = 0; l < layers_.size(); ++l) {
      for (size_t t = 0; t < parts_[l].modes; ++t)
        whiten(layers_[l].response.across, t * n_, k - layers_[l].first, parts_[l].across + t * n_);
    }
    for (size_t s = 0; s < y_.rows / n_; ++s) {
      const int32_t* rows = out_.rows + s * out_.width + (k - out_.first);
      if (std::any_of(rows, rows + count, [](int32_t row) { return row >= 0; }))
        write_elements(s, k, rows, count);
    }
  }

  HWY_INLINE void write_elements(size_t s, size_t k, const int32_t* rows, size_t count) const {
    const size_t columns = out_.layers.size();
    C *const y = rows_, *const H = y + n_, *const other = H + n_ * columns;
    whiten(y_, s * n_, k, y);
    V noise_var = splat(noise_share_);
    for (size_t l = 0; l < layers_.size(); ++l) {
      const Layer& layer = layers_[l];
      const Part& part = parts_[l];
      const bool detected = part.column != kNone;
      const V energy = detected ? splat(1.0f) : layer.energy_at(s, k);
      if (!detected && !(part.modes && any(energy > 0.0f))) continue;
      if (part.modes) noise_var += part.error_share * layer.relative_error(s, k) * energy;
      C* const h = detected ? H + part.column : other;
      for (size_t a = 0, step = detected ? columns : 1; a < n_; ++a) {
        C sum = czero();
        for (size_t t = 0; t < part.modes; ++t)
          sum = plus_product(sum, splat(layer.response.in_time[t][s]), part.across[t * n_ + a]);
        h[a * step] = sum;
      }
      if (detected) continue;
      const C x = load(layer.x[s] + k);
      for (size_t a = 0; a < n_; ++a) y[a] = minus_product(y[a], h[a], x);
    }
    const Mask present = load_real(present_[s] + k) > 0.0f;
    for (size_t i = 0; !hn::AllTrue(Floats(), present) && i < n_ * columns; ++i)
      H[i] = where(present, H[i], czero());

    cfloat *y_to[kLanes], *H_to[kLanes];
    for (size_t i = 0; i < kLanes; ++i) {
      const bool wanted = i < count && rows[i] >= 0;
      y_to[i] = wanted ? out_.y + rows[i] * n_ : spare_;
      H_to[i] = wanted ? out_.H + rows[i] * n_ * columns : spare_;
      if (wanted) out_.noise_var[rows[i]] = lane(noise_var, i);
    }
    from_rows(y, n_, y_to);
    from_rows(H, n_ * columns, H_to);
  }

  const Matrix& y_;
  const Plane& present_;
  const std::vector<Layer>& layers_;
  const Vectors& out_;
  const size_t n_;
  const Matrix whitener_;
  C* const rows_;
  cfloat* const spare_;  // takes the lanes that are not wanted
  std::vector<Part> parts_;
  float noise_share_ = 1;
};

// `unit` is the amplitude of the grid as it was given.
inline void write_arrays(const Scene& scene, const std::vector<Layer>& layers, float unit,
                         const Arrays& out) {
  const auto [n, symbols, subcarriers, count] = scene.shape;
  std::fill_n(out.H, symbols * subcarriers * n * count, 0);
  std::fill_n(out.error_var, symbols * subcarriers * count, 0.0f);
  for (size_t l = 0; l < count; ++l) {
    const Layer& layer = layers[l];
    const float error = trace(layer.error_cov) / static_cast<float>(n);
    scale(error > 1e-30f ? 1 / error : 0, layer.error_cov.data, n * n, out.error_cov + l * n * n);
    for (size_t s = 0; s < symbols; ++s) {
      const size_t start = s * subcarriers + layer.first;
      for (size_t k = 0; k < layer.width; ++k)
        out.error_var[(start + k) * count + l] =
            error * layer.relative_error(s, layer.first + k) * unit * unit;
      for (size_t a = 0; a < n; ++a) {
        for (size_t k = 0; k < layer.width; k += kLanes) {
          const C h = splat(unit) * layer.response.at(s, a, k, n);
          for (size_t i = 0; i < std::min(kLanes, layer.width - k); ++i)
            out.H[((start + k + i) * n + a) * count + l] = lane(h, i);
        }
      }
    }
  }
  for (const NoiseModel::Run& run : scene.noise.runs()) {
    for (size_t k = run.first; k < run.last; ++k)
      scale(unit * unit, scene.noise.of(run).R.data, n * n, out.noise_cov + k * n * n);
  }
}

}  // namespace mimodet::estimation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
