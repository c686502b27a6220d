// K-best search (the paper's M-Best): at each level of the tree, extend every surviving path by
// every value and keep the k cheapest. All lanes do the same work. A prior adds
// -noise_var log P to the cost of each value.
#define HWY_TARGET_INCLUDE "detectors/kbest.cc"
#include <hwy/foreach_target.h>

#include "simd/sorting-inl.h"
#include "detectors/tree-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

namespace {

// Below this log-likelihood, a sum of likelihoods is near its underflow.
constexpr float kFaint = -60;

class KBest final : public Method {
 public:
  KBest(const Spec& spec, const options::KBest& options)
      : Method(spec),
        k_(options.k),
        far_clip_(options.clip > -kFaint),
        kept_(std::max(size_t{1} << bits_for(k_), kSortBlock)) {}

  void prepare(const Channel& channel, V* record, Scratch scratch) const override {
    tree_.prepare(channel, record, scratch);
  }

  void detect(const V* record, const Received& received, Result& result,
              Scratch scratch) const override {
    C* c = scratch.take<C>(n_tx);
    tree_.qr.rotate(record, received.y, c, scratch);
    Paths paths = take_paths(scratch), next = take_paths(scratch);
    paths.count = 1, paths.metric[0] = zero();
    for (size_t word = 0; word < words_; ++word) paths.words[word * k_] = integer(0);

    for (size_t k = n_tx; k-- > 0;) {
      checkpoint(k_ * (n_tx + 16 * alphabet.L()));
      find_centres(record, c[k], k, paths);
      for (size_t axis = tree_.axes; axis-- > 0;) {
        const bool last = k == 0 && axis == 0 && !result.soft();
        extend(record, received.prior, k, axis, last, paths, next, scratch);
        std::swap(paths, next);
      }
    }

    if (result.soft()) return answer_soft(record, received.prior, c, paths, result, scratch);
    V* choices = scratch.take<V>(levels_);
    for (size_t level = 0; level < levels_; ++level) choices[level] = choice(paths, 0, level);
    tree_.answer(record, choices, result, scratch);
  }

 private:
  static constexpr size_t kMostCompared = 64;  // entries of a table

  struct Paths {
    size_t count;
    V *metric, *centre[2];
    I* words;  // [word][path]: the choices, packed from the root down
  };

  Paths take_paths(Scratch& s) const {
    return {0, s.take<V>(k_), {s.take<V>(k_), s.take<V>(k_)}, s.take<I>(words_ * k_)};
  }

  size_t word_of(size_t level) const { return (levels_ - 1 - level) / per_word_; }
  int shift_of(size_t level) const {
    return static_cast<int>((levels_ - 1 - level) % per_word_ * value_bits_);
  }

  HWY_INLINE V unpack(I word, int shift) const {
    return hn::ConvertTo(Floats(), hn::And(hn::ShiftRightSame(word, shift),
                                           integer((size_t{1} << value_bits_) - 1)));
  }

  V choice(const Paths& paths, size_t path, size_t level) const {
    return unpack(paths.words[word_of(level) * k_ + path], shift_of(level));
  }

  // Cancels each path's earlier choices from column k.
  void find_centres(const V* record, C c, size_t k, Paths& paths) const {
    V *re = paths.centre[0], *im = paths.centre[1];
    const size_t count = paths.count, axes = tree_.axes;
    for (size_t p = 0; p < count; ++p) re[p] = c.re, im[p] = c.im;
    for (size_t j = k + 1; j < n_tx; ++j) {
      const C u = tree_.qr.row(record, k)[j - k - 1];
      const size_t first = j * axes, second = first + axes - 1;
      const I *words = paths.words + word_of(first) * k_,
              *more = paths.words + word_of(second) * k_;
      const int shift = shift_of(first), other_shift = shift_of(second);
      const bool plane = alphabet.plane();
      const Axis values = tree_.axis(record, j);
      for (size_t p = 0; p < count; ++p) {
        const V index = unpack(words[p], shift);
        C x = plane ? value_at(alphabet, index) : C{values.value(index), zero()};
        if (axes == 2) x.im = values.value(unpack(more[p], other_shift));
        const C centre = minus_product({re[p], im[p]}, u, x);
        re[p] = centre.re, im[p] = centre.im;
      }
    }
  }

