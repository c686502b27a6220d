// Viterbi's algorithm, with the 64 states across the lanes, so that one word alone is fast.
//
// A step has to wait for the one before it. So two searches run side by side, one from each end
// of the word, and join in the middle at the state whose two metrics have the largest sum. That
// is still the most likely path. Read backwards, the code is one with mirrored generators.
// A long word is cut into halves that overlap, which makes four searches. Should the halves
// disagree where they meet, it is decoded again in one piece.
//
// This works in 16 bits. A word whose LLRs differ too widely for that goes to viterbi_float.cc.
#define HWY_TARGET_INCLUDE "codes/viterbi.cc"
#include <hwy/foreach_target.h>

#include <array>
#include "codes/fixed-inl.h"
#include "codes/viterbi.h"
#include "codes/viterbi_float-inl.h"
#include "simd/scratch.h"
#include "simd/targets.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

namespace {

constexpr size_t kMemory = Convolutional::kMemory, kStates = Convolutional::kStates;
constexpr size_t kVectors = kStates / kShorts;

// Metrics lie within 24 LLRs of each other, and move by 2 in a step. With these two numbers they
// stay below 58 * 511, which fits 16 bits.
constexpr int kLargestLlr = 511;
constexpr size_t kStepsPerLowering = 16;
constexpr int kImpossible = -32 * kLargestLlr;
// Where the strongest LLR that the code could do without is put, give or take an octave.
constexpr float kTypicalLlr = 32;
constexpr size_t kHalvedFrom = 16;  // lead-ins; in a shorter word the overlap eats the gain

constexpr unsigned mirror(unsigned x, size_t width) {
  unsigned y = 0;
  for (size_t i = 0; i < width; ++i) y = y << 1 | (x >> i & 1);
  return y;
}

// A state is the last six bits, with the newest on top. States 2j and 2j + 1 lead to j and j + 32.
// With a step's LLRs a and b, the branch from 2j to j gains a + b or a - b, times a sign. Changing
// either of its ends flips that sign.
struct Branches {
  int16_t sign[kStates / 2] = {};
  int16_t bytes[kStates / 2] = {};  // which two of the four in (a + b, a - b)

  constexpr Branches(unsigned generator_a, unsigned generator_b) {
    for (unsigned j = 0; j < kStates / 2; ++j) {
      const int a = __builtin_parity(2 * j & generator_a),
                b = __builtin_parity(2 * j & generator_b);
      sign[j] = a ? 1 : -1;
      bytes[j] = a == b ? 0x0100 : 0x0302;
    }
  }

  HWY_INLINE S gain(const int16_t* sums, size_t j) const {
#if HWY_TARGET == HWY_SCALAR
    return shorts(sign[j] * sums[bytes[j] / 0x0302]);
#else
    int32_t both;
    std::memcpy(&both, sums, sizeof both);
    const S everywhere = hn::BitCast(Shorts(), hn::Set(Ints(), both));
    return load(sign + j) * hn::TableLookupBytes(everywhere, load(bytes + j));
#endif
  }
};

constexpr auto kMirrored = [] {
  std::array<uint8_t, kStates> states{};
  for (unsigned s = 0; s < kStates; ++s) states[s] = static_cast<uint8_t>(mirror(s, kMemory));
  return states;
}();

constexpr unsigned kA = Convolutional::kGeneratorA, kB = Convolutional::kGeneratorB;
constexpr Branches kForwards(kA, kB), kBackwards(mirror(kA, 7), mirror(kB, 7));

struct Search {
  S metric[kVectors];

  HWY_INLINE void start(bool from_zero) {
    int16_t first[kStates] = {};
    if (from_zero) std::fill(first + 1, first + kStates, kImpossible);
    MIMODET_UNROLL for (size_t v = 0; v < kVectors; ++v) metric[v] = load(first + v * kShorts);
  }

