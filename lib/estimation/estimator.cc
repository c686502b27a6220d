// Updates the layers in turn, each with the others subtracted, and measures the noise on the rest.
#define HWY_TARGET_INCLUDE "estimation/estimator.cc"
#include <hwy/foreach_target.h>

#include <utility>
#include "estimation/output-inl.h"
#include "estimation/wiener-inl.h"
#include "runtime/watch.h"
#include "simd/denormals.h"
#include "simd/targets.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::estimation::HWY_NAMESPACE {

namespace {

class Sweeps final : public Estimator {
 public:
  Sweeps(const Shape& shape, const cfloat* grid, size_t stride, DelayRange delays)
      : shape_(shape),
        delays_(delays),
        y_(shape.symbols * shape.n_rx, grid_stride(shape)),
        present_(shape.symbols, y_.cols),
        scene_(shape) {
    for (size_t row = 0; row < y_.rows; ++row) {
      const size_t s = row / shape.n_rx, antenna = row % shape.n_rx;
      std::copy_n(grid + (antenna * shape.symbols + s) * stride, shape.subcarriers, y_[row]);
      std::fill(y_[row] + shape.subcarriers, y_[row] + y_.cols, 0);
    }
    std::fill_n(present_[0], shape.symbols * y_.cols, 1.0f);
    normalise();
  }

  void estimate(const cfloat* means, const float* variances) override {
    const FlushDenormals flushing;
    const bool is_first = layers_.empty();
    for (size_t l = 0, size = shape_.symbols * shape_.subcarriers; l < shape_.layers; ++l) {
      if (is_first) layers_.emplace_back(shape_, means + l * size, variances + l * size, delays_);
      if (!is_first) layers_[l].know(shape_, means + l * size, variances + l * size);
    }
    subtract_layers();
    if (is_first) {
      scene_.noise.set_white(1, memory());
      plan();
      sweep(true, 1);
    } else {
      for (Layer& layer : layers_) layer.cover = 1;
      find_trust();
    }
    // While the noise falls quickly, it is mostly misfit. Were the band divided then, the worst
    // fitted part would be taken for interference, and never be fitted.
    float left = measure_noise(is_first ? kHuge : 0);
    for (size_t count = 1; count < kMostSweeps; ++count) {
      sweep(false, 2);
      const bool is_divided = scene_.noise.runs().size() > 1;
      const float before = std::exchange(left, measure_noise(is_divided ? 0 : 0.8f * left));
      if (left > (is_first ? 0.9f : 0.8f) * before || left < kNothingLeft) break;
    }
  }

  void assume_shift(size_t layer, float shift) override { layers_[layer].doppler.shift = shift; }

  std::vector<Summary> summaries() const override {
    std::vector<Summary> all;
    for (const Layer& layer : layers_) all.push_back(summary(layer));
    return all;
  }

  void write(const Vectors& out) const override {
    const FlushDenormals flushing;
    Scratch scratch = memory();
    VectorWriter writer(y_, present_, layers_, out, scratch);
    writer.write(scene_.noise, scratch);
  }

  void write(const Arrays& out) const override { write_arrays(scene_, layers_, unit_, out); }

 private:
  static constexpr size_t kMostSweeps = 16;
  static constexpr float kNothingLeft = 3e-7f;  // of the grid's power
  static constexpr float kCertain = 0.1f;       // the variance of a symbol that is as good as known

  // Each step asks anew, which frees what the pool has had to lend apart.
  static Scratch memory() {
    thread_local Pool pool;
    return Scratch(pool);
  }

