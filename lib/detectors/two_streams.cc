// Exact max-log scores for two streams, without a search. With x the stream that is scored and s
// the other, a QR decomposition gives
//   |y - Hx|^2 = constant + w[1] |c[1] - x|^2 + w[0] |c[0] - u x - s|^2,
// so for each x the best s is the point nearest to c[0] - u x: on a grid, a rounding.
// An x whose first term alone is `clip` above some metric cannot change a clipped LLR, so for LLRs
// only a window around c[1] is scored. Without a clip, the window makes the LLRs exact up to a
// margin. A larger one gets what the first term alone proves of it, as zero forcing would.
#define HWY_TARGET_INCLUDE "detectors/two_streams.cc"
#include <hwy/foreach_target.h>

#include <numeric>
#include "engine/demap-inl.h"
#include "linalg/qr-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

namespace {

constexpr size_t kFewValues = 4;  // on an axis; finding a window would cost more than it saves
// The margin. It grows with the metric, so that too low a noise_var does not shrink the window.
constexpr float kLeastMargin = 12, kMarginPerMetric = 2;
// A best metric above the first has a chance of 2e-6, so the noise is not as stated. Should it be
// a transmitter's distortion, the search is wrong more often than zero forcing, and surer of it.
// So an LLR then stays within the second of zero forcing's.
constexpr float kImplausibleMetric = 16, kMostOverZeroForcing = 25;

class TwoStreams final : public Method {
 public:
  TwoStreams(const Spec& spec, float clip) : Method(spec), clip_(clip) {
    for (size_t unit = 0; unit < 4 && alphabet.grid(); ++unit) {
      for (const Alphabet::Bit& bit : streams.of_unit(unit).unit_bits[unit / 2]) {
        bits_[unit].emplace_back(bit, streams.of_unit(unit).L());
      }
    }
  }

  void prepare(const Channel& channel, V* record, Scratch scratch) const override {
    C* swapped = scratch.take<C>(2 * n_rx);
    std::rotate_copy(channel.H, channel.H + n_rx, channel.H + 2 * n_rx, swapped);
    qr_[0].factor(swapped, splat(kNoiseFloor), record, scratch);
    qr_[1].factor(channel.H, splat(kNoiseFloor), record, scratch);
    *precision_(record) = 1.0f / max(channel.noise_var, kNoiseFloor);
  }

  void detect(const V* record, const Received& received, Result& result,
              Scratch scratch) const override {
    const bool by_unit = result.form == Form::llrs && alphabet.grid() && streams.separable();
    const Pair pairs[2] = {pair_of(0, record, received.y, scratch),
                           pair_of(1, record, received.y, scratch)};
    result.kind = by_unit ? Result::Kind::unit_scores : Result::Kind::symbol_scores;
    if (by_unit && !received.prior) {
      window_llrs(pairs, result, scratch);
    } else if (alphabet.grid()) {
      for (const Pair& p : pairs) score_grid(p, received.prior, by_unit, result.data, scratch);
    } else {
      for (const Pair& p : pairs) score_points(p, received.prior, result.data + p.t * alphabet.M());
    }
    result.max_log = result.with_prior = true;
  }

 private:
  // Stream t is scored. The weights are over the noise variance.
  struct Pair {
    size_t t;
    C own_centre, other_centre, u;
    V own_weight, other_weight;
  };

  HWY_INLINE Pair pair_of(size_t t, const V* record, const C* y, Scratch scratch) const {
    C c[2];
    qr_[t].rotate(record, y, c, scratch);
    const V *w = qr_[t].w(record), precision = *precision_(record);
    return {t, c[1], c[0], *qr_[t].row(record, 0), w[1] * precision, w[0] * precision};
  }

  // A bit that depends on one axis, and the set of the values, up to 64, at which it is 1.
  struct AxisBit {
    size_t number;
    uint32_t ones[2] = {};
    // It changes only at first + k * period, for k up to `last`; a Gray bit does at all of those.
    float first, period, last;

    AxisBit(const Alphabet::Bit& bit, size_t L) : number(bit.number) {
      for (const size_t value : bit.side[1]) ones[value / 32] |= 1u << value % 32;
      const auto at = [this](size_t value) { return ones[value / 32] >> value % 32 & 1; };
      size_t lowest = 0, highest = 0, step = 0;
      for (size_t value = 1; value < L; ++value) {
        if (at(value) == at(value - 1)) continue;
        lowest = lowest ? lowest : value, highest = value;
        step = std::gcd(step, value - lowest);
      }
      first = static_cast<float>(lowest) - 0.5f;
      period = static_cast<float>(std::max<size_t>(step, 1));
      last = static_cast<float>(highest - lowest) / period;
    }

