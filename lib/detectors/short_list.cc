// The search declared in short_list-inl.h.
#define HWY_TARGET_INCLUDE "detectors/short_list.cc"
#include <hwy/foreach_target.h>

#include "detectors/short_list-inl.h"
#include "simd/sorting-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

namespace {

constexpr size_t kWordBits = 31;  // the sign bit would spoil a conversion to float

size_t columns_per_word(const Tree& tree) {
  return kWordBits / (tree.axes * bits_for(tree.alphabet.L()));
}

// rows[index] in each lane, where bits[b] says whether the index has bit b.
template <size_t kCount>
HWY_INLINE I row_at(const I* rows, const hn::Mask<Ints>* bits) {
  if constexpr (kCount == 1) {
    return rows[0];
  } else {
    return hn::IfThenElse(bits[bits_for(kCount) - 1], row_at<kCount / 2>(rows + kCount / 2, bits),
                          row_at<kCount / 2>(rows, bits));
  }
}

HWY_INLINE V row_at(const V* rows, size_t count, V index) {
  V found = rows[0];
  for (size_t k = 1; k < count; ++k) found = where(index == number(k), rows[k], found);
  return found;
}

}  // namespace

ShortList::ShortList(const Tree& tree, size_t survivors, const float* children)
    : k(std::max(size_t{1} << bits_for(survivors), kSortBlock)),
      value_bits(bits_for(tree.alphabet.L())),
      words((tree.n + columns_per_word(tree) - 1) / columns_per_word(tree)),
      tree_(tree),
      most_gained_(static_cast<float>(tree.n * tree.axes) * tree.alphabet.peak_energy()),
      grid_{tree.alphabet.values[0].real(), tree.alphabet.step(), 1 / tree.alphabet.step(),
            static_cast<float>(tree.alphabet.L() - 1)},
      places_(tree.n * tree.axes),
      steps_(tree.n) {
  const size_t L = tree.alphabet.L(), axes = tree.axes, per_word = columns_per_word(tree);
  size_t parents = 1;
  for (size_t depth = 0; depth < tree.n; ++depth) {
    const size_t column = tree.n - 1 - depth;
    for (size_t along = 0; along < axes; ++along) {
      const size_t field = depth % per_word * axes + axes - 1 - along;
      const int shift = static_cast<int>(field * value_bits);
      places_[column * axes + along] = {depth / per_word, shift, ((1 << value_bits) - 1) << shift,
                                        std::ldexp(1.0f, -shift)};
    }
    Step& step = steps_[column];
    for (size_t p = 0; p < parents; ++p) {
      const double share = children[std::min(depth, kDepths - 1)] * static_cast<double>(survivors) /
                           static_cast<double>(p + 1);
      const auto side = static_cast<size_t>(axes == 2 ? std::sqrt(share) + 0.5 : share + 1);
      const size_t width = tree.alphabet.plane() ? L : std::clamp<size_t>(side, 1, L);
      step.widths.push_back(width), step.children += axes == 2 ? width * width : width;
    }
    step.place_bits = static_cast<int>(bits_for(step.widths[0]));
    step.parent_shift = static_cast<int>(axes) * step.place_bits;
    const size_t parent_bits = parents == 1 ? 0 : bits_for(std::max(parents, kSortBlock));
    step.tag_mask = (1 << parent_bits << step.parent_shift) - 1;
    for (size_t p = 0; p < parents; ++p) {
      for (size_t i = 0; i < (axes == 2 ? step.widths[p] : 1); ++i) {
        for (size_t q = 0; q < step.widths[p]; ++q)
          step.tags.push_back(
              static_cast<int32_t>(p << step.parent_shift | i << step.place_bits | q));
      }
    }
    step.whole = step.children <= survivors && step.widths.back() == L;
    parents = step.survivors = std::min(step.children, survivors);
    most_children_ = std::max(most_children_, step.children);
  }
}

