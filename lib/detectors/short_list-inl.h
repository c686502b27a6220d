// A short list of likely paths through a tree, found with fixed work. It is a K-best search that
// takes a whole symbol at a time, and extends each path only by the values around its centre: many
// for the best path, and one for the worst.
#if defined(MIMODET_SHORT_LIST_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_SHORT_LIST_INL_H
#undef MIMODET_SHORT_LIST_INL_H
#else
#define MIMODET_SHORT_LIST_INL_H
#endif

#include <vector>
#include "detectors/tree-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

class ShortList {
 public:
  // Path number p gets about children[depth] * k / (p + 1) children. The last number serves all
  // deeper columns.
  static constexpr size_t kDepths = 4;
  ShortList(const Tree& tree, size_t k, const float* children);

  // The paths, best first. Metrics are those of the tree plus `offset`, which keeps them positive.
  struct Paths {
    size_t count;
    V* metric;
    I* words;  // [word * k + path]: the choices, packed
    V offset;
    V* cut_off;  // [column]: the metric above which paths were dropped there, or kHuge
  };

  // `costs` is null, or has -noise_var log P of each value at [level * L + value].
  Paths search(const V* record, const C* c, const V* costs, Scratch& scratch) const;

  // Writes the best path's choices, by level.
  void best(const Paths& paths, V* choices) const;
  // Puts a path before the best in some lanes, and drops their worst.
  void put_first(Paths& paths, Mask lanes, const V* choices, V metric) const;

  // Where a level's choice is kept.
  size_t word_of(size_t level) const { return places_[level].word; }
  int shift_of(size_t level) const { return places_[level].shift; }

  const size_t k, value_bits, words;

 private:
  struct Place {
    size_t word;
    int shift, mask;
    float to_units;  // 2^-shift
  };
  // How one column extends its parents: each by a window of `widths` values on each axis. A child's
  // key is its metric, with a tag in the low bits: its parent, and its place in the window.
  struct Step {
    std::vector<size_t> widths;
    std::vector<int32_t> tags;
    size_t children = 0, survivors;
    int place_bits, parent_shift, tag_mask;
    bool whole;  // whether every path survives
  };

  void find_centres(const V* record, C c, size_t column, const Paths& paths, C* centres) const;
  void extend_grid(const V* record, V root_rho, size_t column, const C* centres, Paths& paths,
                   I* keys, V* work) const;
  void extend_any(const V* record, const V* costs, size_t column, const C* centres, Paths& paths,
                  I* keys, V* work) const;
  template <size_t kParents>
  void inherit(size_t column, const I* keys, Paths& paths, I* to) const;

  const Tree& tree_;
  const float most_gained_;  // by a path's sum, over rho
  const struct {
    float low, step, per_step, last;
  } grid_;  // of the widest stream
  std::vector<Place> places_;
  std::vector<Step> steps_;  // by column
  size_t most_children_ = 0;
};

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
