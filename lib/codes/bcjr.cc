// The 64 states lie across the lanes. States 2j and 2j + 1 lead to j and j + 32. The branch from
// 2j to j gains gamma[j], and changing either of its ends flips both coded bits, and so that sign.
#define HWY_TARGET_INCLUDE "codes/bcjr.cc"
#include <hwy/foreach_target.h>

#include "codes/bcjr.h"
#include "runtime/watch.h"
#include "simd/lanes-inl.h"
#include "simd/scratch.h"
#include "simd/targets.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE::soft_output {

constexpr size_t kStates = Convolutional::kStates, kHalf = kStates / 2;
constexpr size_t kWindow = 2048;  // steps whose forward metrics are kept
constexpr float kLargestLlr = 1e3f, kUnreachable = -1e5f;

HWY_INLINE V load(const float* from) { return hn::LoadU(Floats(), from); }
HWY_INLINE float largest(V v) { return hn::GetLane(hn::MaxOfLanes(Floats(), v)); }

class Trellis {
 public:
  Trellis() {
    for (unsigned j = 0; j < kHalf; ++j) {
      signs_[0][j] = __builtin_parity(2 * j & Convolutional::kGeneratorA) - 0.5f;
      signs_[1][j] = __builtin_parity(2 * j & Convolutional::kGeneratorB) - 0.5f;
    }
  }

  // State 0's metric is taken off, so that they stay small.
  HWY_INLINE void forward(const float* llrs, const float* alpha, float* next) const {
    for (size_t j = 0; j < kHalf; j += kLanes) {
      V even, odd;
      hn::LoadInterleaved2(Floats(), alpha + 2 * j, even, odd);
      const V g = gamma(llrs, j);
      hn::StoreU(max(even + g, odd - g) - alpha[0], Floats(), next + j);
      hn::StoreU(max(even - g, odd + g) - alpha[0], Floats(), next + j + kHalf);
    }
  }

  HWY_INLINE void backward(const float* llrs, const float* beta, float* before) const {
    for (size_t j = 0; j < kHalf; j += kLanes) {
      const V low = load(beta + j) - beta[0], high = load(beta + j + kHalf) - beta[0];
      const V g = gamma(llrs, j);
      hn::StoreInterleaved2(max(low + g, high - g), max(low - g, high + g), Floats(),
                            before + 2 * j);
    }
  }

  // The best path with a coded bit at 1, less the best with it at 0, less its own LLR.
  HWY_INLINE float extrinsic(const float* llrs, size_t bit, const float* alpha,
                             const float* beta) const {
    V one = splat(-kHuge), nought = one;
    for (size_t j = 0; j < kHalf; j += kLanes) {
      V even, odd;
      hn::LoadInterleaved2(Floats(), alpha + 2 * j, even, odd);
      const V low = load(beta + j), high = load(beta + j + kHalf), g = gamma(llrs, j);
      const V straight = max(even + low, odd + high) + g, crossed = max(odd + low, even + high) - g;
      const Mask is_one = load(signs_[bit] + j) > 0.0f;
      one = max(one, where(is_one, straight, crossed));
      nought = max(nought, where(is_one, crossed, straight));
    }
    return largest(one) - largest(nought) - llrs[bit];
  }

 private:
  HWY_INLINE V gamma(const float* llrs, size_t j) const {
    return llrs[0] * load(signs_[0] + j) + llrs[1] * load(signs_[1] + j);
  }

  float signs_[2][kHalf];  // of each coded bit on the branch from 2j to j, halved
};

void run_bcjr(const Convolutional& code, size_t k, float* llrs) {
  const size_t steps = code.steps(k);
  std::vector<float> pairs(2 * steps);
  std::vector<float*> places(2 * steps);  // null where a bit is punctured
  for (size_t i = 0, turn = 0; i < 2 * steps;
       ++i, turn = turn + 1 < code.sent.size() ? turn + 1 : 0) {
    if (!code.sent[turn]) continue;
    pairs[i] = std::isnan(*llrs) ? 0 : std::clamp(*llrs, -kLargestLlr, kLargestLlr);
    places[i] = llrs++;
  }

  const Trellis trellis;
  const auto alphas = allocate<float>((std::min(steps, kWindow) + 3) * kStates);
  float *beta = alphas.get(), *before = beta + kStates, *const alpha = before + kStates;
  // A tail-biting word is read round and round, from a little before its start.
  const size_t lead_in = code.lead_in(), last = steps + (code.tail_biting ? lead_in : 0);
  std::fill_n(alpha, kStates, code.tail_biting ? 0 : kUnreachable), alpha[0] = 0;
  for (size_t i = last - steps; i > 0; --i) {
    trellis.forward(&pairs[2 * ((steps - i % steps) % steps)], alpha, before);
    std::copy_n(before, kStates, alpha);
  }
  for (size_t first = 0; first < steps; first += kWindow) {
    checkpoint();
    const size_t count = std::min(kWindow, steps - first);
    for (size_t i = 0; i < count; ++i)
      trellis.forward(&pairs[2 * (first + i)], alpha + i * kStates, alpha + (i + 1) * kStates);
    // Within the word, the backward search starts a little later, from any state.
    const size_t end = std::min(first + count + lead_in, last);
    std::fill_n(beta, kStates, end == steps && !code.tail_biting ? kUnreachable : 0), beta[0] = 0;
    for (size_t step = end; step-- > first; std::swap(beta, before)) {
      for (size_t bit = 0; bit < 2 && step < first + count; ++bit) {
        if (float* out = places[2 * step + bit])
          *out = trellis.extrinsic(&pairs[2 * step], bit, alpha + (step - first) * kStates, beta);
      }
      trellis.backward(&pairs[2 * (step < steps ? step : step % steps)], beta, before);
    }
    std::copy_n(alpha + count * kStates, kStates, alpha);
  }
}

}  // namespace mimodet::HWY_NAMESPACE::soft_output

namespace mimodet::HWY_NAMESPACE {
using soft_output::run_bcjr;
}
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet {

HWY_EXPORT(run_bcjr);

void bcjr(const Convolutional& code, size_t k, float* llrs, const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(run_bcjr), target)(code, k, llrs);
}

}  // namespace mimodet
#endif
