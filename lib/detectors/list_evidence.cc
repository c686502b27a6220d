// The inputs declared in list_evidence-inl.h.
#define HWY_TARGET_INCLUDE "detectors/list_evidence.cc"
#include <hwy/foreach_target.h>

#include "detectors/list_evidence-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

namespace {

// LLRs are cut to this range.
constexpr float kLeastLlr = -12, kMostLlr = 28;

// A transmitter's distortion is taken to have 1/32 of the square of a QAM's step, which is about
// 802.11's limit. The points of a QAM then hold 6/32 of it together, and this is the log of that.
constexpr float kStepsPerDistortion = 32, kDistortionVolume = -1.67f;
constexpr float kPerLlr = 1 / ListEvidence::kLlrUnit;

HWY_INLINE V cut(V input) { return bounded(input, kPerLlr * kLeastLlr, kPerLlr * kMostLlr); }
HWY_INLINE V llr_input(V llr) { return cut(kPerLlr * llr); }

// Finds for each bit the least cost among the values at which it is not as `is_one` says, and its
// max-log LLR. Folding the values in half takes the first bit off their labels.
template <size_t kBits>
HWY_INLINE void find_rivals(V* costs, bool gray, const Mask* is_one, V* rivals, V* llrs) {
  constexpr size_t half = size_t{1} << (kBits - 1);
  V zeros = costs[0], ones = costs[half];
  MIMODET_UNROLL for (size_t i = 1; i < half; ++i) {
    zeros = min(zeros, costs[i]), ones = min(ones, costs[half + i]);
  }
  rivals[kBits - 1] = where(is_one[kBits - 1], zeros, ones), llrs[kBits - 1] = zeros - ones;
  if constexpr (kBits > 1) {
    MIMODET_UNROLL for (size_t i = 0; i < half; ++i) {
      costs[i] = min(costs[i], costs[gray ? 2 * half - 1 - i : half + i]);
    }
    find_rivals<kBits - 1>(costs, gray, is_one, rivals, llrs);
  }
}

}  // namespace

ListEvidence::ListEvidence(RecordLayout& layout, const Tree& tree, const ShortList& list,
                           size_t n_rx, float adaptation, bool plain_alone)
    : tree_(tree),
      list_(list),
      n_rx_(static_cast<float>(n_rx)),
      adaptation_(adaptation),
      plain_alone_(plain_alone),
      of_shape_{hn::GetLane(0.5f * rough_log(number(std::min<size_t>(tree.n, 32)))),
                0.25f * static_cast<float>(std::min<size_t>(list.value_bits, 5)),
                tree.alphabet.plane() ? 1.0f : 0.0f},
      inverse_leakage_(layout, tree.n),
      volume_(layout, tree.n) {
  for (size_t bit = 0; bit < 31 && !tree.alphabet.plane(); ++bit)
    below_top_ |= size_t{(bit + 1) % list.value_bits != 0} << bit;
}