    // A bound on the distance from `centre` to any value at which the bit is not as at the nearest.
    HWY_INLINE V to_opposite(V centre) const {
      const V along = centre - first, k = clamp(hn::Round((1 / period) * along), 0, last);
      return hn::Abs(hn::NegMulAdd(k, splat(period), along)) + 0.5f;
    }
  };

  // The nearest point, where points are whole numbers from 0 to `last`.
  static HWY_INLINE C nearest(C z, V last) {
    return {min(max(hn::Round(z.re), 0.0f), last), min(max(hn::Round(z.im), 0.0f), last)};
  }

  // The squared distance to it.
  static HWY_INLINE V off_grid(C z, V last) {
    const C miss = z - nearest(z, last);
    return hn::MulAdd(miss.re, miss.re, miss.im * miss.im);
  }

  // The same pair, with each stream measured in its steps from its lowest value.
  HWY_INLINE Pair in_steps(const Pair& p) const {
    const Alphabet &own = streams[p.t], &other = streams[1 - p.t];
    const float low = own.values[0].real(), other_low = other.values[0].real();
    const C corner = splat(cfloat(low, low)), other_corner = splat(cfloat(other_low, other_low));
    return {p.t,
            splat(1 / own.step()) * (p.own_centre - corner),
            splat(1 / other.step()) * (minus_product(p.other_centre, p.u, corner) - other_corner),
            splat(own.step() / other.step()) * p.u,
            own.step() * own.step() * p.own_weight,
            other.step() * other.step() * p.other_weight};
  }

  // The metric of the x that is nearest to c[1], which the best one cannot exceed.
  HWY_INLINE V nearest_metric(const Pair& p) const {
    const V last = number(streams[p.t].L() - 1), other_last = number(streams[1 - p.t].L() - 1);
    const C x = nearest(p.own_centre, last);
    return p.own_weight * norm(p.own_centre - x) +
           p.other_weight * off_grid(minus_product(p.other_centre, p.u, x), other_last);
  }

  // Finds the first point of a window that holds every metric up to `ceiling`, and returns how many
  // more values it needs on an axis. It is the whole grid where a number is missing.
  HWY_INLINE V open_window(const Pair& p, V ceiling, C& first) const {
    const V last = number(streams[p.t].L() - 1);
    // With room for rounding.
    const V reach = max(1.001f * sqrt(ceiling / p.own_weight), 0.5f);
    const auto span = [&](V centre, V& below) HWY_ATTR {
      below = bounded(hn::Ceil(centre - reach), 0, last);
      return last - bounded(last - hn::Floor(centre + reach), 0, last) - below;
    };
    return max(span(p.own_centre.re, first.re), span(p.own_centre.im, first.im));
  }

  void window_llrs(const Pair* given, Result& result, Scratch scratch) const {
    const Pair pairs[2] = {in_steps(given[0]), in_steps(given[1])};
    C firsts[2] = {czero(), czero()};
    size_t widest = alphabet.L();
    const bool windowed = widest > kFewValues, unclipped = std::isinf(clip_);
    V ceiling = splat(kHuge);
    if (windowed) {
      const V metric = min(nearest_metric(pairs[0]), nearest_metric(pairs[1]));
      ceiling = metric + (unclipped ? max(kMarginPerMetric * metric, kLeastMargin) : splat(clip_));
      const V span =
          max(open_window(pairs[0], ceiling, firsts[0]), open_window(pairs[1], ceiling, firsts[1]));
      widest = 1 + static_cast<size_t>(hn::GetLane(hn::MaxOfLanes(Floats(), max(span, 0.0f))));
    }
    V *in_phase = scratch.take<V>(alphabet.L()), *quadrature = scratch.take<V>(alphabet.L());
    for (const Pair& p : pairs) {
      const size_t width = std::min(widest, streams[p.t].L());
      const V latest = number(streams[p.t].L() - width);
      const C first{min(firsts[p.t].re, latest), min(firsts[p.t].im, latest)};
      least_costs(p, first, width, in_phase, quadrature);
      V* llrs = result.data + p.t * alphabet.bits();
      const V best = compare_sides(bits_[p.t], first.re, width, in_phase, llrs);
      compare_sides(bits_[p.t + 2], first.im, width, quadrature, llrs);
      if (windowed && unclipped) bound_far_llrs(p, best, ceiling, llrs);
      const Mask implausible = best > kImplausibleMetric;
      if (unclipped && any(implausible)) stay_near_zero_forcing(p, implausible, llrs, scratch);
    }
    result.kind = Result::Kind::llrs;
  }