  // Takes a step's (a + b, a - b). Bit s of `choices` says whether state s came from an odd one.
  HWY_INLINE void step(const Branches& branches, const int16_t* sums, uint64_t* choices) {
    S next[kVectors];
    if constexpr (kShorts < 8) *choices = 0;
    const auto choose = [&](size_t v, S from_even, S from_odd) HWY_ATTR
        __attribute__((always_inline)) {
          next[v] = hn::Max(from_even, from_odd);
#if HWY_TARGET == HWY_SCALAR
          *choices |= uint64_t{hn::AllTrue(Shorts(), from_odd > from_even)} << v;
#else
          hn::StoreMaskBits(Shorts(), from_odd > from_even,
                            reinterpret_cast<uint8_t*>(choices) + v * kShorts / 8);
#endif
        };
    MIMODET_UNROLL for (size_t v = 0; v < kVectors / 2; ++v) {
#if HWY_TARGET == HWY_SCALAR
      const S even = metric[2 * v], odd = metric[2 * v + 1];
#else
      const S even = hn::ConcatEven(Shorts(), metric[2 * v + 1], metric[2 * v]);
      const S odd = hn::ConcatOdd(Shorts(), metric[2 * v + 1], metric[2 * v]);
#endif
      const S gain = branches.gain(sums, v * kShorts);
      choose(v, even + gain, odd - gain);
      choose(v + kVectors / 2, even - gain, odd + gain);
    }
    MIMODET_UNROLL for (size_t v = 0; v < kVectors; ++v) metric[v] = next[v];
  }

  HWY_INLINE S level() const { return shorts(hn::GetLane(metric[0])); }

  HWY_INLINE void lower(S by) { MIMODET_UNROLL for (S& m : metric) m = m - by; }

  HWY_INLINE void save(int16_t* to) const {
    MIMODET_UNROLL for (size_t v = 0; v < kVectors; ++v) store(metric[v], to + v * kShorts);
  }
};

// The search leaves memory idle, so the next word's LLRs are brought into the cache meanwhile.
struct Prefetcher {
  const float* llrs;
  size_t left;

  HWY_INLINE void advance(size_t count) {
    constexpr size_t kLine = 64 / sizeof(float);
    for (; count >= kLine && left >= kLine; count -= kLine, left -= kLine, llrs += kLine) {
      __builtin_prefetch(llrs, 0, 2);
    }
  }
};

// Some steps of a word, with the room to decode them.
struct Stretch {
  const int16_t* sums;
  bool starts_at_zero, ends_at_zero;
  uint64_t* choices;
  uint8_t* path;  // the bit sent in step t goes to path[kMemory + t]
};

HWY_INLINE unsigned best_state(const Search& ahead, const Search& back) {
  int16_t alpha[kStates], beta[kStates];
  ahead.save(alpha), back.save(beta);
  unsigned best = 0;  // a sum of metrics, made positive, and below it the state
  for (unsigned s = 0; s < kStates; ++s) {
    const auto sum = static_cast<unsigned>(alpha[s] + beta[kMirrored[s]] + (1 << 16));
    best = std::max(best, sum << kMemory | s);
  }
  return best % kStates;
}

// Takes one step outwards along the best path, and returns the bit that comes to light.
HWY_INLINE uint8_t follow(uint64_t choices, uint64_t& state) {
  const uint64_t bit = choices >> state % kStates & 1;
  state = 2 * state + bit;
  return static_cast<uint8_t>(bit);
}

// Decodes Count stretches of `steps` side by side: in from both ends, and out again.
template <size_t Count>
HWY_NOINLINE void decode_stretches(const Stretch* given, size_t steps, Prefetcher& next_word) {
  const size_t middle = steps / 2, last = steps - 1;
  Stretch part[Count];
  Search ahead[Count], back[Count];
  MIMODET_UNROLL for (size_t i = 0; i < Count; ++i) {
    part[i] = given[i];
    ahead[i].start(part[i].starts_at_zero), back[i].start(part[i].ends_at_zero);
  }
  const auto step_all = [&](size_t t) HWY_ATTR __attribute__((always_inline)) {
    MIMODET_UNROLL for (size_t i = 0; i < Count; ++i) {
      ahead[i].step(kForwards, part[i].sums + 2 * t, part[i].choices + t);
      back[i].step(kBackwards, part[i].sums + 2 * (last - t), part[i].choices + last - t);
    }
  };
  for (size_t t = 0; t < middle;) {
    for (const size_t end = std::min(t + kStepsPerLowering, middle) - 1; t < end; ++t) step_all(t);
    next_word.advance(4 * Count * kStepsPerLowering);
    S levels[Count][2];  // read a step early, so that nothing waits for them
    MIMODET_UNROLL for (size_t i = 0; i < Count; ++i) {
      levels[i][0] = ahead[i].level(), levels[i][1] = back[i].level();
    }
    step_all(t++);
    MIMODET_UNROLL for (size_t i = 0; i < Count; ++i) {
      ahead[i].lower(levels[i][0]), back[i].lower(levels[i][1]);
    }
  }

  uint64_t early[Count], late[Count];
  MIMODET_UNROLL for (size_t i = 0; i < Count; ++i) {
    if (steps % 2) back[i].step(kBackwards, part[i].sums + 2 * middle, part[i].choices + middle);
    early[i] = best_state(ahead[i], back[i]), late[i] = kMirrored[early[i]];
    for (size_t bit = 0; bit < kMemory; ++bit) part[i].path[middle + bit] = early[i] >> bit & 1;
  }
  for (size_t t = middle, u = middle; t-- > 0; ++u) {
    MIMODET_UNROLL for (size_t i = 0; i < Count; ++i) {
      part[i].path[t] = follow(part[i].choices[t], early[i]);
      part[i].path[kMemory + u] = follow(part[i].choices[u], late[i]);
    }
  }
  MIMODET_UNROLL for (size_t i = 0; i < Count; ++i) {
    if (steps % 2) part[i].path[kMemory + last] = follow(part[i].choices[last], late[i]);
  }
}

// Spreads received values over their places, with 0 for the punctured ones, a run at a time.
class Depuncturer {
 public:
  static constexpr size_t kRun = 8;  // places; it reads and writes less than this past the ends

