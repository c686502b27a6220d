// Gaussian noise for simulations, in which NumPy's would cost more than detection.
#if defined(MIMODET_GAUSSIAN_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_GAUSSIAN_INL_H
#undef MIMODET_GAUSSIAN_INL_H
#else
#define MIMODET_GAUSSIAN_INL_H
#endif

#include <cstring>
#include "core/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

// make_gaussian() for one target.
void to_gaussians(uint32_t* words, size_t pairs);

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