  // What the window holds above the ceiling depends on other lanes, so it is not used.
  HWY_INLINE void bound_far_llrs(const Pair& p, V best, V ceiling, V* llrs) const {
    const C miss = p.own_centre - nearest(p.own_centre, number(streams[p.t].L() - 1));
    const V exact_up_to = max(ceiling - best, kLeastMargin);
    for (size_t axis = 0; axis < 2; ++axis) {
      const V centre = axis ? p.own_centre.im : p.own_centre.re, across = axis ? miss.re : miss.im;
      const V start = hn::MulSub(p.own_weight * across, across, best);
      for (const AxisBit& bit : bits_[p.t + 2 * axis]) {
        const V distance = bit.to_opposite(centre), llr = llrs[bit.number];
        const V proven = hn::MulAdd(p.own_weight * distance, distance, start);
        llrs[bit.number] = hn::CopySignToAbs(max(min(hn::Abs(llr), exact_up_to), proven), llr);
      }
    }
  }

  void stay_near_zero_forcing(const Pair& p, Mask lanes, V* llrs, Scratch scratch) const {
    const size_t L = streams[p.t].L();
    V *costs = scratch.take<V>(L), *linear = scratch.take<V>(alphabet.bits());
    for (size_t axis = 0; axis < 2; ++axis) {
      V miss = axis ? p.own_centre.im : p.own_centre.re;
      for (size_t k = 0; k < L; ++k, miss = miss - 1.0f) costs[k] = p.own_weight * miss * miss;
      compare_sides(bits_[p.t + 2 * axis], zero(), L, costs, linear);
    }
    for (size_t b = 0; b < streams[p.t].bits(); ++b) {
      const V gain = clamp(llrs[b] - linear[b], -kMostOverZeroForcing, kMostOverZeroForcing);
      llrs[b] = where(lanes, linear[b] + gain, llrs[b]);
    }
  }

  // The least metric in each row and each column of a window. Products and sums are fused by hand,
  // so that a point's metric does not depend on the width that other lanes ask for.
  HWY_INLINE void least_costs(const Pair& p, C first, size_t width, V* in_phase,
                              V* quadrature) const {
    const V last = number(streams[1 - p.t].L() - 1);
    V row = first.re;
    for_tiles<4>(0, width, [&](size_t top, auto rows) HWY_ATTR {
      V of_i[rows], least[rows];
      C start[rows];
      MIMODET_UNROLL for (size_t i = 0; i < rows.value; ++i, row = row + 1.0f) {
        const V miss = p.own_centre.re - row;
        of_i[i] = p.own_weight * miss * miss, least[i] = splat(kHuge);
        start[i] = {hn::NegMulAdd(row, p.u.re, p.other_centre.re),
                    hn::NegMulAdd(row, p.u.im, p.other_centre.im)};
      }
      V column = first.im;
      for (size_t q = 0; q < width; ++q, column = column + 1.0f) {
        const V miss = p.own_centre.im - column, pull = p.own_weight * miss;
        V lowest = top ? quadrature[q] : splat(kHuge);
        MIMODET_UNROLL for (size_t i = 0; i < rows.value; ++i) {
          const C z{hn::MulAdd(column, p.u.im, start[i].re),
                    hn::NegMulAdd(column, p.u.re, start[i].im)};
          const V cost =
              hn::MulAdd(p.other_weight, off_grid(z, last), hn::MulAdd(pull, miss, of_i[i]));
          lowest = min(lowest, cost), least[i] = min(least[i], cost);
        }
        quadrature[q] = lowest;
      }
      MIMODET_UNROLL for (size_t i = 0; i < rows.value; ++i) in_phase[top + i] = least[i];
    });
  }

  // Returns the least of all costs.
  static HWY_INLINE V compare_sides(const std::vector<AxisBit>& bits, V first, size_t width,
                                    const V* costs, V* llrs) {
    V best = zero();
    // At most 6 bits an axis: one tile, whose size is then a constant.
    for_tiles<6>(0, bits.size(), [&](size_t, auto count) HWY_ATTR {
      V least[count][2];
      MIMODET_UNROLL for (auto& sides : least) sides[0] = sides[1] = splat(kHuge);
      I index = hn::ConvertTo(Ints(), first);
      for (size_t k = 0; k < width; ++k, index += integer(1)) {
        const I place = integer(1) << hn::And(index, integer(31));
        MIMODET_UNROLL for (size_t b = 0; b < count.value; ++b) {
          I ones = integer(bits[b].ones[0]);
          if (count > 5) ones = hn::IfThenElse(index < integer(32), ones, integer(bits[b].ones[1]));
          const Mask one = hn::RebindMask(Floats(), hn::TestBit(ones, place));
          least[b][0] = where(one, least[b][0], min(least[b][0], costs[k]));
          least[b][1] = where(one, min(least[b][1], costs[k]), least[b][1]);
        }
      }
      MIMODET_UNROLL for (size_t b = 0; b < count.value; ++b) llrs[bits[b].number] =
          least[b][0] - least[b][1];
      best = min(least[0][0], least[0][1]);
    });
    return best;
  }