ShortList::Paths ShortList::search(const V* record, const C* c, const V* costs,
                                   Scratch& scratch) const {
  const V rho = *tree_.rho(record), root_rho = sqrt(rho);
  Paths paths{1, scratch.take<V>(k), scratch.take<I>(words * k), (most_gained_ + 1) * rho,
              scratch.take<V>(tree_.n)};
  I* spare = scratch.take<I>(words * k);
  for (size_t i = 0, end = words * k; i < end; ++i) paths.words[i] = spare[i] = integer(0);
  paths.metric[0] = paths.offset;

  Scratch temporary = scratch;
  C* centres = temporary.take<C>(k);
  I* keys = temporary.take<I>(most_children_ + k);
  V* work = temporary.take<V>(2 * tree_.alphabet.L());
  const bool plain = tree_.alphabet.grid() && !costs && !tree_.streams.mixed();
  for (size_t column = tree_.n; column-- > 0;) {
    checkpoint(k * (8 * tree_.n + k * words));
    const Step& step = steps_[column];
    find_centres(record, c[column], column, paths, centres);
    plain ? extend_grid(record, root_rho, column, centres, paths, keys, work)
          : extend_any(record, costs, column, centres, paths, keys, work);
    keep_smallest(keys, step.children, k, integer(0x7F000000));
    const size_t parents = paths.count;
    // With more rows than these, a gather is faster than blending.
    parents == 1    ? inherit<1>(column, keys, paths, spare)
    : parents <= 8  ? inherit<8>(column, keys, paths, spare)
    : parents <= 16 ? inherit<16>(column, keys, paths, spare)
    : parents <= 32 ? inherit<32>(column, keys, paths, spare)
                    : inherit<0>(column, keys, paths, spare);
    std::swap(paths.words, spare);
    paths.cut_off[column] = step.whole ? splat(kHuge) : paths.metric[paths.count - 1];
  }
  return paths;
}

// Cancels each path's earlier choices from a column.
void ShortList::find_centres(const V* record, C c, size_t column, const Paths& paths,
                             C* centres) const {
  const size_t n = tree_.n, axes = tree_.axes, field = (size_t{1} << value_bits) - 1;
  const C* u = tree_.qr.row(record, column) - (column + 1);
  if (tree_.alphabet.plane()) {
    std::fill_n(centres, paths.count, c);
    for (size_t j = column + 1; j < n; ++j) {
      for (size_t p = 0; p < paths.count; ++p) {
        const I choice = hn::And(hn::ShiftRightSame(paths.words[word_of(j) * k + p], shift_of(j)),
                                 integer(field));
        centres[p] = minus_product(centres[p], u[j],
                                   value_at(tree_.alphabet, hn::ConvertTo(Floats(), choice)));
      }
    }
    return;
  }
  if (column + 1 == n) return void(centres[0] = c);
  // A choice is converted where it lies in its word, and the coefficient undoes that shift.
  const Place* const places = places_.data();
  const I* const all_words = paths.words;
  const size_t stride = k;
  const bool mixed = tree_.streams.mixed();
  const V common_low = splat(grid_.low), common_step = splat(grid_.step);
  C lows = czero();
  for (size_t j = column + 1; j < n; ++j)
    lows = lows + (mixed ? tree_.axis(record, j).low : common_low) * u[j];
  c = c - (axes == 2 ? C{lows.re - lows.im, lows.re + lows.im} : lows);
  for (size_t first = 0, count = paths.count; first < count; first += kSortBlock) {
    C sums[kSortBlock];
    MIMODET_UNROLL for (C& sum : sums) sum = c;
    const auto cancel = [&](const Place& place, C unit) HWY_ATTR __attribute__((always_inline)) {
      const C by = splat(place.to_units) * unit;
      const I mask = hn::Set(Ints(), place.mask), *own = all_words + place.word * stride + first;
      MIMODET_UNROLL for (size_t p = 0; p < kSortBlock; ++p) {
        const V choice = hn::ConvertTo(Floats(), hn::And(own[p], mask));
        sums[p].re -= by.re * choice, sums[p].im -= by.im * choice;
      }
    };
    for (size_t j = n - 1; j > column; --j) {
      const C unit = (mixed ? tree_.axis(record, j).step : common_step) * u[j];
      cancel(places[j * axes], unit);
      if (axes == 2) cancel(places[2 * j + 1], {hn::Neg(unit.im), unit.re});
    }
    MIMODET_UNROLL for (size_t p = 0; p < kSortBlock; ++p) centres[first + p] = sums[p];
  }
}

