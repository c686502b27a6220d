// One layer's known symbols, and its channel as estimated so far.
#if defined(MIMODET_ESTIMATION_LAYER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_ESTIMATION_LAYER_INL_H
#undef MIMODET_ESTIMATION_LAYER_INL_H
#else
#define MIMODET_ESTIMATION_LAYER_INL_H
#endif

#include <optional>
#include "estimation/delays-inl.h"
#include "estimation/doppler-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::estimation::HWY_NAMESPACE {

// A real value for each resource element. Like the complex grids, each row ends in zeros.
class Plane {
 public:
  Plane(size_t rows, size_t stride) : values_(rows * stride), stride_(stride) {}
  float* operator[](size_t row) { return values_.data() + row * stride_; }
  const float* operator[](size_t row) const { return values_.data() + row * stride_; }

 private:
  std::vector<float> values_;
  size_t stride_;
};

HWY_INLINE size_t grid_stride(const Shape& shape) { return padded(shape.subcarriers) + kLanes; }

// h(s, antenna, k) = sum over t of in_time[t][s] across[t * n_rx + antenna][k]
struct Response {
  Stored in_time, across;

  HWY_INLINE C at(size_t s, size_t antenna, size_t k, size_t n_rx) const {
    C h = czero();
    for (size_t t = 0; t < in_time.rows; ++t)
      h = plus_product(h, splat(in_time[t][s]), load(across[t * n_rx + antenna] + k));
    return h;
  }
};

struct Layer {
  // The arrays are (symbols, subcarriers). They fix the layer's place on the grid.
  Layer(const Shape& shape, const cfloat* means, const float* variances, DelayRange range)
      : n_rx(shape.n_rx),
        x(shape.symbols, grid_stride(shape)),
        variance(shape.symbols, grid_stride(shape)),
        antennas(n_rx, n_rx),
        error_cov(n_rx, n_rx) {
    x.clear(), antennas.clear(), error_cov.clear();
    add_to_diagonal(1, antennas);
    know(shape, means, variances);
    std::vector<float> energies(x.cols);
    for (size_t s = 0; s < shape.symbols; ++s) {
      V sum = zero();
      for (size_t k = 0; k < shape.subcarriers; k += kLanes) {
        sum += energy_at(s, k);
        store_real(load_real(&energies[k]) + energy_at(s, k), &energies[k]);
      }
      if (!any(sum > 0.0f)) continue;
      if (!span) first_symbol = s;
      span = s + 1 - first_symbol;
    }
    const auto sends = [](float energy) { return energy > 0; };
    if (span) {
      first = std::find_if(energies.begin(), energies.end(), sends) - energies.begin();
      width = energies.rend() - std::find_if(energies.rbegin(), energies.rend(), sends) - first;
    }
    profile.emplace(std::max<size_t>(width, 1), range);
  }

  void know(const Shape& shape, const cfloat* means, const float* variances) {
    const size_t count = shape.subcarriers;
    known_symbols.clear();
    for (size_t s = 0; s < shape.symbols; ++s) {
      std::copy_n(means + s * count, count, x[s]);
      std::copy_n(variances + s * count, count, variance[s]);
      if (inner(x[s], x[s], count).real() > 0) known_symbols.push_back(static_cast<int>(s));
    }
    for (size_t s = 0; profile && s < shape.symbols; ++s) {  // its place cannot grow
      std::fill_n(x[s], first, 0), std::fill(x[s] + first + width, x[s] + count, 0);
    }
  }

  HWY_INLINE V energy_at(size_t s, size_t k) const {
    return norm(load(x[s] + k)) + load_real(variance[s] + k);
  }
  bool covers(size_t k) const { return k >= first && k < first + width; }

  // Adds sign h x to the rows of known symbol i, which rows_of(i) gives.
  template <class Rows>
  void add_signal(float sign, const Response& h, Rows&& rows_of) const {
    for (size_t i = 0; h.in_time.rows && i < known_symbols.size(); ++i) {
      const size_t s = known_symbols[i];
      const Matrix rows = rows_of(i);
      for (size_t k = 0; k < width; k += kLanes) {
        const C sent = splat(sign) * load(x[s] + first + k);
        for (size_t a = 0; a < n_rx; ++a) {
          cfloat* to = rows[a] + first + k;
          store(plus_product(load(to), sent, h.at(s, a, k, n_rx)), to);
        }
      }
    }
  }

  bool shares_pilots(const Layer& other) const {
    V sum = zero();
    for (const int s : known_symbols) {
      for (size_t k = first; k < first + width; k += kLanes)
        sum += norm(load(x[s] + k)) * norm(load(other.x[s] + k));
    }
    return any(sum > 0.0f);
  }

  // Finds the length of the code in time that tells this layer from those with the same pilots.
  void find_cover(const std::vector<Layer>& layers) {
    const size_t count = known_symbols.size();
    std::vector<std::vector<cfloat>> codes;
    for (const Layer& other : layers) {
      const size_t from = std::max(first, other.first),
                   to = std::min(first + width, other.first + other.width);
      if (&other == this || from >= to || count < 2) continue;
      std::vector<cfloat> code;
      float alike = 0, most = 0;
      for (const int s : known_symbols) {
        const cfloat *own = x[s] + from, *others = other.x[s] + from;
        alike += std::norm(code.emplace_back(inner(own, others, to - from)));
        most += inner(own, own, to - from).real() * inner(others, others, to - from).real();
      }
      if (alike > 0.5f * most) codes.push_back(std::move(code));
    }
    const auto cancels = [&](const std::vector<cfloat>& code) {
      float left = 0, all = 0;
      for (size_t start = 0; start < count; start += cover) {
        cfloat sum = 0;
        for (size_t i = start; i < std::min(start + cover, count); ++i)
          sum += code[i], all += std::norm(code[i]);
        left += std::norm(sum);
      }
      return left < 0.1f * all;
    };
    while (cover < count && !std::all_of(codes.begin(), codes.end(), cancels)) ++cover;
  }

  // The times at which the channel can be told from the other layers'.
  size_t looks() const { return (known_symbols.size() + cover - 1) / cover; }

  // The error's variance over its mean. `k` counts from the grid's first subcarrier.
  float relative_error(size_t s, size_t k) const {
    return errors.empty() ? 0 : errors[s * profile->subbands() + (k - first) / profile->width()];
  }

  size_t n_rx, first = 0, width = 0, first_symbol = 0, span = 0;  // where it sends
  Stored x;
  Plane variance;
  std::vector<int> known_symbols;  // where x is not all 0
  size_t cover = 1;  // how many of those must be summed to cancel the other layers' pilots

  // The prior, whose covariance is the product of these three.
  std::optional<DelayProfile> profile;
  Doppler doppler;
  Stored antennas;  // with a trace of n_rx

  Response response;          // its subcarriers count from `first`
  Stored error_cov;           // between the antennas: the mean over symbols and subcarriers
  std::vector<float> errors;  // (symbols, subbands)
  float snr = 0;              // at an antenna, after whitening
  float leverage = 0;         // the share of its noise that the fit takes from a pilot of weight 1
};

}  // namespace mimodet::estimation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