  // A candidate's number rides in the low bits of its sort key. Only the ranking sees that
  // rounding: survivors' metrics are computed afresh.
  void extend(const V* record, const V* prior, size_t k, size_t axis, bool best_only,
              const Paths& paths, Paths& next, Scratch scratch) const {
    const size_t L = alphabet.L(), count = paths.count * L, level = k * tree_.axes + axis;
    const V w = tree_.qr.w(record)[k], rho = *tree_.rho(record);
    const I tag_mask = integer((size_t{1} << (bits_for(paths.count) + value_bits_)) - 1);
    V* keys = scratch.take<V>(count + kept_);
    const bool plane = alphabet.plane();
    const Axis values = tree_.axis(record, k);

    // Each value, and the part of its cost that is the same on every path.
    C* s = scratch.take<C>(L);
    V* offset = scratch.take<V>(L);
    if (prior) tree_.unit_prior(record, prior, k, axis, offset);
    for (size_t v = 0; v < L; ++v) {
      s[v] = plane ? splat(alphabet.values[v]) : C{values.value(number(v)), zero()};
      const V unlikely = prior ? max(*tree_.noise_var(record), kNoiseFloor) * offset[v] : zero();
      offset[v] =
          where(number(v) > values.last, splat(kHuge), hn::Neg(rho * norm(s[v]) + unlikely));
    }
    const auto distance = [plane](C centre, C value) HWY_ATTR {
      const V re = centre.re - value.re, im = centre.im - value.im;
      return plane ? re * re + im * im : re * re;
    };

    V least = splat(kHuge);
    I winner = integer(0);
    for (size_t p = 0; p < paths.count; ++p) {
      const C centre{paths.centre[axis][p], paths.centre[1][p]};
      const V above = paths.metric[p];
      for (size_t v = 0; v < L; ++v) {
        const V metric = above + offset[v] + w * distance(centre, s[v]);
        const I tag = integer(p << value_bits_ | v);
        if (best_only) {
          winner = hn::IfThenElse(hn::RebindMask(Ints(), metric < least), tag, winner);
          least = min(least, metric);
        } else {
          // The offset keeps a key from being denormal, where min and max would drop its tag.
          const V key = where(hn::Abs(metric) < kHuge, metric + 1e-25f, splat(kHuge));
          keys[p * L + v] =
              hn::BitCast(Floats(), hn::Or(hn::AndNot(tag_mask, hn::BitCast(Ints(), key)), tag));
        }
      }
    }
    if (best_only) {
      keys[0] = hn::BitCast(Floats(), winner);
    } else if (count > k_) {
      keep_smallest(keys, count, kept_, splat(3e38f));
    }

    next.count = best_only ? 1 : std::min(count, k_);
    const size_t word = word_of(level);
    const int shift = shift_of(level);
    for (size_t p = 0; p < next.count; ++p) {
      const I tag = hn::And(hn::BitCast(Ints(), keys[p]), tag_mask);
      const I value =
          hn::Min(hn::And(tag, integer((size_t{1} << value_bits_) - 1)), integer(L - 1));
      const I parent =
          hn::Min(hn::ShiftRightSame(tag, static_cast<int>(value_bits_)), integer(paths.count - 1));
      const I from = parent * integer(kLanes) + hn::Iota(Ints(), 0);
      const auto inherit = [from](const auto* rows) HWY_ATTR {
        return hn::GatherIndex(Floats(), reinterpret_cast<const float*>(rows), from);
      };

      const C centre{inherit(paths.centre[axis]), plane ? inherit(paths.centre[1]) : zero()};
      const V index = hn::ConvertTo(Floats(), value);
      const C taken = plane ? value_at(alphabet, index) : C{values.value(index), zero()};
      const V own = prior || streams.mixed()
                        ? hn::GatherIndex(Floats(), reinterpret_cast<const float*>(offset),
                                          value * integer(kLanes) + hn::Iota(Ints(), 0))
                        : hn::Neg(rho * norm(taken));
      next.metric[p] = inherit(paths.metric) + own + w * distance(centre, taken);
      if (axis == 1) next.centre[0][p] = inherit(paths.centre[0]), next.centre[1][p] = zero();
      for (size_t i = 0; i <= word; ++i) {
        const bool fresh = i == word && shift == 0;
        next.words[i * k_ + p] =
            fresh ? integer(0) : hn::BitCast(Ints(), inherit(paths.words + i * k_));
      }
      I& packed = next.words[word * k_ + p];
      packed = hn::Or(packed, hn::ShiftLeftSame(value, shift));
    }
  }

