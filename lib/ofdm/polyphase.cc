// A polyphase FIR filter. Each output is one inner product, so it does not depend on the others.
#define HWY_TARGET_INCLUDE "ofdm/polyphase.cc"
#include <hwy/foreach_target.h>

#include "ofdm/polyphase.h"
#include "simd/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

namespace {

constexpr size_t kOutputs = std::max<size_t>(kLanes / 2, 1);  // complex numbers in a vector

// Writes the inner products of kOutputs windows with their taps, each `width` floats long.
HWY_INLINE void inner_products(const float* const* windows, const float* const* taps, size_t width,
                               std::complex<float>* out) {
#if HWY_TARGET == HWY_SCALAR
  *out = 0;
  for (size_t k = 0; k < width; k += 2)
    *out += taps[0][k] * std::complex(windows[0][k], windows[0][k + 1]);
#else
  const Floats d;
  const hn::Repartition<uint64_t, Floats> pairs;
  V sums[kOutputs];
  std::fill_n(sums, kOutputs, zero());
  for (size_t k = 0; k < width; k += kLanes) {
#pragma GCC unroll 8
    for (size_t n = 0; n < kOutputs; ++n)
      sums[n] = hn::MulAdd(hn::LoadU(d, taps[n] + k), hn::LoadU(d, windows[n] + k), sums[n]);
  }
  // Each round adds neighbouring complex numbers, which packs two vectors into one.
#pragma GCC unroll 4
  for (size_t left = kOutputs / 2; left; left /= 2) {
#pragma GCC unroll 4
    for (size_t n = 0; n < left; ++n) {
      const auto low = hn::BitCast(pairs, sums[2 * n]), high = hn::BitCast(pairs, sums[2 * n + 1]);
      sums[n] = hn::BitCast(d, hn::ConcatEven(pairs, high, low)) +
                hn::BitCast(d, hn::ConcatOdd(pairs, high, low));
    }
  }
  hn::StoreU(sums[0], d, reinterpret_cast<float*>(out));
#endif
}

}  // namespace

void filter_polyphase(const ofdm::Polyphase& job) {
  const size_t width = 2 * job.length, up = job.up, whole = job.down / up, rest = job.down % up;
  const size_t rows = (job.phases << 32) / up;  // for each step of the fraction, times 2^32
  size_t start = job.first / up, fraction = job.first % up;
  for (size_t first = 0; first < job.count; first += kOutputs) {
    const float *windows[kOutputs], *taps[kOutputs];
    const size_t count = std::min(kOutputs, job.count - first);
#pragma GCC unroll 8
    for (size_t n = 0; n < kOutputs; ++n) {
      windows[n] = reinterpret_cast<const float*>(job.in + (n < count ? start : 0));
      taps[n] = job.taps + width * (rows * fraction >> 32);
      const bool carry = fraction + rest >= up;
      fraction += carry ? rest - up : rest;
      start += whole + carry;
    }
    std::complex<float> last[kOutputs];
    inner_products(windows, taps, width, count == kOutputs ? job.out + first : last);
    if (count < kOutputs) std::copy_n(last, count, job.out + first);
  }
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet {

HWY_EXPORT(filter_polyphase);

void ofdm::resample(const Polyphase& job) { HWY_DYNAMIC_DISPATCH(filter_polyphase)(job); }

}  // namespace mimodet
#endif