// A column's volume is the log of the mean sum of its values' likelihoods, M rho / w.
void ListEvidence::prepare(V* record) const {
  const bool plane = tree_.alphabet.plane(), mixed = tree_.streams.mixed();
  const V rho = *tree_.rho(record), power = splat(tree_.alphabet.line() ? 0.5f : 1.0f);
  V *const inverse_leakage = inverse_leakage_(record), *const volume = volume_(record);
  V side = number(tree_.alphabet.L());
  for (size_t k = 0, n = tree_.n; k < n; ++k) {
    inverse_leakage[k] = 1.0f / bounded(tree_.qr.leakage(record, k), 1e-20f, 1.0f);
    if (mixed) side = tree_.axis(record, k).last + 1.0f;
    const V scale = tree_.qr.inverse_r(record, k);
    volume[k] = power * rough_log((plane ? side : side * side) * (rho * scale * scale));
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

  const V precision = v.precision, *const metrics = paths.metric;
  V *const likelihood = v.likelihood, total = likelihood[0] = splat(1.0f);
  for (size_t p = 1, count = paths.count; p < count; ++p)
    total += likelihood[p] = exp(min((best - metrics[p]) * precision, 0.0f));
  v.total = total;
  const V crowd = rough_log(total);
  const V wider = (tree_.alphabet.line() ? 0.5f : 1.0f) * rough_log(inflation);

  // The likelihood that a path at the cut-off would have led to, over that of the list.
  V volume = zero(), lost = splat(-kHuge);
  for (size_t k = 0; k < n; ++k) {
    v.lost[k] = lost =
        max(lost, (best - min(paths.cut_off[k], 1e15f)) * v.precision + volume - crowd);
    volume += volume_(record)[k] + wider;
    if (!v.costs) continue;
    for (size_t level = k * tree_.axes; level < (k + 1) * tree_.axes; ++level) {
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
  for (size_t i = 0; i < 3; ++i) v.inputs[kStreams + i] = splat(of_shape_[i]);
  v.inputs[kLength] = 0.5f * rough_log(number(paths.count));
  // The metric lacks the ridge's share, which is about 1 for each stream.
  v.against_distortion = streams * (kDistortionVolume - 1) - volume - metric * v.precision;
}

// kPlain is a line or one grid for all streams, without priors.
template <size_t kBits, bool kPlain>
HWY_INLINE V ListEvidence::describe_unit(const Vector& v, const BestPath& best, size_t level,
                                         const Axis& values, View by_linear, const View* by_itself,
                                         Bit* bits) const {
  const Alphabet& alphabet = tree_.alphabet;
  constexpr size_t L = size_t{1} << kBits;
  const bool plane = !kPlain && alphabet.plane();
  const V choice = best.choices[level];
  const I index = hn::ConvertTo(Ints(), choice);
  const I own_label = plane ? index : hn::Xor(index, hn::ShiftRight<1>(index));
  Mask is_one[kBits];
  V prior[kBits];
  MIMODET_UNROLL for (size_t b = 0; b < kBits; ++b) {
    is_one[b] = hn::RebindMask(Floats(), hn::TestBit(own_label, integer(size_t{1} << b)));
    prior[b] = zero();
  }

  // What moving to each value costs in every view.
  V fixed[kPlain ? 1 : L];
  if constexpr (!kPlain) {
    const V* costs = v.costs ? v.costs + level * L : nullptr;
    V own = zero(), value = zero();
    for (size_t i = 0; costs && i < L; ++i) own = where(choice == number(i), costs[i], own);
    for (size_t i = 0; i < L; ++i, value = value + 1.0f) {
      fixed[i] = where(value > values.last, splat(kHuge), costs ? costs[i] - own : zero());
      if (!costs) continue;
      const I changed = hn::Xor(own_label, integer(plane ? i : i ^ (i >> 1)));
      MIMODET_UNROLL for (size_t b = 0; b < kBits; ++b) {
        const Mask flips = hn::RebindMask(Floats(), changed == integer(size_t{1} << b));
        prior[b] = where(flips, fixed[i], prior[b]);
      }
    }
  }
  V max_log[kBits];
  const auto rivals_in = [&](const View& view, V* rivals) HWY_ATTR __attribute__((always_inline)) {
    const C pull = view.slope + view.slope;
    V moves[L], d = hn::Neg(values.step * choice);
    if constexpr (kPlain) {
      MIMODET_UNROLL for (V& cost : moves) {
        cost = d * (view.curvature * d - pull.re), d += values.step;
      }
    } else {
      for (size_t i = 0; i < L; ++i, d += values.step) {
        const C move = plane ? splat(alphabet.values[i]) - best.x[level] : C{d, zero()};
        moves[i] = move.re * (view.curvature * move.re - pull.re) + fixed[i];
        if (plane) moves[i] += move.im * (view.curvature * move.im - pull.im);
      }
    }
    find_rivals<kBits>(moves, !plane, is_one, rivals, max_log);
  };

  V against[kBits];
  I tests[kBits];
  MIMODET_UNROLL for (size_t b = 0; b < kBits; ++b) {
    against[b] = zero(), tests[b] = integer(size_t{1} << b << list_.shift_of(level));
  }
  const V* const likelihood = v.likelihood;
  const I* const differences = best.differences + list_.word_of(level) * list_.k;
  const auto count_path = [&](size_t p) HWY_ATTR __attribute__((always_inline)) {
    MIMODET_UNROLL for (size_t b = 0; b < kBits; ++b) {
      const Mask differs = hn::RebindMask(Floats(), hn::TestBit(differences[p], tests[b]));
      against[b] = where(differs, against[b] + likelihood[p], against[b]);
    }
  };
  // Paths come in blocks of 8, in which those that are lacking differ in nothing.
  MIMODET_UNROLL for (size_t p = 1; p < 8; ++p) count_path(p);
  for (size_t first = 8; first < v.paths.count; first += 8) {
    MIMODET_UNROLL for (size_t p = 0; p < 8; ++p) count_path(first + p);
  }

  const V total = v.total, per_cost = kPerLlr * v.precision;
  V rivals[kBits], doubt = zero();
  rivals_in(by_linear, rivals);
  MIMODET_UNROLL for (size_t b = 0; b < kBits; ++b) {
    Bit& bit = bits[b];
    V list = kPerLlr * rough_log_ratio(max(total - against[b], 1.0f), against[b]);
    V linear = per_cost * rivals[b];
    if (!kPlain) list -= per_cost * prior[b], linear -= per_cost * prior[b];
    list = where(against[b] < 1e-30f, splat(kHuge), list);
    bit.inputs[kList] = cut(list), bit.inputs[kLinear] = cut(linear);
    bit.linear = v.precision * max_log[b];
    bit.sign = where(is_one[b], splat(1.0f), splat(-1.0f));
    bit.beyond = bounded(kLlrUnit * min(list, linear) - kMostLlr, 0, 1e6f);
    doubt = min(doubt, rivals[b]);
  }
  if (by_itself) {
    // Without priors it adds nothing to the other inputs, so it fades in with them.
    const V share = plain_alone_ ? splat(1.0f) : min(4.0f * v.inputs[kPriors], 1.0f);
    rivals_in(*by_itself, rivals);
    MIMODET_UNROLL for (size_t b = 0; b < kBits; ++b) {
      bits[b].inputs[kAlone] = share * cut(per_cost * (rivals[b] - prior[b]));
      bits[b].inputs[kOwnPrior] = cut(per_cost * prior[b]), bits[b].prior = prior[b];
    }
  }
  return cut(per_cost * doubt);
}

template <size_t kBits, bool kPlain>
void ListEvidence::describe_streams(const V* record, Vector& v, const BestPath& best,
                                    Stream* streams, Bit* bits) const {
  const size_t n = tree_.n, axes = tree_.axes;
  const bool plane = !kPlain && tree_.alphabet.plane();
  const V rho = *tree_.rho(record);
  Axis values = Axis::of(tree_.alphabet);
  V off_grid = zero();  // the linear estimates' squared distance from the nearest points, in steps
  for (size_t j = 0; j < n; ++j) {
    if (!kPlain) values = tree_.axis(record, j);
    const V whole = rho * inverse_leakage_(record)[j], gain = whole - rho;
    // A plane has no step of its own. That of a square grid with as many points stands in.
    const V spacing = plane ? splat(6.0f / (1 << kBits)) : values.step * values.step;
    const auto snr_input = [&](V of) HWY_ATTR {
      return 0.5f * bounded(rough_log(spacing * v.precision * max(of, 0.0f)), -3, 6);
    };
    Stream& stream = streams[j];
    stream.inputs[kLostBelow] = llr_input(hn::Neg(v.lost[j]));
    stream.inputs[kTreeSnr] = snr_input(tree_.qr.w(record)[j] - rho);
    stream.inputs[kLinearSnr] = snr_input(gain);

    const V to_index = whole / (gain * values.step);
    C estimate = best.linear[j];
    View linear{gain, whole * estimate - gain * best.x[j]}, alone{zero(), czero()};
    if (best.alone) alone = {tree_.column_energy(record, j), best.alone[j]};
    for (size_t along = 0; along < axes; ++along, bits += kBits) {
      stream.linear_doubt[along] = describe_unit<kBits, kPlain>(
          v, best, j * axes + along, values, linear, best.alone ? &alone : nullptr, bits);
      const V index = to_index * estimate.re + 0.5f * values.last;
      const V miss = index - min(max(hn::Round(index), 0.0f), values.last);
      off_grid += miss * miss;
      estimate.re = estimate.im, linear.slope.re = linear.slope.im, alone.slope.re = alone.slope.im;
    }
  }
  v.against_distortion += kStepsPerDistortion * off_grid;
}

void ListEvidence::describe(const V* record, Vector& v, Stream* streams, Bit* bits,
                            Scratch scratch) const {
  const size_t n = tree_.n, axes = tree_.axes, k = list_.k, count = v.paths.count;
  V* choices = scratch.take<V>(n * axes);
  C *x = scratch.take<C>(3 * n), *linear = x + n, *alone = is_full(v) ? linear + n : nullptr;
  list_.best(v.paths, choices);
  for (size_t j = n; j-- > 0;) {
    x[j] = tree_.point(record, j, choices + j * axes);
    linear[j] = tree_.qr.centre(record, v.c, linear, j);
  }
  if (alone) tree_.slopes(record, v.c, x, alone);

  // Gray coding is linear, so the labels differ as the label of the choices' difference does.
  I* const differences = scratch.take<I>(list_.words * k);
  const I below_top = integer(below_top_);
  for (size_t first = 0, end = list_.words * k; first < end; first += k) {
    const I* const words = v.paths.words + first;
    for (size_t p = 1; p < k; ++p) {
      const I changed = p < count ? hn::Xor(words[p], words[0]) : integer(0);
      differences[first + p] = hn::Xor(changed, hn::And(hn::ShiftRight<1>(changed), below_top));
    }
  }

  const BestPath best{choices, x, linear, alone, differences};
  const bool plain = !tree_.alphabet.plane() && !v.costs && !tree_.streams.mixed();
  // At most 8 bits a unit: one tile, whose size is then a constant.
  for_tiles<8>(0, list_.value_bits, [&](size_t, auto size) HWY_ATTR {
    plain ? describe_streams<size, size <= 5>(record, v, best, streams, bits)
          : describe_streams<size, false>(record, v, best, streams, bits);
  });
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