  HWY_INLINE V log_prior(const V* prior, size_t unit, size_t v) const {
    return prior ? prior[unit * alphabet.L() + v] : zero();
  }

  // The least of weight |z - s|^2 - log P(s) over the values s of one of the other's units.
  HWY_INLINE V least_cost(size_t unit, C z, V weight, const V* prior) const {
    const Alphabet& other = streams.of_unit(unit);
    V least = splat(kHuge);
    for (size_t v = 0; v < other.L(); ++v) {
      const V re = z.re - other.values[v].real(), im = z.im - other.values[v].imag();
      const V cost = weight * (other.plane() ? re * re + im * im : re * re);
      least = min(least, cost - log_prior(prior, unit, v));
    }
    return least;
  }

  void score_points(const Pair& p, const V* prior, V* scores) const {
    for (size_t v = 0; v < alphabet.L(); ++v) {
      const C x = splat(alphabet.values[v]), z = minus_product(p.other_centre, p.u, x);
      scores[v] = log_prior(prior, p.t, v) - p.own_weight * norm(p.own_centre - x) -
                  least_cost(1 - p.t, z, p.other_weight, prior);
    }
  }

  void score_grid(const Pair& p, const V* prior, bool by_unit, V* data, Scratch scratch) const {
    const Alphabet& own = streams[p.t];
    const size_t L = own.L();
    const Axis other = Axis::of(streams[1 - p.t]);
    // Without a prior, z is measured in the other's steps from its lowest value.
    const V scale = prior ? splat(1.0f) : 1.0f / other.step, origin = prior ? zero() : other.low;
    const V weight = p.other_weight / (scale * scale);
    const C u = scale * p.u, centre = scale * (p.other_centre - C{origin, origin});

    V *of_q = scratch.take<V>(L), *row = scratch.take<V>(L);
    C* shift = scratch.take<C>(L);
    V *in_phase = data + p.t * alphabet.L(), *quadrature = in_phase + 2 * alphabet.L();
    for (size_t q = 0; q < L; ++q) {
      const float value = own.values[q].real();
      const V miss = p.own_centre.im - value;
      of_q[q] = p.own_weight * miss * miss - log_prior(prior, p.t + 2, q);
      shift[q] = u * C{zero(), splat(value)};
      if (by_unit) quadrature[q] = splat(-kHuge);
    }
    for (size_t i = 0; i < L; ++i) {
      const float value = own.values[i].real();
      const V miss = p.own_centre.re - value;
      const V of_i = log_prior(prior, p.t, i) - p.own_weight * miss * miss;
      const C start = centre - splat(value) * u;
      V* scores = by_unit ? row : data + p.t * alphabet.M() + i * L;
      for (size_t q = 0; q < L && prior; ++q) {
        const C z = start - shift[q];
        scores[q] = of_i - of_q[q] - least_cost(1 - p.t, z, weight, prior) -
                    least_cost(3 - p.t, {z.im, z.re}, weight, prior);
      }
      for (size_t q = 0; q < L && !prior; ++q)
        scores[q] = of_i - of_q[q] - weight * off_grid(start - shift[q], other.last);
      if (!by_unit) continue;
      in_phase[i] = highest(row, L);
      for (size_t q = 0; q < L; ++q) quadrature[q] = max(quadrature[q], row[q]);
    }
  }

  const float clip_;
  std::vector<AxisBit> bits_[4];  // by unit
  // Each has the stream of its number as its last column.
  const Qr qr_[2]{{layout, 2, n_rx, Qr::as_given, alphabet.line()},
                  {layout, 2, n_rx, Qr::as_given, alphabet.line()}};
  const Field<V> precision_{layout, 1};
};

}  // namespace

MethodPtr make_method(const Spec& spec, const options::TwoStreams& options) {
  if (spec.streams.size() != 2) throw std::invalid_argument("there must be two streams");
  return MethodPtr(new TwoStreams(spec, options.clip));
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
