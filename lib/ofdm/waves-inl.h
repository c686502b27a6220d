// Complex samples in lanes: loading and storing, oscillators, and the FFT.
#if defined(MIMODET_OFDM_WAVES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_OFDM_WAVES_INL_H
#undef MIMODET_OFDM_WAVES_INL_H
#else
#define MIMODET_OFDM_WAVES_INL_H
#endif

#include <vector>
#include "ofdm/kernels.h"
#include "simd/transpose-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::ofdm::HWY_NAMESPACE {

using namespace mimodet::HWY_NAMESPACE;

HWY_INLINE size_t vectors_for(size_t count) { return (count + kLanes - 1) / kLanes; }
HWY_INLINE C conjugate(C a) { return {a.re, zero() - a.im}; }
HWY_INLINE float total(V a) { return hn::GetLane(hn::SumOfLanes(Floats(), a)); }
HWY_INLINE cfloat total(C a) { return {total(a.re), total(a.im)}; }

HWY_INLINE V sum(const V* values, size_t count) {
  V all = zero();
  for (size_t k = 0; k < count; ++k) all += values[k];
  return all;
}

// c + a * b
HWY_INLINE C plus_product(C c, C a, C b) {
  return {c.re + a.re * b.re - a.im * b.im, c.im + a.re * b.im + a.im * b.re};
}

// Neighbouring values go to neighbouring lanes.
HWY_INLINE C load(const cfloat* from) {
  C c;
  hn::LoadInterleaved2(Floats(), reinterpret_cast<const float*>(from), c.re, c.im);
  return c;
}

HWY_INLINE void store(C c, cfloat* to) {
  hn::StoreInterleaved2(c.re, c.im, Floats(), reinterpret_cast<float*>(to));
}

// exp(2 pi j cycles), to 1e-6 for a few cycles.
HWY_INLINE C phasor(V cycles) {
  const V x = 3.14159265f * (cycles - hn::Round(cycles)), x2 = x * x;  // half the angle
  V s = splat(-1 / 39916800.f), c = splat(1 / 479001600.f);            // Taylor's series
  for (const float k : {1 / 362880.f, -1 / 5040.f, 1 / 120.f, -1 / 6.f, 1.f}) s = s * x2 + k;
  for (const float k : {-1 / 3628800.f, 1 / 40320.f, -1 / 720.f, 1 / 24.f, -.5f, 1.f})
    c = c * x2 + k;
  const C half = {c, x * s};
  return half * half;
}

// Lane l of rows[n] gets starts[l][n].
HWY_NOINLINE inline void to_rows(const cfloat* const* starts, size_t count, C* rows) {
  to_lanes(reinterpret_cast<const float* const*>(starts), 2 * count, &rows->re);
}

HWY_NOINLINE inline void from_rows(const C* rows, size_t count, cfloat* const* starts) {
  from_lanes(&rows->re, 2 * count, reinterpret_cast<float* const*>(starts));
}

// An FFT in each lane, whose length is a power of two. It is not scaled.
class Fft {
 public:
  explicit Fft(size_t length) : twiddles_(length), places_(length) {
    const std::complex<double> step = std::polar(1.0, -kTurn / static_cast<double>(length));
    std::complex<double> twiddle = 1;
    for (cfloat& each : twiddles_) each = cfloat(twiddle), twiddle *= step;
    for (size_t k = 1; k < length; ++k) places_[k] = places_[k / 2] / 2 + k % 2 * (length / 2);
  }

  // Where `run` leaves a bin, which may be negative.
  size_t place(ptrdiff_t bin) const {
    return places_[static_cast<size_t>(bin) & (places_.size() - 1)];
  }

  // Two halvings at a time, since storing costs more than the arithmetic.
  void run(C* x) const {
    const size_t length = places_.size();
    size_t quarter = length / 4;
    for (size_t stride = 1; quarter; quarter /= 4, stride *= 4) {
      for (size_t k = 0; k < quarter; ++k) {
        const C once = splat(twiddles_[k * stride]), twice = splat(twiddles_[2 * k * stride]);
        const C thrice = splat(twiddles_[3 * k * stride]);
        for (C* at = x + k; at < x + length; at += 4 * quarter) {
          const C a = at[0], b = at[quarter], c = at[2 * quarter], d = at[3 * quarter];
          const C even = a + c, odd = b + d, along = a - c, across{b.im - d.im, d.re - b.re};
          at[0] = even + odd;
          at[quarter] = k ? (even - odd) * twice : even - odd;
          at[2 * quarter] = k ? (along + across) * once : along + across;
          at[3 * quarter] = k ? (along - across) * thrice : along - across;
        }
      }
    }
    for (C* at = x; bits_for(length) % 2 && at < x + length; at += 2) {
      const C a = at[0], b = at[1];
      at[0] = a + b, at[1] = a - b;
    }
  }

 private:
  std::vector<cfloat> twiddles_;
  std::vector<size_t> places_;
};

}  // namespace mimodet::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
