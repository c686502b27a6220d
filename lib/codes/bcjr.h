// Soft output for the convolutional code, by the max-log form of the BCJR algorithm.
#pragma once

#include "codes/viterbi.h"

namespace mimodet {

// Replaces the code.coded_bits(k) LLRs of one word by their extrinsic LLRs.
void bcjr(const Convolutional& code, size_t k, float* llrs, const std::string& target);

}  // namespace mimodet
