// From the LLRs of a PPDU's Data field to its octets (IEEE 802.11-2020, 17.3.5 and 19.3.11).
#pragma once

#include "codes/ldpc.h"
#include "codes/viterbi.h"

namespace mimodet::wifi {

constexpr size_t kServiceOctets = 2;

// One PPDU's code and sizes, by the standard's names. Where `ldpc` is null, the code is `bcc`.
struct DataField {
  const std::vector<int32_t>* places;  // where each of a symbol's coded bits is among its LLRs
  const Convolutional* bcc;
  const Ldpc* ldpc;
  size_t n_sym, n_pld, k, n_cw, n_shrt, n_punc, n_rep;

  size_t coded_bits() const { return n_sym * places->size(); }
  size_t octets() const { return n_pld / 8; }
};

struct Decoding {
  const float* llrs;  // (coded_bits), in a detector's order
  // (octets): SERVICE and the PSDU, descrambled. The first stays scrambled, which keeps the seed.
  uint8_t* octets;
  const uint8_t* known;  // (octets) or null: those that are right already, and stay
  // (coded_bits) or null, in a detector's order: what the decoder adds to each LLR. It is infinite
  // for the bits that follow from known octets, and for those of a valid LDPC codeword.
  float* feedback;
};

void decode(const DataField& field, const Decoding& job, const std::string& target);

}  // namespace mimodet::wifi