  // Brings the mean power to 1. An element that is not finite on every antenna counts as lost.
  void normalise() {
    const auto mean_power = [this]() HWY_ATTR {
      const size_t count = y_.rows * shape_.subcarriers;
      return inner(y_.data, y_.data, y_.size()).real() / static_cast<float>(count);
    };
    float power = mean_power();
    if (!(power > 1e-25f && power < 1e25f)) {
      double largest = 0;
      for (size_t i = 0; i < y_.size(); ++i) {
        cfloat& value = y_.data[i];
        if (!std::isfinite(value.real()) || !std::isfinite(value.imag()))
          value = present_[i / y_.cols / shape_.n_rx][i % y_.cols] = 0;
        largest = std::max<double>({largest, std::abs(value.real()), std::abs(value.imag())});
      }
      if (largest == 0) return;
      for (size_t i = 0; i < y_.size(); ++i)
        y_.data[i] = cfloat(std::complex<double>(y_.data[i]) / largest);
      unit_ = static_cast<float>(largest), power = mean_power();
    }
    unit_ *= std::sqrt(power);
    scale(1 / std::sqrt(power), y_.data, y_.size(), y_.data);
  }

  void subtract_layers() {
    known_symbols_.clear();
    for (size_t s = 0; s < shape_.symbols; ++s) {
      const auto knows = [s](const Layer& layer) {
        return std::binary_search(layer.known_symbols.begin(), layer.known_symbols.end(),
                                  static_cast<int>(s));
      };
      if (std::none_of(layers_.begin(), layers_.end(), knows)) continue;
      known_symbols_.push_back(s);
      std::copy_n(y_[s * shape_.n_rx], shape_.n_rx * y_.cols, scene_.residual_at(s).data);
    }
    for (const Layer& layer : layers_)
      layer.add_signal(-1, layer.response,
                       [&](size_t i) { return scene_.residual_at(layer.known_symbols[i]); });
  }

  // Of layers with pilots on the same elements, the strongest goes first.
  void plan() {
    find_trust();
    for (Layer& layer : layers_) {
      const auto shares = [&layer](const Layer& other)
                              HWY_ATTR { return &other != &layer && layer.shares_pilots(other); };
      if (layer.width) order_.push_back(&layer);
      if (std::none_of(layers_.begin(), layers_.end(), shares)) continue;
      layer.find_cover(layers_);
      Wiener::update(scene_, layer, true, 0, memory());
    }
    std::stable_sort(order_.begin(), order_.end(), [](const Layer* a, const Layer* b) {
      return a->profile->power() > b->profile->power();
    });
    for (Layer* layer : order_) layer->profile->forget();
  }

  void find_trust() {
    for (const size_t s : known_symbols_) {
      for (size_t k = 0; k < shape_.subcarriers; k += kLanes) {
        V unknown = zero();
        for (const Layer& layer : layers_) unknown += layer.snr * load_real(layer.variance[s] + k);
        store_real(load_real(present_[s] + k) / (unknown + 1.0f), scene_.trust[s] + k);
      }
    }
  }

  void sweep(bool blind, size_t steps) {
    find_trust();
    for (Layer* layer : order_) {
      checkpoint();
      Wiener::update(scene_, *layer, blind, steps, memory());
    }
  }

  // Returns its level. Parts of the band may differ only if that is above `least`.
  float measure_noise(float least) {
    Scratch scratch = memory();
    NoiseSamples samples = residuals(true, scratch);
    if (samples.rows.rows >= 4) {
      scene_.noise.fit(samples, least, scratch);
    } else if (samples = residuals(false, scratch); samples.rows.rows) {
      scene_.noise.fit_floor(samples, scratch);
    }
    return scene_.noise.level();
  }

