// The inputs declared in list_evidence-inl.h.
#define HWY_TARGET_INCLUDE "detectors/list_evidence.cc"
#include <hwy/foreach_target.h>

#include "detectors/list_evidence-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

namespace {

// LLRs are cut to this range.
constexpr float kLeastLlr = -12, kMostLlr = 28;

constexpr float kPerLlr = 1 / ListEvidence::kLlrUnit;

HWY_INLINE V cut(V input) { return bounded(input, kPerLlr * kLeastLlr, kPerLlr * kMostLlr); }
HWY_INLINE V llr_input(V llr) { return cut(kPerLlr * llr); }

// Finds for each bit the least cost among the values at which it is not as `is_one` says. Folding
// the values in half takes the first bit off their labels.
template <size_t kBits>
HWY_INLINE void find_rivals(V* costs, bool gray, const Mask* is_one, V* rivals) {
  constexpr size_t half = size_t{1} << (kBits - 1);
  V zeros = costs[0], ones = costs[half];
  MIMODET_UNROLL for (size_t i = 1; i < half; ++i) {
    zeros = min(zeros, costs[i]), ones = min(ones, costs[half + i]);
  }
  rivals[kBits - 1] = where(is_one[kBits - 1], zeros, ones);
  if constexpr (kBits > 1) {
    MIMODET_UNROLL for (size_t i = 0; i < half; ++i) {
      costs[i] = min(costs[i], costs[gray ? 2 * half - 1 - i : half + i]);
    }
    find_rivals<kBits - 1>(costs, gray, is_one, rivals);
  }
}

}  // namespace

ListEvidence::ListEvidence(RecordLayout& layout, const Tree& tree, const ShortList& list,
                           size_t n_rx, float adaptation)
    : tree_(tree),
      list_(list),
      n_rx_(static_cast<float>(n_rx)),
      adaptation_(adaptation),
      inverse_leakage_(layout, tree.n),
      column_energy_(layout, tree.n),
      volume_(layout, tree.n) {
  for (size_t bit = 0; bit < 31 && !tree.alphabet.plane(); ++bit)
    below_top_ |= size_t{(bit + 1) % list.value_bits != 0} << bit;
}

// A column's volume is the log of the mean sum of its values' likelihoods, M rho / w.
void ListEvidence::prepare(V* record) const {
  const Alphabet& alphabet = tree_.alphabet;
  for (size_t k = 0; k < tree_.n; ++k) {
    inverse_leakage_(record)[k] = 1.0f / bounded(tree_.qr.leakage(record, k), 1e-20f, 1.0f);
    column_energy_(record)[k] = tree_.column_energy(record, k);
    const V side = tree_.axis(record, k).last + 1.0f,
            share = *tree_.rho(record) / tree_.qr.w(record)[k];
    volume_(record)[k] = (alphabet.line() ? 0.5f : 1.0f) *
                         rough_log((alphabet.plane() ? side : side * side) * share);
  }
}

void ListEvidence::weigh(const V* record, V constant, Vector& v) const {
  const size_t n = tree_.n, L = tree_.alphabet.L();
  const ShortList::Paths& paths = v.paths;
  const V nominal = 1.0f / max(*tree_.noise_var(record), kNoiseFloor), best = paths.metric[0];
  const V metric = best - paths.offset, residual = bounded((constant + metric) * nominal, 0, 1e12f);
  // Student's t: the residual counts as adaptation * n_rx as much as the given noise level does.
  const V inflation = (1 / (1 + adaptation_ * n_rx_)) * (adaptation_ * residual + 1.0f);
  v.precision = nominal / inflation;

  v.total = zero();
  for (size_t p = 0; p < paths.count; ++p)
    v.total += v.likelihood[p] = exp(min((best - paths.metric[p]) * v.precision, 0.0f));
  const V crowd = rough_log(v.total);
  const V wider = (tree_.alphabet.line() ? 0.5f : 1.0f) * rough_log(inflation);

  // The likelihood that a path at the cut-off would have led to, over that of the list.
  V volume = zero(), lost = splat(-kHuge);
  for (size_t k = 0; k < n; ++k) {
    v.lost[k] = lost =
        max(lost, (best - min(paths.cut_off[k], 1e15f)) * v.precision + volume - crowd);
    volume += volume_(record)[k] + wider;
    for (size_t level = k * tree_.axes; v.costs && level < (k + 1) * tree_.axes; ++level) {
      const V last = tree_.axis(record, k).last;
      V sum = zero();
      for (size_t i = 0; i < L; ++i)
        sum += where(number(i) > last, zero(), exp(hn::Neg(v.costs[level * L + i] * nominal)));
      volume += log(sum / (last + 1.0f));
    }
  }
  const float streams = static_cast<float>(n);
  v.inputs[kMetric] = 0.25f * bounded((1 / std::sqrt(streams)) * metric * v.precision, -8, 12);
  v.inputs[kResidual] = 0.5f * bounded(rough_log((1 / n_rx_) * residual), -1, 6);
  v.inputs[kCrowd] = 0.5f * crowd;
  v.inputs[kLost] = llr_input(hn::Neg(lost));
  v.inputs[kVolume] = 0.5f * bounded((1 / streams) * volume, -6, 3);
  v.inputs[kStreams] = 0.5f * rough_log(splat(std::min(streams, 32.0f)));
  v.inputs[kBitsPerUnit] = 0.25f * number(std::min<size_t>(list_.value_bits, 5));
  v.inputs[kOnPlane] = number(tree_.alphabet.plane());
  v.inputs[kLength] = 0.5f * rough_log(number(paths.count));
}

