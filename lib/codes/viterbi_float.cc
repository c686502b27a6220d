// Viterbi's algorithm in float32, for the words whose LLRs span more than 16 bits can hold.
//
// A path's cost is the sum of the sizes of the LLRs that it contradicts. So a huge LLR adds nothing
// to the paths that agree with it, and the small ones beside it keep their precision.
#define HWY_TARGET_INCLUDE "codes/viterbi_float.cc"
#include <hwy/foreach_target.h>

#include "codes/viterbi_float-inl.h"
#include "simd/lanes-inl.h"
#include "simd/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

namespace {

constexpr size_t kCostVectors = Convolutional::kStates / kLanes;
constexpr size_t kStepsPerNormalisation = 8;
constexpr float kCertainCost = 0x1p80f, kImpossibleCost = 0x1p100f;

// States 2j and 2j + 1 lead to j and j + 32. The branch from 2j to j sends a 1 where its sign is
// negative, and changing either of its ends flips both of its bits.
struct Signs {
  float of[Convolutional::kStates / 2] = {};

  constexpr explicit Signs(unsigned generator) {
    for (unsigned j = 0; j < Convolutional::kStates / 2; ++j)
      of[j] = __builtin_parity(2 * j & generator) ? -1 : 1;
  }
};
constexpr Signs kSignsA(Convolutional::kGeneratorA), kSignsB(Convolutional::kGeneratorB);

// Takes a step's two LLRs. Bit s of the result says whether state s came from an odd one.
HWY_INLINE uint64_t add_compare_select(V* cost, float llr_a, float llr_b) {
  V next[kCostVectors];
  uint64_t choices = 0;
  const auto choose = [&](size_t v, V from_even, V from_odd) HWY_ATTR
      __attribute__((always_inline)) {
        next[v] = min(from_even, from_odd);
        uint64_t bits = 0;
        hn::StoreMaskBits(Floats(), from_odd < from_even, reinterpret_cast<uint8_t*>(&bits));
        choices |= bits << v * kLanes;
      };
  MIMODET_UNROLL for (size_t v = 0; v < kCostVectors / 2; ++v) {
#if HWY_TARGET == HWY_SCALAR
    const V even = cost[2 * v], odd = cost[2 * v + 1];
#else
    const V even = hn::ConcatEven(Floats(), cost[2 * v + 1], cost[2 * v]);
    const V odd = hn::ConcatOdd(Floats(), cost[2 * v + 1], cost[2 * v]);
#endif
    const V a = llr_a * hn::LoadU(Floats(), kSignsA.of + v * kLanes);
    const V b = llr_b * hn::LoadU(Floats(), kSignsB.of + v * kLanes);
    const V straight = relu(a) + relu(b), flipped = (relu(a) - a) + (relu(b) - b);
    choose(v, even + straight, odd + flipped);
    choose(v + kCostVectors / 2, even + flipped, odd + straight);
  }
  MIMODET_UNROLL for (size_t v = 0; v < kCostVectors; ++v) cost[v] = next[v];
  return choices;
}

// Brings the least cost back to 0.
HWY_INLINE void normalise(V* cost) {
  V least = cost[0];
  MIMODET_UNROLL for (size_t v = 1; v < kCostVectors; ++v) least = min(least, cost[v]);
  least = hn::MinOfLanes(Floats(), least);
  MIMODET_UNROLL for (size_t v = 0; v < kCostVectors; ++v) cost[v] -= least;
}

}  // namespace

void viterbi_in_float(const Convolutional& code, size_t k, const float* llrs, float scale,
                      uint8_t* bits) {
  const size_t steps = code.steps(k), period = code.sent.size();
  const size_t lead = code.tail_biting ? code.lead_in() : 0, all = steps + 2 * lead;
  const auto pairs = allocate<float>(2 * steps + kLanes);
  const auto choices = allocate<uint64_t>(all);
  std::fill_n(pairs.get(), 2 * steps + kLanes, 0.0f);
  for (size_t place = 0, taken = 0, kept = code.kept(); place < period; ++place) {
    if (!code.sent[place]) continue;
    for (size_t to = place, from = taken++; to < 2 * steps; to += period, from += kept)
      pairs[to] = llrs[from];
  }
  for (size_t i = 0; i < 2 * steps; i += kLanes) {
    const V llr = scale * hn::Load(Floats(), &pairs[i]);
    hn::Store(where(llr == llr, clamp(llr, -kCertainCost, kCertainCost), zero()), Floats(),
              &pairs[i]);
  }

  float costs[Convolutional::kStates] = {};
  if (!code.tail_biting) std::fill(costs + 1, costs + Convolutional::kStates, kImpossibleCost);
  V cost[kCostVectors];
  MIMODET_UNROLL for (size_t v = 0; v < kCostVectors; ++v) {
    cost[v] = hn::LoadU(Floats(), costs + v * kLanes);
  }
  // A tail-biting word is read round and round, from `lead` steps before its start.
  for (size_t t = 0, at = (steps - lead % steps) % steps; t < all; ++t) {
    choices[t] = add_compare_select(cost, pairs[2 * at], pairs[2 * at + 1]);
    if (++at == steps) at = 0;
    if (t % kStepsPerNormalisation == 0) normalise(cost);
  }
  MIMODET_UNROLL for (size_t v = 0; v < kCostVectors; ++v) {
    hn::StoreU(cost[v], Floats(), costs + v * kLanes);
  }

  const float* last =
      code.tail_biting ? std::min_element(costs, costs + Convolutional::kStates) : costs;
  auto state = static_cast<uint64_t>(last - costs);
  for (size_t t = all; t-- > lead;) {
    if (t < lead + k) bits[t - lead] = state >> (Convolutional::kMemory - 1) & 1;
    state = 2 * state + (choices[t] >> state % Convolutional::kStates & 1);
  }
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
