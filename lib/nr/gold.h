// The pseudo-random sequence c(n) of TS 38.211, 5.2.1, which scrambles data and makes the DM-RS.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <vector>

namespace mimodet {

class GoldSequence {
 public:
  GoldSequence(uint32_t c_init, size_t length) : pieces_(length / kStep + 1 + kSpare) {
    // Bit i of a register is x(n + i). The taps reach 3 bits ahead, so 16 steps go at once.
    uint32_t x1 = 1, x2 = c_init & 0x7FFFFFFF;
    const auto next = [&]() {
      const auto piece = static_cast<uint16_t>(x1 ^ x2);
      x1 = x1 >> kStep | ((x1 ^ x1 >> 3) & 0xFFFF) << (31 - kStep);
      x2 = x2 >> kStep | ((x2 ^ x2 >> 1 ^ x2 >> 2 ^ x2 >> 3) & 0xFFFF) << (31 - kStep);
      return piece;
    };
    for (size_t n = 0; n < kDiscarded; n += kStep) next();
    for (uint16_t& piece : pieces_) piece = next();
  }

  // c(n) in the lowest bit, and the 16 that follow it above. n is at most the length.
  uint32_t from(size_t n) const {
    uint32_t two;
    std::memcpy(&two, &pieces_[n / kStep], sizeof two);
    return two >> n % kStep;
  }

 private:
  static constexpr size_t kStep = 16, kSpare = 1, kDiscarded = 1600;  // the last is N_C

  std::vector<uint16_t> pieces_;
};

}  // namespace mimodet