// kPlain is a line or one grid for all streams, without priors.
template <size_t kBits, bool kPlain>
void ListEvidence::describe_unit(const Vector& v, size_t level, V choice, V step, V last,
                                 const V* curvature, const C* slope, const I* differences, V* unit,
                                 Bit* bits) const {
  const Alphabet& alphabet = tree_.alphabet;
  constexpr size_t L = size_t{1} << kBits;
  const bool plane = !kPlain && alphabet.plane(), mixed = !kPlain && tree_.streams.mixed();
  const V* costs = !kPlain && v.costs ? v.costs + level * L : nullptr;
  const I index = hn::ConvertTo(Ints(), choice);
  const I own_label = plane ? index : hn::Xor(index, hn::ShiftRight<1>(index));
  const C x = plane ? value_at(alphabet, choice) : czero();
  V own_cost = zero();
  for (size_t i = 0; costs && i < L; ++i) own_cost = where(choice == number(i), costs[i], own_cost);

  Mask is_one[kBits];
  V prior[kBits];
  MIMODET_UNROLL for (size_t b = 0; b < kBits; ++b) {
    is_one[b] = hn::RebindMask(Floats(), hn::TestBit(own_label, integer(size_t{1} << b)));
    prior[b] = zero();
  }

  // What it costs in each view to move to each value.
  V moves[kViews][L], along = hn::Neg(step * choice);
  const auto move_to = [&](size_t i) HWY_ATTR __attribute__((always_inline)) {
    const C d = plane ? splat(alphabet.values[i]) - x : C{along, zero()};
    V fixed = costs ? costs[i] - own_cost : zero();
    if (mixed) fixed = where(number(i) > last, splat(kHuge), fixed);
    MIMODET_UNROLL for (size_t view = 0; view < kViews; ++view) {
      V& cost = moves[view][i] = d.re * (curvature[view] * d.re - slope[view].re);
      if (!kPlain) cost += fixed;
      if (plane) cost += d.im * (curvature[view] * d.im - slope[view].im);
    }
    const I changed = hn::Xor(own_label, integer(plane ? i : i ^ (i >> 1)));
    MIMODET_UNROLL for (size_t b = 0; b < kBits; ++b) {
      const Mask flips = hn::RebindMask(Floats(), changed == integer(size_t{1} << b));
      if (costs) prior[b] = where(flips, fixed, prior[b]);
    }
    along += step;
  };
  if constexpr (kPlain) {
    MIMODET_UNROLL for (size_t i = 0; i < L; ++i) move_to(i);
  } else {
    for (size_t i = 0; i < L; ++i) move_to(i);
  }
  V rivals[kViews][kBits];
  MIMODET_UNROLL for (size_t view = 0; view < kViews; ++view) {
    find_rivals<kBits>(moves[view], !plane, is_one, rivals[view]);
  }

  V against[kBits];
  I tests[kBits];
  MIMODET_UNROLL for (size_t b = 0; b < kBits; ++b) {
    against[b] = zero(), tests[b] = integer(size_t{1} << b << list_.shift_of(level));
  }
  const V* const likelihood = v.likelihood;
  MIMODET_UNROLL_FEW for (size_t p = 1, count = v.paths.count; p < count; ++p) {
    MIMODET_UNROLL for (size_t b = 0; b < kBits; ++b) {
      const Mask differs = hn::RebindMask(Floats(), hn::TestBit(differences[p], tests[b]));
      against[b] = where(differs, against[b] + likelihood[p], against[b]);
    }
  }

  const V total = v.total, per_cost = kPerLlr * v.precision;
  V doubt = zero();
  MIMODET_UNROLL for (size_t b = 0; b < kBits; ++b) {
    Bit& bit = bits[b];
    V list = kPerLlr * rough_log_ratio(max(total - against[b], 1.0f), against[b]);
    V linear = per_cost * rivals[kByLinear][b], alone = per_cost * rivals[kByItself][b];
    if (costs) {
      const V own = per_cost * prior[b];
      list -= own, linear -= own, alone -= own;
      bit.inputs[kOwnPrior] = cut(own), bit.prior = prior[b];
    }
    list = where(against[b] < 1e-30f, splat(kHuge), list);
    bit.inputs[kList] = cut(list), bit.inputs[kLinear] = cut(linear);
    bit.inputs[kAlone] = cut(alone);
    bit.sign = where(is_one[b], splat(1.0f), splat(-1.0f));
    bit.beyond = bounded(kLlrUnit * min(list, linear) - kMostLlr, 0, 1e6f);
    doubt = min(doubt, rivals[kByLinear][b]);
  }
  unit[kLinearDoubt] = cut(per_cost * doubt);
}

