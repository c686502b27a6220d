// The UL-SCH of a code block at a time: CRC, LDPC, bit selection, interleaving and scrambling.
#define HWY_TARGET_INCLUDE "nr/ulsch.cc"
#include <hwy/foreach_target.h>

#include <array>
#include <cstring>
#include "nr/gold.h"
#include "nr/interleaver-inl.h"
#include "nr/ulsch.h"
#include "simd/scratch.h"
#include "simd/targets.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

namespace {

using Bytes = hn::ScalableTag<uint8_t>;
constexpr size_t kBytes = hn::MaxLanes(Bytes());
constexpr float kLargestLlr = 1e4f;  // far beyond the decoder's range, and sums of it stay exact

// A product with this moves the 8 bits of a byte to 8 bytes, or back, the highest bit first.
constexpr uint64_t kSpread = 0x8040201008040201;

HWY_INLINE void unpack(const uint8_t* bytes, size_t count, uint8_t* bits) {
  for (size_t i = 0; i < count; ++i) {
    const uint64_t eight = bytes[i] * kSpread >> 7 & 0x0101010101010101;
    std::memcpy(bits + 8 * i, &eight, 8);
  }
}

HWY_INLINE void pack(const uint8_t* bits, size_t count, uint8_t* bytes) {
  for (size_t i = 0; i < count; ++i) {
    uint64_t eight;
    std::memcpy(&eight, bits + 8 * i, 8);
    bytes[i] = static_cast<uint8_t>(eight * kSpread >> 56);
  }
}

constexpr std::array<uint8_t, 256> kReversed = [] {
  std::array<uint8_t, 256> table = {};
  for (size_t i = 1; i < 256; ++i) table[i] = static_cast<uint8_t>(table[i / 2] >> 1 | i << 7);
  return table;
}();

Scratch scratch_memory() {
  thread_local Pool pool;
  return Scratch(pool);
}

// Code block CRC attachment and LDPC encoding (5.2.2 and 5.3.2), with a byte for each bit.
class Encoder {
 public:
  Encoder(const Ulsch& ulsch, Scratch& scratch)
      : u_(ulsch),
        z_(ulsch.z),
        columns_(ulsch.length_in_use() / z_),
        stride_(2 * z_ + 2 * kBytes),
        block_(scratch.take<uint8_t>(ulsch.block_bytes())),
        word_(scratch.take<uint8_t>(columns_ * z_ + kBytes)),
        doubled_(scratch.take<uint8_t>(columns_ * stride_)) {}

  // Returns the word of code block r, as far as it is in use.
  const uint8_t* word(const uint8_t* message, size_t r) {
    const size_t first_parity = u_.systematic_columns, segment = u_.segment_bytes();
    std::copy_n(message + r * segment, segment, block_);
    if (u_.code_blocks > 1) kCrc24B.attach(block_, segment);
    unpack(block_, u_.block_bytes(), word_);
    std::fill(word_ + 8 * u_.block_bytes(), word_ + first_parity * z_, 0);
    for (size_t column = 0; column < first_parity; ++column) keep(column);

    // In the sum of the core's rows, all parity blocks cancel but one of the first parity column.
    // That column has two equal shifts and a third, which their exclusive or picks out.
    const Ldpc::Block *begin = u_.graph.data(), *end = begin;
    uint32_t shift = 0;
    for (; end->row < Ulsch::kCoreRows; ++end)
      shift ^= end->column == first_parity ? end->shift : 0;
    solve(begin, end, first_parity);
    std::memcpy(word_ + first_parity * z_, doubled_ + first_parity * stride_ + z_ - shift, z_);
    keep(first_parity);

    // Each row now has one unknown column at most: its last, which is not shifted.
    const Ldpc::Block* const last = begin + u_.graph.size();
    for (size_t column = first_parity + 1; column < columns_ && begin < last; begin = end) {
      for (end = begin; end < last && end->row == begin->row;) ++end;
      if (end[-1].column == column) solve(begin, end, column++);
    }
    return word_;
  }

 private:
  // A column is kept twice in a row, so that any shift of it can be read straight through.
  void keep(size_t column) {
    for (const size_t at : {size_t{0}, z_}) {
      for (size_t i = 0; i < z_; i += kBytes) {
        hn::StoreU(hn::LoadU(Bytes(), word_ + column * z_ + i), Bytes(),
                   doubled_ + column * stride_ + at + i);
      }
    }
  }

  // Sets `column` to the sum of those blocks that lie to the left of it.
  void solve(const Ldpc::Block* begin, const Ldpc::Block* end, size_t column) {
    for (size_t i = 0; i < z_; i += kBytes) {
      auto sum = hn::Zero(Bytes());
      for (const Ldpc::Block* block = begin; block < end; ++block) {
        if (block->column >= column) continue;
        sum =
            hn::Xor(sum, hn::LoadU(Bytes(), doubled_ + block->column * stride_ + block->shift + i));
      }
      hn::StoreU(sum, Bytes(), word_ + column * z_ + i);
    }
    keep(column);
  }