  explicit Depuncturer(const std::vector<bool>& sent) {
    for (size_t place = 0; place == 0 || place % sent.size();) {
      Run& run = runs_.emplace_back();
      for (uint16_t& bytes : run.bytes) {
        const bool is_sent = sent[place++ % sent.size()];
        bytes = is_sent ? static_cast<uint16_t>(0x0100 + 0x0202 * run.taken++) : kZero;
      }
    }
  }

  void spread(const int16_t* received, size_t count, int16_t* pairs) const {
    for (const int16_t* const end = pairs + count; pairs < end;) {
      for (auto run = runs_.begin(); run != runs_.end() && pairs < end; ++run, pairs += kRun) {
#if HWY_TARGET == HWY_SCALAR
        for (size_t i = 0; i < kRun; ++i) pairs[i] = run->bytes[i] == kZero ? 0 : *received++;
#else
        const hn::CappedTag<int16_t, kRun> d;
        const auto bytes = hn::LoadU(d, reinterpret_cast<const int16_t*>(run->bytes));
        hn::StoreU(hn::TableLookupBytesOr0(hn::LoadU(d, received), bytes), d, pairs);
        received += run->taken;
#endif
      }
    }
  }

 private:
  static constexpr uint16_t kZero = 0x8080;
  struct Run {
    uint16_t bytes[kRun];  // for each place, the two bytes of the received that it gets
    size_t taken = 0;
  };
  std::vector<Run> runs_;
};

// Turns each (a, b) into (a + b, a - b).
void add_and_subtract(int16_t* pairs, size_t steps) {
  size_t i = 0;
#if HWY_TARGET != HWY_SCALAR
  for (; i + kShorts <= 2 * steps; i += kShorts) {
    const S ab = load(pairs + i), ba = hn::Reverse2(Shorts(), ab);
    store(hn::OddEven(ba - ab, ab + ba), pairs + i);
  }
#endif
  for (; i < 2 * steps; i += 2) {
    const int a = pairs[i], b = pairs[i + 1];
    pairs[i] = static_cast<int16_t>(a + b), pairs[i + 1] = static_cast<int16_t>(a - b);
  }
}

// Whether rounding and clipping are unlikely to change a decision. They can where the LLRs between
// two paths are nearly all rounded coarsely, or nearly all clipped: in a stretch that is much
// weaker or stronger than the rest, or anywhere if coarse ones are common.
bool fits_16_bits(const int16_t* llrs, size_t count, double spare) {
  constexpr int kFine = 4;
  constexpr size_t kWindow = 32, kMostCoarse = 9, kMostClipped = 23;  // in a window
  size_t all_coarse = 0;
  bool fits = true;
  for (size_t first = 0; first < count; first += kWindow) {
    int16_t tail[kWindow];
    const int16_t* window = llrs + first;
    if (count - first < kWindow) {
      std::fill(std::copy_n(window, count - first, tail), tail + kWindow, 0);
      window = tail;
    }
    size_t coarse = 0, clipped = 0;
    for (size_t i = 0; i < kWindow; i += kShorts) {
      const S size = hn::Abs(load(window + i));
      coarse += hn::CountTrue(Shorts(), hn::And(size > shorts(0), size < shorts(kFine)));
      clipped += hn::CountTrue(Shorts(), size == shorts(kLargestLlr));
    }
    fits &= coarse <= kMostCoarse && clipped <= kMostClipped;
    all_coarse += coarse;
  }
  return fits && static_cast<double>(all_coarse) <= 0.3 * spare * static_cast<double>(count);
}

}  // namespace