  // The residual near pilots, raised by what the fit has taken from it. With `pure`, only where no
  // layer sends unknown data.
  NoiseSamples residuals(bool pure, Scratch& scratch) const {
    const size_t n = shape_.n_rx, subcarriers = shape_.subcarriers, stride = y_.cols,
                 symbols = known_symbols_.size();
    float *gains = scratch.take<float>(symbols * stride),
          *energies = scratch.take<float>(symbols * stride);
    for (size_t i = 0; i < symbols; ++i) {
      for (size_t s = known_symbols_[i], k = 0; k < subcarriers; k += kLanes) {
        V energy = zero(), variance = zero(), leverage = zero();
        for (const Layer& layer : layers_) {
          const V own = norm(load(layer.x[s] + k));
          energy += own, leverage += layer.leverage * own,
              variance += load_real(layer.variance[s] + k);
        }
        const V trust = load_real(scene_.trust[s] + k), kept = max(1.0f - trust * leverage, 0.2f);
        const Mask usable = hn::And(trust > 0.0f, pure ? variance < kCertain : energy > 0.0f);
        store_real(where(usable, 1.0f / sqrt(kept), zero()), gains + i * stride + k);
        store_real(energy, energies + i * stride + k);
      }
    }
    NoiseSamples samples{take(scratch, symbols * subcarriers, n), {0}, 0};
    size_t count = 0;
    float squares = 0;
    for (size_t first = 0; first < subcarriers; first += kBlock) {
      const size_t last = std::min(first + kBlock, subcarriers);
      for (size_t i = 0; i < symbols; ++i) {
        const float *energy = energies + i * stride, *gain = gains + i * stride;
        if (std::all_of(energy + first, energy + last, [](float e) { return e == 0; })) continue;
        const Matrix e = scene_.residual_at(known_symbols_[i]);
        for (size_t k = first; k < last; ++k) {
          if (gain[k] == 0) continue;
          for (size_t a = 0; a < n; ++a) samples.rows[count][a] = gain[k] * e[a][k];
          squares += gain[k] * gain[k], ++count;
        }
      }
      samples.starts.push_back(count);
    }
    samples.rows.rows = count, samples.worth = count ? static_cast<float>(count) / squares : 1;
    return samples;
  }

  Summary summary(const Layer& layer) const {
    const Response& h = layer.response;
    const size_t n = shape_.n_rx;
    Summary out{0, 0, 0, layer.doppler.shift};
    if (!layer.width) return out;
    cfloat turn = 0;
    for (size_t t = 0; t < h.in_time.rows; ++t) {
      for (size_t other = 0; other <= t; ++other) {
        const cfloat in_time = inner(h.in_time[t] + layer.first_symbol,
                                     h.in_time[other] + layer.first_symbol, layer.span);
        const cfloat across = inner(h.across[t * n], h.across[other * n], n * h.across.cols);
        out.power += (other == t ? 1.0f : 2.0f) * (in_time * across).real();
        for (size_t a = 0; other == t && a < n; ++a)
          turn += in_time * inner(h.across[t * n + a], h.across[t * n + a] + 1, layer.width - 1);
      }
    }
    if (h.in_time.rows) out.power /= static_cast<float>(n * layer.span * h.across.cols);
    out.delay = -std::arg(turn) / kTwoPi;
    for (const NoiseModel::Run& run : scene_.noise.runs()) {
      const size_t from = std::max(run.first, layer.first),
                   to = std::min(run.last, layer.first + layer.width);
      if (from < to) out.noise += trace(scene_.noise.of(run).R) * static_cast<float>(to - from);
    }
    out.noise /= static_cast<float>(n * layer.width);
    return out;
  }

  const Shape shape_;
  const DelayRange delays_;
  Stored y_;  // a row for each symbol and antenna
  Plane present_;
  float unit_ = 1;  // what y was divided by
  Scene scene_;
  std::vector<Layer> layers_;
  std::vector<Layer*> order_;          // in which those that send are updated
  std::vector<size_t> known_symbols_;  // of any layer
};

}  // namespace

std::unique_ptr<Estimator> make_sweeps(const Shape& shape, const cfloat* grid, size_t stride,
                                       DelayRange delays) {
  return std::make_unique<Sweeps>(shape, grid, stride, delays);
}

}  // namespace mimodet::estimation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet::estimation {

HWY_EXPORT(make_sweeps);

std::unique_ptr<Estimator> make_estimator(const Shape& shape, const cfloat* grid, size_t stride,
                                          DelayRange delays, const std::string& target) {
  return for_target(HWY_DISPATCH_TABLE(make_sweeps), target)(shape, grid, stride, delays);
}

}  // namespace mimodet::estimation
#endif