  const Ulsch& u_;
  const size_t z_, columns_, stride_;
  uint8_t *const block_, *const word_, *const doubled_;
};

// Calls body(i, flip) for each vector of `count` LLRs, the first of which is bit `first` of the
// transmission. `flip` has the sign bit where the scrambling sequence is 1.
template <class Body>
HWY_INLINE void for_scrambled(const GoldSequence& c, size_t first, size_t count, Body&& body) {
  const I to_sign = integer(31) - hn::Iota(Ints(), 0);
  for (size_t i = 0; i < count; i += kLanes) {
    const I bits = integer(c.from(first + i) & 0xFFFF) << to_sign;
    body(i, hn::And(hn::BitCast(Floats(), bits), hn::SignBit(Floats())));
  }
}

// The LLRs from i on, of `count`. NaN becomes 0, so that it cannot spoil a HARQ buffer.
HWY_INLINE V read_llrs(const float* llrs, size_t i, size_t count) {
  float tail[kLanes] = {};
  if (i + kLanes > count) std::copy(llrs + i, llrs + count, tail);
  const V x = hn::LoadU(Floats(), i + kLanes > count ? tail : llrs + i);
  return where(hn::Abs(x) > 0.0f, clamp(x, -kLargestLlr, kLargestLlr), zero());
}

HWY_INLINE void add(const float* a, const float* b, size_t count, float* sum) {
  size_t i = 0;
  for (; i + kLanes <= count; i += kLanes) {
    hn::StoreU(hn::LoadU(Floats(), a + i) + hn::LoadU(Floats(), b + i), Floats(), sum + i);
  }
  for (; i < count; ++i) sum[i] = a[i] + b[i];
}

// The code of a word's first `length` bits. Each row after the core brings one more column.
Ldpc code_in_use(const Ulsch& u, size_t length) {
  const size_t rows = length / u.z - u.systematic_columns;
  const auto end = std::partition_point(u.graph.begin(), u.graph.end(),
                                        [rows](const Ldpc::Block& b) { return b.row < rows; });
  return Ldpc(length, u.systematic_columns * u.z, u.z, {u.graph.begin(), end});
}

// Noise passes a CRC of 16 bits once in 65536 tries, and a receiver tries in every pass. The core
// parity of such a message differs from the decoder's in half its bits, and a right one's in few.
bool has_core_parity(const Ulsch& u, const uint8_t* message, size_t r, const uint8_t* bits,
                     Encoder& encoder) {
  const uint8_t* word = encoder.word(message, r);
  const size_t first = u.systematic_columns * u.z, count = Ulsch::kCoreRows * u.z;
  size_t wrong = 0;
  for (size_t i = first; i < first + count; ++i) wrong += word[i] != bits[i];
  return 4 * wrong < count;
}

}  // namespace

void encode_ulsch(const Ulsch& u, const uint8_t* payload, uint32_t c_init, uint8_t* labels) {
  Scratch scratch = scratch_memory();
  Encoder encoder(u, scratch);
  uint8_t* message = scratch.take<uint8_t>(u.message_bytes());
  uint8_t* e = scratch.take<uint8_t>(u.most_bits() + kBytes);
  uint8_t* f = scratch.take<uint8_t>(u.most_bits() + kBytes);
  std::copy_n(payload, u.tb_size, message);
  u.crc().attach(message, u.tb_size);
  const GoldSequence c(c_init, u.coded_bits());
  const size_t q = u.bits_per_symbol;

  for (size_t r = 0; r < u.code_blocks; ++r) {
    const size_t first = u.first_symbol(r), symbols = u.symbols(r);
    const uint8_t* word = encoder.word(message, r);
    u.for_each_run(symbols * q, [&](size_t at, size_t to, size_t count) {
      std::memcpy(e + to, word + at, count);
    });
    for (size_t j = 0; j < symbols; j += kBytes) {  // interleaving: symbol j has e[i E / Q + j]
      auto label = hn::Zero(Bytes());
      for (size_t i = 0; i < q; ++i)
        label = label + label + hn::LoadU(Bytes(), e + i * symbols + j);
      hn::StoreU(label, Bytes(), f + j);
    }
    for (size_t j = 0; j < symbols; ++j) {
      const int scrambling = kReversed[c.from((first + j) * q) & 0xFF] >> (8 - q);
      labels[first + j] = static_cast<uint8_t>(f[j] ^ scrambling);
    }
  }
}

