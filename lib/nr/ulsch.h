// One transmission of a transport block on the UL-SCH (TS 38.212, 6.2), with its scrambling.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "codes/ldpc.h"
#include "nr/crc.h"

namespace mimodet {

// A "message" is the transport block and its CRC, in bytes. A "word" is an LDPC codeword with its
// two punctured columns and its filler bits, so bit k of the circular buffer is its bit 2 z + k.
struct Ulsch {
  static constexpr size_t kCoreRows = 4;    // of the base graph: those that every code rate uses
  static constexpr float kCertain = 60.0f;  // the prior of a bit whose code block has passed

  // What the receiver holds of a transport block. LLRs are positive for 1.
  struct Reception {
    const float* llrs;          // (coded_bits()) of this transmission, scrambled
    const float* earlier;       // (code_blocks, earlier_length): the sum of earlier transmissions
    size_t earlier_length;      // 0 for a first transmission
    float *soft, *extrinsic;    // (code_blocks, length): the decoder's input, and what it added
    size_t length;              // whole columns, and at least length_in_use() and earlier_length
    uint8_t *passed, *message;  // the code blocks whose CRC holds, and their bytes
  };

  // `labels` gets the bits_per_symbol scrambled bits of each symbol, the first bit highest.
  void encode(const uint8_t* payload, uint32_t c_init, uint8_t* labels,
              const std::string& target) const;

  // Decodes the code blocks that have not passed. Tells whether the transport block has passed.
  bool decode(const Reception& reception, uint32_t c_init, size_t iterations,
              const std::string& target) const;

  // After decode: all that is known of each transmitted bit, apart from its own LLR.
  void priors(const Reception& reception, uint32_t c_init, float* priors,
              const std::string& target) const;

  const Crc& crc() const { return 8 * tb_size > 3824 ? kCrc24A : kCrc16; }
  size_t message_bytes() const { return tb_size + crc().bytes; }
  size_t segment_bytes() const { return message_bytes() / code_blocks; }
  size_t block_bytes() const { return segment_bytes() + (code_blocks > 1 ? kCrc24B.bytes : 0); }
  size_t coded_bits() const { return n_data * layers * bits_per_symbol; }  // G

  // Where code block r starts among the symbols. The longer blocks come last (5.4.2.1).
  size_t first_symbol(size_t r) const {
    const size_t shorter = code_blocks - n_data % code_blocks;
    return layers * (r * (n_data / code_blocks) + (r > shorter ? r - shorter : 0));
  }
  size_t symbols(size_t r) const { return first_symbol(r + 1) - first_symbol(r); }
  size_t most_bits() const { return symbols(code_blocks - 1) * bits_per_symbol; }

  // Bit selection (5.4.2.1): calls run(place in the word, place in the selection, count) for each
  // stretch of the `selected` bits. They go round the circular buffer and skip the filler bits.
  template <class Run>
  void for_each_run(size_t selected, Run&& run) const {
    const size_t fillers = 8 * block_bytes(), parity = systematic_columns * z, end = 2 * z + n_cb;
    for (size_t done = 0, at = 2 * z + k0; done < selected;) {
      if (at >= fillers && at < parity) at = parity;
      if (at >= end) at = 2 * z;
      const size_t count =
          std::min((at < fillers ? std::min(fillers, end) : end) - at, selected - done);
      run(at, done, count);
      at += count, done += count;
    }
  }

  // The length of the word up to the last column of which a bit is sent.
  size_t length_in_use() const {
    size_t length = (systematic_columns + kCoreRows) * z;
    for_each_run(most_bits(),
                 [&](size_t at, size_t, size_t count) { length = std::max(length, at + count); });
    return (length + z - 1) / z * z;
  }

  std::vector<Ldpc::Block> graph;  // the lifted base graph, sorted by row and column
  size_t z, systematic_columns;
  size_t tb_size, code_blocks;  // in bytes, and C
  size_t n_cb, k0;              // the circular buffer's length, and this redundancy version's start
  size_t n_data, layers, bits_per_symbol;
};

}  // namespace mimodet
