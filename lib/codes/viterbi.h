// Viterbi's decoder for the K = 7 code with the generators 133 and 171 (octal).
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace mimodet {

struct Convolutional {
  static constexpr size_t kMemory = 6, kStates = 1 << kMemory;
  static constexpr unsigned kGeneratorA = 0133, kGeneratorB = 0171;

  std::vector<bool> sent;  // which of A0 B0 A1 B1 ... are sent, over one period
  bool tail_biting;        // or else kMemory zeros follow the message

  size_t steps(size_t k) const { return tail_biting ? k : k + kMemory; }

  size_t kept() const { return static_cast<size_t>(std::count(sent.begin(), sent.end(), true)); }

  // 1 - rate: the share of the bits that the code could do without.
  double spare() const {
    return 1 - 0.5 * static_cast<double>(sent.size()) / static_cast<double>(kept());
  }

  // The steps that a search takes from an unknown state before it counts. They are over twice the
  // usual depth of a traceback, which is 3 * kMemory / (1 - rate).
  size_t lead_in() const { return static_cast<size_t>(8 * kMemory / spare()); }

  size_t coded_bits(size_t k) const {
    const size_t all = 2 * steps(k);
    size_t n = 0;
    for (size_t i = 0; i < sent.size(); ++i) {
      if (sent[i]) n += all / sent.size() + (i < all % sent.size());
    }
    return n;
  }
};

// Writes k message bits for each of `words` rows of code.coded_bits(k) LLRs.
void viterbi(const Convolutional& code, size_t k, size_t words, const float* llrs, uint8_t* bits,
             const std::string& target);

}  // namespace mimodet