bool decode_ulsch(const Ulsch& u, const Ulsch::Reception& in, uint32_t c_init, size_t iterations,
                  const std::string& target) {
  Scratch scratch = scratch_memory();
  float* e = scratch.take<float>(u.most_bits() + kLanes);
  float* spare = scratch.take<float>(u.most_bits());
  uint8_t* bits = scratch.take<uint8_t>(in.length);
  uint8_t* block = scratch.take<uint8_t>(u.block_bytes());
  const GoldSequence c(c_init, u.coded_bits());
  const Ldpc code = code_in_use(u, in.length);
  Encoder encoder(u, scratch);
  const size_t q = u.bits_per_symbol, size = u.block_bytes();

  for (size_t r = 0; r < u.code_blocks; ++r) {
    if (in.passed[r]) continue;
    const size_t first = u.first_symbol(r) * q, count = u.symbols(r) * q;
    for_scrambled(c, first, count, [&](size_t i, V flip) HWY_ATTR {
      hn::StoreU(hn::Xor(read_llrs(in.llrs + first, i, count), flip), Floats(), e + i);
    });
    deinterleave(q, count, e, spare);
    float* soft = in.soft + r * in.length;
    std::fill(std::copy_n(in.earlier + r * in.earlier_length, in.earlier_length, soft),
              soft + in.length, 0.0f);
    u.for_each_run(count, [&](size_t at, size_t from, size_t length)
                              HWY_ATTR { add(soft + at, e + from, length, soft + at); });
    std::fill(soft + 8 * size, soft + u.systematic_columns * u.z, -kLargestLlr);

    uint8_t valid;
    Ldpc::Batch batch = {};
    batch.words = 1, batch.iterations = iterations, batch.calibrated = true;
    batch.llrs = soft, batch.bits = bits, batch.valid = &valid;
    batch.extrinsic = in.extrinsic + r * in.length;
    code.decode(batch, target);
    pack(bits, size, block);
    // Bits of which nothing is known come out as zeros, and zeros pass every CRC.
    if (!valid && std::all_of(block, block + size, [](uint8_t byte) { return byte == 0; }))
      continue;
    in.passed[r] = (u.code_blocks > 1 ? kCrc24B : u.crc()).passes(block, size);
    std::copy_n(block, u.segment_bytes(), in.message + r * u.segment_bytes());
    if (in.passed[r] && !valid) in.passed[r] = has_core_parity(u, in.message, r, bits, encoder);
  }
  return std::count(in.passed, in.passed + u.code_blocks, 0) == 0 &&
         u.crc().passes(in.message, u.message_bytes());
}

void ulsch_priors(const Ulsch& u, const Ulsch::Reception& in, uint32_t c_init, float* priors) {
  Scratch scratch = scratch_memory();
  Encoder encoder(u, scratch);
  float* e = scratch.take<float>(u.most_bits() + kLanes);
  float* spare = scratch.take<float>(u.most_bits());
  const GoldSequence c(c_init, u.coded_bits());
  const size_t q = u.bits_per_symbol;

  for (size_t r = 0; r < u.code_blocks; ++r) {
    const size_t first = u.first_symbol(r) * q, count = u.symbols(r) * q, row = r * in.length;
    const uint8_t* word = in.passed[r] ? encoder.word(in.message, r) : nullptr;
    u.for_each_run(count, [&](size_t at, size_t to, size_t length) HWY_ATTR {
      if (!word) return add(in.soft + row + at, in.extrinsic + row + at, length, e + to);
      for (size_t i = 0; i < length; i += kLanes) {
        const I bit = hn::PromoteTo(Ints(), hn::LoadU(hn::Rebind<uint8_t, Ints>(), word + at + i));
        const V prior = 2 * Ulsch::kCertain * hn::ConvertTo(Floats(), bit) - Ulsch::kCertain;
        hn::StoreU(prior, Floats(), e + to + i);
      }
    });
    interleave(q, count, e, spare);
    for_scrambled(c, first, count, [&](size_t i, V flip) HWY_ATTR {
      const V own = word ? zero() : read_llrs(in.llrs + first, i, count);
      const V prior = hn::Xor(hn::LoadU(Floats(), e + i), flip) - own;
      hn::StoreU(clamp(prior, -Ulsch::kCertain, Ulsch::kCertain), Floats(), e + i);
    });
    std::copy_n(e, count, priors + first);
  }
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet {

HWY_EXPORT(encode_ulsch);
HWY_EXPORT(decode_ulsch);
HWY_EXPORT(ulsch_priors);

void Ulsch::encode(const uint8_t* payload, uint32_t c_init, uint8_t* labels,
                   const std::string& target) const {
  for_target(HWY_DISPATCH_TABLE(encode_ulsch), target)(*this, payload, c_init, labels);
}

bool Ulsch::decode(const Reception& reception, uint32_t c_init, size_t iterations,
                   const std::string& target) const {
  return for_target(HWY_DISPATCH_TABLE(decode_ulsch), target)(*this, reception, c_init, iterations,
                                                              target);
}

void Ulsch::priors(const Reception& reception, uint32_t c_init, float* priors,
                   const std::string& target) const {
  for_target(HWY_DISPATCH_TABLE(ulsch_priors), target)(*this, reception, c_init, priors);
}

}  // namespace mimodet
#endif
