// What a short list, and two cheap views of the channel, say about each bit: ListNet's inputs.
// Each LLR is for the bit as the best path has it, without that bit's own prior. Bits are those of
// the Gray label on each axis, or of the value's index on a plane. docs/listnet.md has the table.
#if defined(MIMODET_LIST_EVIDENCE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_LIST_EVIDENCE_INL_H
#undef MIMODET_LIST_EVIDENCE_INL_H
#else
#define MIMODET_LIST_EVIDENCE_INL_H
#endif

#include "detectors/short_list-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

class ListEvidence {
 public:
  enum OfVector : size_t {
    kMetric,
    kResidual,
    kCrowd,
    kLost,
    kVolume,
    kStreams,
    kBitsPerUnit,
    kOnPlane,
    kLength,
    kPriors,
    kSearched,
    kOfVector
  };
  enum OfUnit : size_t { kLostBelow, kTreeSnr, kLinearSnr, kLinearDoubt, kOfUnit };
  enum OfBit : size_t { kList, kLinear, kAlone, kOwnPrior, kOfBit };

  static constexpr float kLlrUnit = 8;  // an input that is an LLR is divided by this

  struct Bit {
    V inputs[kOfBit];
    V sign;    // 1 where the best path has a one, else -1
    V prior;   // as an LLR for that side. Without priors, this and kOwnPrior are left unset.
    V beyond;  // by how much the list and the linear view both pass the inputs' range
  };

  // What is known of one vector in each lane.
  struct Vector {
    const C* c;
    const V* costs;  // as for ShortList::search
    ShortList::Paths paths;
    V precision;  // 1 / noise_var, as this vector's residual suggests it
    V inputs[kOfVector];
    V *likelihood, total, *lost;
  };

  ListEvidence(RecordLayout& layout, const Tree& tree, const ShortList& list, size_t n_rx,
               float adaptation);

  void prepare(V* record) const;
  // Weighs the paths, and fills all of the vector's inputs but kPriors and kSearched.
  void weigh(const V* record, V constant, Vector& vector) const;
  // Fills units[level * kOfUnit + input] and bits[level * value_bits + bit], the last bit first.
  void describe(const V* record, const Vector& vector, V* units, Bit* bits, Scratch scratch) const;

  // The label of a unit's value.
  size_t label(size_t value) const { return tree_.alphabet.plane() ? value : value ^ (value >> 1); }

 private:
  // In each view, moving a symbol by d costs curvature |d|^2 - 2 Re(conj(d) slope).
  // The linear view takes the other streams as Gaussian, and the other as they are on the best
  // path.
  enum View : size_t { kByLinear, kByItself, kViews };

  template <size_t kBits, bool kPlain>
  void describe_unit(const Vector& vector, size_t level, V choice, V step, V last,
                     const V* curvature, const C* slope, const I* differences, V* unit,
                     Bit* bits) const;

  const Tree& tree_;
  const ShortList& list_;
  const float n_rx_, adaptation_;
  size_t below_top_ = 0;  // the bits of a word that are not the first of a choice
  const Field<V> inverse_leakage_, column_energy_, volume_;
};

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