  // Sums the survivors' likelihoods, for each unit's values where those settle the LLRs.
  void answer_soft(const V* record, const V* prior, const C* c, const Paths& paths, Result& result,
                   Scratch scratch) const {
    const bool by_unit = result.form == Form::llrs && streams.separable();
    const size_t count = paths.count, axes = tree_.axes;
    const size_t tables = by_unit ? levels_ : n_tx, width = by_unit ? alphabet.L() : alphabet.M();
    V *scores = scratch.take<V>(tables * width), *index = scratch.take<V>(count);
    V *own = scratch.take<V>(count), *likelihood = scratch.take<V>(count);
    V least = paths.metric[0];
    for (size_t p = 1; p < count; ++p) least = min(least, paths.metric[p]);
    const V precision = 1.0f / max(*tree_.noise_var(record), kNoiseFloor);
    for (size_t p = 0; p < count; ++p) {
      own[p] = max((least - paths.metric[p]) * precision, -kHuge), likelihood[p] = exp(own[p]);
    }

    for (size_t k = 0; k < tables; ++k) {
      std::fill_n(index, count, zero());
      const V side = by_unit ? zero() : tree_.axis(record, k).last + 1.0f;
      for (size_t level = by_unit ? k : k * axes; level < (k + 1) * (by_unit ? 1 : axes); ++level) {
        const I* words = paths.words + word_of(level) * k_;
        const int shift = shift_of(level);
        for (size_t p = 0; p < count; ++p) index[p] = side * index[p] + unpack(words[p], shift);
      }
      checkpoint(16 * (width + count));
      V* const table = scores + k * width;
      if (width > kMostCompared) {
        tabulate_by_lane(index, likelihood, own, count, width, far_clip_ || prior, table, scratch);
      } else {
        tabulate(index, likelihood, own, count, width, far_clip_ || prior, table);
      }
    }

    result.with_prior = true;
    if (by_unit && prior) add_neighbours(record, prior, c, paths, least, scores, scratch);
    if (by_unit) return tree_.answer_scores(record, scores, result, scratch);
    tree_.qr.unsort(record, scores, width, result.data);
    result.kind = Result::Kind::symbol_scores;
  }

  // table[s] is the logarithm of the summed likelihoods of the paths whose index is s. With `far`,
  // it is their best score where all are faint.
  static HWY_INLINE void tabulate(const V* index, const V* likelihood, const V* own, size_t count,
                                  size_t width, bool far, V* table) {
    for_tiles<4>(0, width, [&](size_t first, auto tile) HWY_ATTR {
      constexpr size_t size = tile;
      V sums[size], wanted[size];
      MIMODET_UNROLL for (size_t s = 0; s < size; ++s) sums[s] = splat(1e-37f),
                                                       wanted[s] = number(first + s);
      for (size_t p = 0; p < count; ++p) {
        MIMODET_UNROLL for (size_t s = 0; s < size; ++s) sums[s] =
            where(index[p] == wanted[s], sums[s] + likelihood[p], sums[s]);
      }
      MIMODET_UNROLL for (size_t s = 0; s < size; ++s) table[first + s] = log(sums[s]);
    });
    for (size_t s = 0; s < width && far; ++s) {
      V top = splat(-kHuge);
      for (size_t p = 0; p < count; ++p) top = where(index[p] == number(s), max(top, own[p]), top);
      table[s] = where(top < kFaint, top, table[s]);
    }
  }