void decode_words(const Convolutional& code, size_t k, size_t words, const float* llrs,
                  uint8_t* bits) {
  const size_t n = code.coded_bits(k), steps = code.steps(k);
  const double spare = code.spare();
  const size_t lead_in = code.lead_in();
  const size_t lead = code.tail_biting ? lead_in : 0, all = steps + 2 * lead;
  const bool punctured = code.kept() < code.sent.size(), halved = steps >= kHalvedFrom * lead_in;
  const size_t length = halved ? (all + 1) / 2 + lead_in : all, second = all - length;

  const Depuncturer depuncturer(code.sent);
  constexpr size_t kOverrun = std::max(kLanes, Depuncturer::kRun);
  const auto padded = allocate<int16_t>(2 * all + kOverrun);
  const auto received = allocate<int16_t>(punctured ? n + kOverrun : 0);
  const auto choices = allocate<uint64_t>((1 + halved) * length + 1);
  const auto paths = allocate<uint8_t>(2 * (kMemory + length));
  int16_t* pairs = padded.get() + 2 * lead;
  const bool terminated = !code.tail_biting;
  const Stretch whole{padded.get(), terminated, terminated, choices.get(), paths.get()};
  const Stretch halves[] = {{padded.get(), terminated, false, choices.get(), paths.get()},
                            {padded.get() + 2 * second, false, terminated, choices.get() + length,
                             paths.get() + kMemory + length}};
  const size_t cut = steps / 2;
  const uint8_t* message = paths.get() + kMemory + lead;

  for (size_t word = 0; word < words; ++word, llrs += n, bits += k) {
    const float scale = kTypicalLlr / typical_size(llrs, n, spare, 0);
    int16_t* const quantised = punctured ? received.get() : pairs;
    quantise(llrs, n, scale, kLargestLlr, quantised);
    if (!fits_16_bits(quantised, n, spare)) {
      viterbi_in_float(code, k, llrs, scale, bits);
      continue;
    }
    if (punctured) depuncturer.spread(received.get(), 2 * steps, pairs);
    add_and_subtract(pairs, steps);
    for (size_t done = 0; done < 2 * lead; done += 2 * steps) {  // the word, round and round
      const size_t size = std::min(2 * steps, 2 * lead - done);
      std::copy_n(pairs, size, pairs + 2 * steps + done);
      std::copy_n(pairs + 2 * steps - size, size, pairs - done - size);
    }
    Prefetcher next_word{llrs + n, word + 1 < words ? n : 0};
    if (halved) {
      constexpr size_t kAtOnce = kVectors == 2 ? 2 : 1;  // narrower targets lack the registers
      for (size_t i = 0; i < 2; i += kAtOnce)
        decode_stretches<kAtOnce>(halves + i, length, next_word);
      const uint8_t* rest = halves[1].path + kMemory + lead + cut - second;
      if (std::memcmp(message + cut - lead_in / 2, rest - lead_in / 2, lead_in) == 0) {
        std::copy_n(rest, k - cut, std::copy_n(message, cut, bits));
        continue;
      }
    }
    decode_stretches<1>(&whole, all, next_word);
    std::copy_n(message, k, bits);
  }
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet {

HWY_EXPORT(decode_words);

void viterbi(const Convolutional& code, size_t k, size_t words, const float* llrs, uint8_t* bits,
             const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(decode_words), target)(code, k, words, llrs, bits);
}

}  // namespace mimodet
#endif
