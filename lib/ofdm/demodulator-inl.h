// OFDM demodulation: takes an FFT window for each lane, removes the CFO, and transforms.
#if defined(MIMODET_OFDM_DEMODULATOR_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_OFDM_DEMODULATOR_INL_H
#undef MIMODET_OFDM_DEMODULATOR_INL_H
#else
#define MIMODET_OFDM_DEMODULATOR_INL_H
#endif

#include "ofdm/waves-inl.h"
#include "simd/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::ofdm::HWY_NAMESPACE {

struct Window {
  double start;   // an index of the samples, with a fraction. Outside them there are zeros.
  double cycles;  // the phase to take off there
  double cfo;     // in cycles per sample
};

// A frame's phase and its clock's drift are 0 at `start`.
struct Timing {
  double start, cfo, sfo = 0;

  Window at(double offset) const {
    const double late = offset * (1 + sfo);
    return {start + late, late * cfo, cfo};
  }
};

// Call `aim`, and then `transform` and `pick` for each antenna.
class Demodulator {
 public:
  Demodulator(Antennas<const cfloat> y, size_t fft_len);

  void aim(const Window* windows);
  void aim(const Timing* timings, double offset);
  void transform(size_t antenna);
  // A subcarrier has the noise power of a sample.
  void pick(const std::vector<int32_t>& subcarriers, C* to, size_t stride = 1) const;
  // The windows in the lanes are too many to follow for the processor's own prefetching.
  void prefetch(size_t antenna, double start, size_t count) const;

 private:
  const Antennas<const cfloat> y_;
  const size_t N_;
  const Fft fft_;
  const hwy::AlignedFreeUniquePtr<C[]> memory_ = allocate<C>(3 * N_);
  C *const x_ = memory_.get(), *const mixer_ = x_ + N_, *const ramp_ = mixer_ + N_;
  std::vector<cfloat> spare_ = std::vector<cfloat>(kLanes * N_);
  ptrdiff_t starts_[kLanes];
  bool whole_samples_;
};

}  // namespace mimodet::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
