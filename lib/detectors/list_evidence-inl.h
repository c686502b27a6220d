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
  enum OfStream : size_t { kLostBelow, kTreeSnr, kLinearSnr, kOfStream };
  enum OfBit : size_t { kList, kLinear, kAlone, kOwnPrior, kOfBit };

  static constexpr float kLlrUnit = 8;  // an input that is an LLR is divided by this

  struct Stream {
    V inputs[kOfStream];
    V linear_doubt[2];  // the one input of each axis
  };

  struct Bit {
    V inputs[kOfBit];  // from kAlone on, and `prior` too, only where is_full()
    V linear;          // the linear view's own LLR, for a one
    V sign;            // 1 where the best path has a one, else -1
    V prior;           // as an LLR for that side
    V beyond;          // by how much the list and the linear view both pass the inputs' range
  };

  // What is known of one vector in each lane.
  struct Vector {
    const C* c;
    const V* costs;  // as for ShortList::search
    ShortList::Paths paths;
    V precision;  // 1 / noise_var, as this vector's residual suggests it
    V inputs[kOfVector];
    V *likelihood, total, *lost;
    // The log-likelihood of the best path in white noise, over that of the linear decision under
    // a transmitter's distortion.
    V against_distortion;
  };

  ListEvidence(RecordLayout& layout, const Tree& tree, const ShortList& list, size_t n_rx,
               float adaptation, bool plain_alone);

  void prepare(V* record) const;
  // Weighs the paths, and fills all of the vector's inputs but kPriors and kSearched.
  void weigh(const V* record, V constant, Vector& vector) const;
  // Fills streams[column] and bits[level * value_bits + bit], the last bit first.
  void describe(const V* record, Vector& vector, Stream* streams, Bit* bits, Scratch scratch) const;
  bool is_full(const Vector& vector) const { return vector.costs || plain_alone_; }

  // The label of a unit's value.
  size_t label(size_t value) const { return tree_.alphabet.plane() ? value : value ^ (value >> 1); }

 private:
  // Moving a symbol by d costs curvature |d|^2 - 2 Re(conj(d) slope). The linear view takes the
  // other streams as Gaussian, and the view of the stream alone as they are on the best path.
  struct View {
    V curvature;
    C slope;
  };

  // What all streams share. `alone` has the slopes of that view, and is null unless is_full().
  struct BestPath {
    const V* choices;
    const C *x, *linear, *alone;
    const I* differences;  // [word * k + path]: of the labels
  };

  template <size_t kBits, bool kPlain>
  void describe_streams(const V* record, Vector& vector, const BestPath& best, Stream* streams,
                        Bit* bits) const;
  // Returns the unit's linear doubt.
  template <size_t kBits, bool kPlain>
  HWY_INLINE V describe_unit(const Vector& vector, const BestPath& best, size_t level,
                             const Axis& values, View linear, const View* alone, Bit* bits) const;

  const Tree& tree_;
  const ShortList& list_;
  const float n_rx_, adaptation_;
  const bool plain_alone_;  // whether kAlone is given without priors too
  float of_shape_[3];       // the inputs from kStreams on
  size_t below_top_ = 0;    // the bits of a word that are not the first of a choice
  const Field<V> inverse_leakage_, volume_;
};

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