// The usual case: one grid for all streams, and no priors. A value s costs e^2 - t^2, where
// e = sqrt(w) (seen - s) and t = sqrt(rho) s.
void ShortList::extend_grid(const V* record, V root_rho, size_t column, const C* centres,
                            Paths& paths, I* keys, V* work) const {
  const Step& step = steps_[column];
  const Axis values{splat(grid_.low), splat(grid_.step), splat(grid_.last)};
  const V root_w = tree_.qr.w(record)[column] * tree_.qr.inverse_r(record, column);
  const V e_low = root_w * values.low, e_step = root_w * values.step;
  const V t_low = root_rho * values.low, t_step = root_rho * values.step;
  const V to_index = grid_.per_step * tree_.unbias(record, column);
  const V radix = values.last + 1.0f, *const above = paths.metric;
  const Place in_phase = places_[2 * column], quadrature = places_[2 * column + 1];
  const I fields = hn::Set(Ints(), in_phase.mask | quadrature.mask);
  const I metric_bits = hn::Set(Ints(), ~step.tag_mask);
  I* const own_words = paths.words + quadrature.word * k;
  const int32_t* tag = step.tags.data();
  const size_t *const widths = step.widths.data(), count = paths.count;
  size_t p = 0;

  // Extends the next parents that have this width. `costs` has room for it.
  const auto extend = [&](size_t width, V* costs) HWY_ATTR __attribute__((always_inline)) {
    const V latest = values.last - number(width - 1), middle = 0.5f * latest;
    const auto open = [&](V seen, V& e, V& t) HWY_ATTR __attribute__((always_inline)) {
      const V first = min(max(hn::Round(to_index * seen + middle), 0.0f), latest);
      e = (root_w * seen - e_low) - e_step * first, t = t_step * first + t_low;
      return first;
    };
    for (; p < count && widths[p] == width; ++p) {
      V e_i, t_i, e_q, t_q;
      const V first_i = open(centres[p].re, e_i, t_i), first_q = open(centres[p].im, e_q, t_q);
      // Adding 2^23 leaves a whole number in the low bits.
      const I both = hn::BitCast(Ints(), radix * first_i + (first_q + 0x1p23f));
      own_words[p] = hn::OrAnd(own_words[p], hn::ShiftLeftSame(both, quadrature.shift), fields);
      MIMODET_UNROLL_FEW for (size_t q = 0; q < width; ++q, e_q -= e_step, t_q += t_step) {
        costs[q] = above[p] - t_q * t_q + e_q * e_q;
      }
      MIMODET_UNROLL_FEW for (size_t i = 0; i < width; ++i, e_i -= e_step, t_i += t_step) {
        const V cost = e_i * e_i - t_i * t_i;
        MIMODET_UNROLL_FEW for (size_t q = 0; q < width; ++q) {
          const I metric = hn::BitCast(Ints(), costs[q] + cost);
          *keys++ = hn::OrAnd(hn::Set(Ints(), *tag++), metric, metric_bits);
        }
      }
    }
  };
  // Constant widths keep the narrow windows in registers.
  V few[4];
  while (p < count && widths[p] > 4) extend(widths[p], work);
  extend(4, few), extend(3, few), extend(2, few), extend(1, few);
}

void ShortList::extend_any(const V* record, const V* costs, size_t column, const C* centres,
                           Paths& paths, I* keys, V* work) const {
  const Alphabet& alphabet = tree_.alphabet;
  const Step& step = steps_[column];
  const size_t L = alphabet.L(), axes = tree_.axes;
  const Axis values = tree_.axis(record, column);
  const V w = tree_.qr.w(record)[column], rho = *tree_.rho(record);
  const V to_index = tree_.unbias(record, column) / values.step;
  const auto cost = [&](V seen, V s) HWY_ATTR { return w * (seen - s) * (seen - s) - rho * s * s; };
  const I metric_bits = hn::Set(Ints(), ~step.tag_mask);
  const int32_t* tag = step.tags.data();
  for (size_t p = 0; p < paths.count; ++p) {
    const size_t width = step.widths[p];
    for (size_t along = 0; along < axes; ++along) {
      const size_t level = column * axes + along;
      const V* prior = costs ? costs + level * L : nullptr;
      V* own = work + along * L;
      if (alphabet.plane()) {
        for (size_t v = 0; v < L; ++v) {
          const C s = splat(alphabet.values[v]);
          own[v] =
              cost(centres[p].re, s.re) + cost(centres[p].im, s.im) + (prior ? prior[v] : zero());
        }
        continue;
      }
      // The index, not yet whole, at which the cost is least.
      const V seen = along ? centres[p].im : centres[p].re;
      V centre = to_index * seen + 0.5f * values.last;
      V least = splat(kHuge), cheapest = zero(), index = zero();
      // The window moves to the value that the prior makes the cheapest.
      for (size_t v = 0; prior && v < L; ++v, index = index + 1.0f) {
        const V total = cost(seen, values.value(index)) + prior[v];
        const Mask better = hn::And(total < least, index <= values.last);
        cheapest = where(better, index, cheapest), least = where(better, total, least);
      }
      if (prior) centre = cheapest + clamp(centre - cheapest, -0.4999f, 0.4999f);
      const V span = number(width - 1);
      index = bounded(hn::Round(centre - 0.5f * span), 0, max(values.last - span, 0.0f));
      paths.words[word_of(level) * k + p] +=
          hn::ShiftLeftSame(hn::ConvertTo(Ints(), index), shift_of(level));
      for (size_t i = 0; i < width; ++i, index = index + 1.0f) {
        const V total =
            cost(seen, values.value(index)) + (prior ? row_at(prior, L, index) : zero());
        own[i] = where(index > values.last, splat(kHuge), total);
      }
    }
    const V* last = work + (axes - 1) * L;
    for (size_t i = 0; i < (axes == 2 ? width : 1); ++i) {
      const V above = axes == 2 ? paths.metric[p] + work[i] : paths.metric[p];
      MIMODET_UNROLL_FEW for (size_t q = 0; q < width; ++q) {
        const I metric = hn::BitCast(Ints(), above + last[q]);
        *keys++ = hn::OrAnd(hn::Set(Ints(), *tag++), metric, metric_bits);
      }
    }
  }
}

