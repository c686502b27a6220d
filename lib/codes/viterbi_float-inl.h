// The slower Viterbi decoder, which takes LLRs of any range.
#if defined(MIMODET_VITERBI_FLOAT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_VITERBI_FLOAT_INL_H
#undef MIMODET_VITERBI_FLOAT_INL_H
#else
#define MIMODET_VITERBI_FLOAT_INL_H
#endif

#include <hwy/highway.h>

#include "codes/viterbi.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

// Writes the k message bits of one word. `scale` brings its typical LLR to between 1 and 1000.
void viterbi_in_float(const Convolutional& code, size_t k, const float* llrs, float scale,
                      uint8_t* bits);

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
