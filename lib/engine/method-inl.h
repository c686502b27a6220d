// What an algorithm implements. The engine hands it clean problems: finite, with white noise, H at
// mean column energy 1 and symbols of energy 1.
#if defined(MIMODET_METHOD_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_METHOD_INL_H
#undef MIMODET_METHOD_INL_H
#else
#define MIMODET_METHOD_INL_H
#endif

#include <memory>
#include "mimodet/kernel.h"
#include "runtime/watch.h"
#include "simd/record-inl.h"
#include "simd/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

constexpr float kNoiseFloor = 1e-12f;

struct Channel {
  const C* H;   // column by column: H[t * n_rx + r]
  V noise_var;  // at least kNoiseFloor; negative where unknown
};

// In the tables below, L, M and bits are those of the widest stream.
struct Received {
  const C* y;
  const V* prior_llrs = nullptr;  // [streams.first_bit(t) + bit]; null without a prior
  const V* prior = nullptr;       // the same as [unit * L + value]: log-probability, at most 0
  const V* scores = nullptr;      // Problem::scores
};

// What is asked of detect(), and where it answers.
struct Result {
  enum class Kind {
    choices,        // data[unit]: the index of the value
    unit_scores,    // data[unit * L + value]: log-probability, but for a constant
    symbol_scores,  // data[stream * M + position]: likewise
    llrs,           // data[stream * bits + bit], in the user's labelling
    floats,         // data is the output as it stands
  };

  Form form;
  size_t live;    // lanes from here on repeat another, and are thrown away
  size_t layers;  // the exit layer, or 0
  V* data;
  V status;
  Kind kind = Kind::choices;
  bool max_log = false;     // LLRs compare the best scores instead of summing probabilities
  bool with_prior = false;  // if not, the writer adds each stream's own prior to its scores

  bool soft() const { return form == Form::llrs || form == Form::posteriors; }
};

HWY_INLINE V code(Status status) { return number(static_cast<size_t>(status)); }

class Method {
 public:
  explicit Method(const Spec& spec)
      : n_tx(spec.streams.size()),
        n_rx(spec.n_rx),
        streams(spec.streams),
        alphabet(streams.widest()) {}
  virtual ~Method() = default;

  size_t record_rows() const { return layout.rows(); }
  virtual void prepare(const Channel& channel, V* record, Scratch scratch) const = 0;
  virtual void detect(const V* record, const Received& received, Result& result,
                      Scratch scratch) const = 0;

  const size_t n_tx, n_rx;
  const Streams streams;
  const Alphabet& alphabet;  // the widest stream's

 protected:
  RecordLayout layout;
};

using MethodPtr = std::unique_ptr<Method>;

// Each is defined in detectors/.
MethodPtr make_method(const Spec&, const options::MatchedFilter&);
MethodPtr make_method(const Spec&, const options::ZeroForcing&);
MethodPtr make_method(const Spec&, const options::Mmse&);
MethodPtr make_method(const Spec&, const options::MmsePic&);
MethodPtr make_method(const Spec&, const options::DecisionFeedback&);
MethodPtr make_method(const Spec&, const options::Amp&);
MethodPtr make_method(const Spec&, const options::Ep&);
MethodPtr make_method(const Spec&, const options::Sdr&);
MethodPtr make_method(const Spec&, const options::KBest&);
MethodPtr make_method(const Spec&, const options::Sphere&);
MethodPtr make_method(const Spec&, const options::Exact&);
MethodPtr make_method(const Spec&, const options::TwoStreams&);
MethodPtr make_method(const Spec&, const options::Dense&);
MethodPtr make_method(const Spec&, const options::Shared&);
MethodPtr make_method(const Spec&, const options::Robust&);
MethodPtr make_method(const Spec&, const options::FullyCon&);
MethodPtr make_method(const Spec&, const options::ListNet&);
MethodPtr make_method(const Spec&, const options::External&);
MethodPtr make_method(const Spec&, const options::Residuals&);
MethodPtr make_method(const Spec&, const options::Auto&);

template <class... Choices>
MethodPtr make_method(const Spec& spec, const std::variant<Choices...>& options) {
  return std::visit([&spec](const auto& chosen) { return make_method(spec, chosen); }, options);
}

std::unique_ptr<Kernel> make_engine(MethodPtr method);

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
