// The CRCs of TS 38.212, 5.1, on bytes whose most significant bit comes first.
#pragma once

#include <cstddef>
#include <cstdint>

namespace mimodet {

class Crc {
 public:
  // The polynomial is given without its highest term.
  constexpr Crc(size_t bits, uint32_t polynomial) : bytes(bits / 8) {
    for (uint32_t byte = 0; byte < 256; ++byte) {
      uint32_t rest = byte << 24;
      for (auto& table : tables_) {
        for (int bit = 0; bit < 8; ++bit)
          rest = rest << 1 ^ (rest >> 31) * (polynomial << (32 - bits));
        table[byte] = rest;
      }
    }
  }

  // Writes the CRC of `count` bytes after them.
  void attach(uint8_t* data, size_t count) const {
    const uint32_t rest = remainder(data, count);
    for (size_t i = 0; i < bytes; ++i) data[count + i] = static_cast<uint8_t>(rest >> (24 - 8 * i));
  }

  // `count` includes the CRC.
  bool passes(const uint8_t* data, size_t count) const { return remainder(data, count) == 0; }

  const size_t bytes;

 private:
  // In the top bits. tables_[i] has the remainders of a byte that i zero bytes follow.
  uint32_t remainder(const uint8_t* data, size_t count) const {
    uint32_t rest = 0;
    for (; count >= 4; data += 4, count -= 4) {
      rest = tables_[3][rest >> 24 ^ data[0]] ^ tables_[2][(rest >> 16 & 0xFF) ^ data[1]] ^
             tables_[1][(rest >> 8 & 0xFF) ^ data[2]] ^ tables_[0][(rest & 0xFF) ^ data[3]];
    }
    for (; count > 0; ++data, --count) rest = rest << 8 ^ tables_[0][rest >> 24 ^ *data];
    return rest;
  }

  uint32_t tables_[4][256] = {};
};

inline constexpr Crc kCrc24A(24, 0x864CFB), kCrc24B(24, 0x800063), kCrc16(16, 0x1021);

}  // namespace mimodet
