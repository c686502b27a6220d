// Turns the user's numbers into the clean problems that algorithms take: packs them into lanes,
// whitens and scales them, and notes which lanes are erasures.
#if defined(MIMODET_LOADER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_LOADER_INL_H
#undef MIMODET_LOADER_INL_H
#else
#define MIMODET_LOADER_INL_H
#endif

#include "engine/method-inl.h"
#include "linalg/distortion-inl.h"
#include "linalg/whitener-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

class Loader {
 public:
  // One channel, as the user gave it.
  struct Source {
    const cfloat* H;
    const float *noise, *evm_db;
  };

  Loader(const Method& method, const Problem& problem)
      : method_(method),
        problem_(problem),
        whitener_(problem.noise_kind, method.n_rx),
        whitener_row_(kMethod + method.record_rows()),
        distortion_row_(whitener_row_ + whitener_.rows()) {}

  // A record has the loader's rows, then the algorithm's, the whitener's and the distortion's.
  size_t rows() const { return distortion_row_ + (problem_.evm_db ? distortion_.rows() : 0); }
  static const V* of_method(const V* record) { return record + kMethod; }

  // Fills a record from kLanes sources. With `same_noise` it holds their whitener already.
  void prepare(const Source* sources, bool same_noise, V* record, Scratch scratch) const;
  // Takes the vectors numbered items[0] to items[kLanes - 1], and sets each one's status.
  Received receive(const V* record, const size_t* items, V& status, Scratch& scratch) const;

 private:
  enum Row : size_t { kScale, kStatus, kMethod };

  V whiten_distortion(const Source* sources, C* H, V noise_var, V* record) const;
  void unit_priors(const V* llrs, V* prior, Scratch scratch) const;

  const Method& method_;
  const Problem& problem_;
  const Whitener whitener_;
  const Distortion distortion_{method_.n_tx, method_.n_rx};
  const size_t whitener_row_, distortion_row_;
  const cfloat inverse_gain_ = 1.0f / method_.alphabet.gain;
  const float inverse_size_ = std::abs(inverse_gain_);
};

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