  // The same for a wide table, where comparing each path with each entry would take longer.
  static void tabulate_by_lane(const V* index, const V* likelihood, const V* own, size_t count,
                               size_t width, bool far, V* table, Scratch scratch) {
    V* const tops = scratch.take<V>(width);
    std::fill_n(table, width, splat(1e-37f)), std::fill_n(tops, width, splat(-kHuge));
    for (size_t p = 0; p < count; ++p) {
      for (size_t l = 0; l < kLanes; ++l) {
        const auto s = static_cast<size_t>(lane(index[p], l));
        lane(table[s], l) += lane(likelihood[p], l);
        lane(tops[s], l) = std::max(lane(tops[s], l), lane(own[p], l));
      }
    }
    for (size_t s = 0; s < width; ++s)
      table[s] = where(tops[s] < (far ? kFaint : -HUGE_VALF), tops[s], log(table[s]));
  }

  // A prior can prune all paths that contradict it, and would come back as extrinsic knowledge.
  // So where a unit has one, the vectors that differ from the best in that unit alone count too.
  void add_neighbours(const V* record, const V* prior, const C* c, const Paths& paths, V least,
                      V* scores, Scratch scratch) const {
    const size_t L = alphabet.L(), axes = tree_.axes;
    V *best = scratch.take<V>(levels_), *own = scratch.take<V>(L);
    C *x = scratch.take<C>(n_tx), *slope = scratch.take<C>(n_tx);
    for (size_t level = 0; level < levels_; ++level) {
      best[level] = zero();
      for (size_t p = 0; p < paths.count; ++p)
        best[level] = where(paths.metric[p] == least, choice(paths, p, level), best[level]);
    }
    for (size_t k = 0; k < n_tx; ++k) x[k] = tree_.point(record, k, best + k * axes);
    tree_.slopes(record, c, x, slope);
    const V precision = 1.0f / max(*tree_.noise_var(record), kNoiseFloor);

    for (size_t level = 0; level < levels_; ++level, scores += L) {
      const size_t k = level / axes;
      const V energy = tree_.column_energy(record, k), step = tree_.axis(record, k).step;
      const C pull{level % axes ? slope[k].im : slope[k].re, slope[k].im};
      tree_.unit_prior(record, prior, k, level % axes, own);
      V at_best = zero(), lowest = zero();
      for (size_t v = 0; v < L; ++v) {
        at_best = where(best[level] == number(v), own[v], at_best), lowest = min(lowest, own[v]);
      }
      for (size_t v = 0; v < L; ++v) {
        const C d = alphabet.plane() ? splat(alphabet.values[v]) - x[k]
                                     : C{step * (number(v) - best[level]), zero()};
        const V rise = energy * norm(d) - 2.0f * (d.re * pull.re + d.im * pull.im);
        scores[v] =
            where(lowest < 0.0f, max(scores[v], own[v] - at_best - rise * precision), scores[v]);
      }
    }
  }

  const size_t k_;
  const bool far_clip_;
  const size_t kept_;
  const Tree tree_{layout, *this, Tree::mmse_if_known};
  const size_t levels_ = alphabet.units(n_tx), value_bits_ = bits_for(alphabet.L());
  const size_t per_word_ = 31 / value_bits_, words_ = (levels_ + per_word_ - 1) / per_word_;
};

}  // namespace

MethodPtr make_method(const Spec& spec, const options::KBest& options) {
  return MethodPtr(new KBest(spec, options));
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