// The survivors take their parents' words, and add their own places. There are up to kParents
// of those, or any number if that is 0.
template <size_t kParents>
void ShortList::inherit(size_t column, const I* keys, Paths& paths, I* to) const {
  const Step& step = steps_[column];
  const size_t axes = tree_.axes, last_word = word_of(column * axes);
  const size_t survivors = step.survivors, stride = k;
  const int parent_shift = step.parent_shift, places = (1 << step.place_bits) - 1;
  const int shift_q = shift_of(column * axes + axes - 1);
  const int shift_i = axes == 2 ? shift_of(column * axes) - step.place_bits : 0;
  const I mask_q = hn::Set(Ints(), places << shift_q);
  const I mask_i = hn::Set(Ints(), axes == 2 ? places << shift_of(column * axes) : 0);
  const I tag_mask = hn::Set(Ints(), step.tag_mask);
  constexpr size_t kBits = bits_for(kParents);
  I bit_of[kBits + 1];
  MIMODET_UNROLL for (size_t b = 0; b < kBits; ++b) bit_of[b] = integer(1u << parent_shift << b);
  const I* const from = paths.words;
  V* const metric = paths.metric;
  for (size_t p = 0; p < survivors; ++p) {
    const I key = keys[p];
    hn::Mask<Ints> bits[kBits + 1];
    MIMODET_UNROLL for (size_t b = 0; b < kBits; ++b) bits[b] = hn::TestBit(key, bit_of[b]);
    const auto of_parent = [&](const I* rows) HWY_ATTR __attribute__((always_inline)) {
      if constexpr (kParents > 0) {
        return row_at<kParents>(rows, bits);
      } else {
        const I parent = hn::ShiftRightSame(hn::And(key, tag_mask), parent_shift);
        return hn::GatherIndex(Ints(), reinterpret_cast<const int32_t*>(rows),
                               parent * integer(kLanes) + hn::Iota(Ints(), 0));
      }
    };
    for (size_t word = 0; word < last_word; ++word)
      to[word * stride + p] = of_parent(from + word * stride);
    const I own = hn::OrAnd(hn::And(hn::ShiftLeftSame(key, shift_q), mask_q),
                            hn::ShiftLeftSame(key, shift_i), mask_i);
    to[last_word * stride + p] = own + of_parent(from + last_word * stride);
    metric[p] = hn::BitCast(Floats(), key);
  }
  paths.count = survivors;
}

void ShortList::best(const Paths& paths, V* choices) const {
  const I field = integer((size_t{1} << value_bits) - 1);
  for (const Place& place : places_)
    *choices++ = hn::ConvertTo(
        Floats(), hn::And(hn::ShiftRightSame(paths.words[place.word * k], place.shift), field));
}

void ShortList::put_first(Paths& paths, Mask lanes, const V* choices, V metric) const {
  const auto whole_lanes = hn::RebindMask(Ints(), lanes);
  const size_t last = paths.count - 1;
  for (I* word = paths.words; word < paths.words + words * k; word += k) {
    word[last] = hn::IfThenElse(whole_lanes, word[0], word[last]);
    word[0] = hn::IfThenZeroElse(whole_lanes, word[0]);
  }
  for (const Place& place : places_) {
    const I own = hn::ShiftLeftSame(hn::ConvertTo(Ints(), *choices++), place.shift);
    paths.words[place.word * k] += hn::IfThenElseZero(whole_lanes, own);
  }
  paths.metric[last] = where(lanes, paths.metric[0], paths.metric[last]);
  paths.metric[0] = where(lanes, metric, paths.metric[0]);
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
