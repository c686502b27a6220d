#include "wifi/mpdus.h"

#include "mimodet/alphabet.h"

namespace mimodet::wifi {

namespace {

constexpr size_t kDelimiter = 4, kFcs = 4;  // octets
constexpr uint8_t kSignature = 0x4E;

// The CRC-32 of 9.2.4.8. tables[i] has the remainders of an octet that i zero octets follow.
struct Fcs {
  static constexpr uint32_t kResidue = 0xDEBB20E3;  // of any octets that end in their own FCS
  static constexpr size_t kAtOnce = 16;
  uint32_t tables[kAtOnce][256] = {};

  constexpr Fcs() {
    for (uint32_t octet = 0; octet < 256; ++octet) {
      uint32_t rest = octet;
      for (auto& table : tables) {
        for (int bit = 0; bit < 8; ++bit) rest = rest >> 1 ^ (rest & 1) * 0xEDB88320;
        table[octet] = rest;
      }
    }
  }

  bool passes(const uint8_t* mpdu, size_t length) const {
    uint32_t rest = 0xFFFFFFFF;
    size_t left = length;
    for (; left >= kAtOnce; left -= kAtOnce, mpdu += kAtOnce) {
      uint32_t next = 0;
#pragma GCC unroll 16
      for (size_t i = kAtOnce; i-- > 0;)
        next ^= tables[kAtOnce - 1 - i][uint8_t(mpdu[i] ^ (i < kFcs ? rest >> 8 * i : 0))];
      rest = next;
    }
    for (; left; --left) rest = rest >> 8 ^ tables[0][uint8_t(rest ^ *mpdu++)];
    return length > kFcs && rest == kResidue;
  }
};
constexpr Fcs kFcsCheck;

// x^8 + x^2 + x + 1, of a delimiter's first 16 bits.
uint8_t delimiter_crc(unsigned value) {
  unsigned rest = 0xFF;
  for (int bit = 0; bit < 16; ++bit) rest = rest >> 1 ^ ((rest ^ value >> bit) & 1) * 0xE0;
  return uint8_t(~rest);
}

}  // namespace

// A delimiter's length is believed only if its MPDU passes, since one in 256 damaged delimiters has
// the right CRC. Otherwise the search goes on four octets later.
Mpdus split(const uint8_t* psdu, size_t size, size_t longest, bool check_fcs) {
  Mpdus found;
  const auto take = [&](size_t offset, size_t length) {
    const bool good =
        offset + length <= size && (!check_fcs || kFcsCheck.passes(psdu + offset, length));
    if (good) found.spans.push_back({offset, length});
    found.whole &= good;
    return good;
  };
  if (!longest) return take(0, size), found;
  const size_t mask = (size_t{1} << bits_for(longest + 1)) - 1;
  for (size_t at = 0; at + kDelimiter <= size; at += kDelimiter) {
    const unsigned value = psdu[at] | psdu[at + 1] << 8;
    const size_t length = (value >> 4 | (value >> 2 & 3) << 12) & mask;
    if (psdu[at + 3] != kSignature || psdu[at + 2] != delimiter_crc(value)) {
      found.whole = false;
    } else if (length && take(at + kDelimiter, length)) {
      at += (length + kDelimiter - 1) / kDelimiter * kDelimiter;
    }
  }
  return found;
}

}  // namespace mimodet::wifi