void ListEvidence::describe(const V* record, const Vector& v, V* units, Bit* bits,
                            Scratch scratch) const {
  const size_t n = tree_.n, axes = tree_.axes, k = list_.k, value_bits = list_.value_bits;
  const bool plane = tree_.alphabet.plane();
  const bool plain = !plane && !v.costs && !tree_.streams.mixed();
  V* choices = scratch.take<V>(n * axes);
  C *x = scratch.take<C>(n), *alone = scratch.take<C>(n), *linear = scratch.take<C>(n);
  list_.best(v.paths, choices);
  for (size_t j = n; j-- > 0;) {
    x[j] = tree_.point(record, j, choices + j * axes);
    linear[j] = tree_.qr.centre(record, v.c, linear, j);
  }
  tree_.slopes(record, v.c, x, alone);

  // Gray coding is linear, so the labels differ as the label of the choices' difference does.
  I* differences = scratch.take<I>(list_.words * k);
  for (size_t word = 0; word < list_.words; ++word) {
    const I* words = v.paths.words + word * k;
    for (size_t p = 1; p < v.paths.count; ++p) {
      const I changed = hn::Xor(words[p], words[0]);
      differences[word * k + p] =
          hn::Xor(changed, hn::And(hn::ShiftRight<1>(changed), integer(below_top_)));
    }
  }

  const V rho = *tree_.rho(record);
  for (size_t j = 0; j < n; ++j) {
    const V w = tree_.qr.w(record)[j], whole = rho * inverse_leakage_(record)[j];
    const V curvature[kViews] = {whole - rho, column_energy_(record)[j]};
    const C slopes[kViews] = {whole * linear[j] - curvature[kByLinear] * x[j], alone[j]};
    const Axis values = tree_.axis(record, j);
    // A plane has no step of its own. That of a square grid with as many points stands in.
    const V spacing =
        plane ? splat(6.0f / static_cast<float>(tree_.alphabet.L())) : values.step * values.step;
    const auto snr_input = [&](V gain) HWY_ATTR {
      return 0.5f * bounded(rough_log(spacing * max(gain, 0.0f) * v.precision), -3, 6);
    };
    const V lost = llr_input(hn::Neg(v.lost[j])), tree_snr = snr_input(w - rho),
            linear_snr = snr_input(whole - rho);
    for (size_t along = 0; along < axes; ++along) {
      const size_t level = j * axes + along;
      V* unit = units + level * kOfUnit;
      unit[kLostBelow] = lost, unit[kTreeSnr] = tree_snr, unit[kLinearSnr] = linear_snr;
      C twice[kViews];
      for (size_t view = 0; view < kViews; ++view)
        twice[view] = splat(2.0f) * C{along ? slopes[view].im : slopes[view].re, slopes[view].im};
      // At most 8 bits a unit: one tile, whose size is then a constant.
      for_tiles<8>(0, value_bits, [&](size_t, auto count) HWY_ATTR {
        const auto describe_it = plain ? &ListEvidence::describe_unit<count, count <= 5>
                                       : &ListEvidence::describe_unit<count, false>;
        (this->*describe_it)(v, level, choices[level], values.step, values.last, curvature, twice,
                             differences + list_.word_of(level) * k, unit,
                             bits + level * value_bits);
      });
    }
  }
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
