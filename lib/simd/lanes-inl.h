// Arithmetic on lanes. Each SIMD lane holds one problem, so a V reads as a real number and a C
// as a complex one, and no lane ever sees another.
#if defined(MIMODET_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_LANES_INL_H
#undef MIMODET_LANES_INL_H
#else
#define MIMODET_LANES_INL_H
#endif

#include <hwy/highway.h>
#include <algorithm>
#include <cmath>
#include <type_traits>
#include "mimodet/alphabet.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::ScalableTag<float>;
using Ints = hn::RebindToSigned<Floats>;
using V = hn::Vec<Floats>;
using I = hn::Vec<Ints>;
using Mask = hn::Mask<Floats>;
constexpr size_t kLanes = hn::MaxLanes(Floats());
constexpr float kHuge = 1e30f;

HWY_INLINE V splat(float x) { return hn::Set(Floats(), x); }
HWY_INLINE V zero() { return hn::Zero(Floats()); }
HWY_INLINE V number(size_t n) { return splat(static_cast<float>(n)); }
HWY_INLINE I integer(size_t n) { return hn::Set(Ints(), static_cast<int32_t>(n)); }
HWY_INLINE float& lane(V& v, size_t index) { return reinterpret_cast<float*>(&v)[index]; }
HWY_INLINE float lane(const V& v, size_t index) {
  return reinterpret_cast<const float*>(&v)[index];
}

HWY_INLINE V operator+(V a, float b) { return a + splat(b); }
HWY_INLINE V operator-(V a, float b) { return a - splat(b); }
HWY_INLINE V operator-(float a, V b) { return splat(a) - b; }
HWY_INLINE V operator*(float a, V b) { return splat(a) * b; }
HWY_INLINE V operator/(float a, V b) { return splat(a) / b; }
HWY_INLINE Mask operator<(V a, float b) { return a < splat(b); }
HWY_INLINE Mask operator>(V a, float b) { return a > splat(b); }

HWY_INLINE V where(Mask m, V yes, V no) { return hn::IfThenElse(m, yes, no); }
HWY_INLINE V min(V a, V b) { return hn::Min(a, b); }
HWY_INLINE V max(V a, V b) { return hn::Max(a, b); }
HWY_INLINE V min(V a, float b) { return hn::Min(a, splat(b)); }
HWY_INLINE V max(V a, float b) { return hn::Max(a, splat(b)); }
HWY_INLINE V clamp(V a, float low, float high) { return min(max(a, low), high); }
// NaN becomes `low` on every processor.
HWY_INLINE V bounded(V x, float low, V high) { return where(x > low, min(x, high), splat(low)); }
HWY_INLINE V bounded(V x, float low, float high) { return bounded(x, low, splat(high)); }
// A float is negative where its bits are, and an integer maximum leaves the multipliers free.
HWY_INLINE V relu(V x) {
  return hn::BitCast(Floats(), hn::Max(hn::BitCast(Ints(), x), integer(0)));
}
HWY_INLINE V sqrt(V a) { return hn::Sqrt(a); }
HWY_INLINE bool any(Mask m) { return !hn::AllFalse(Floats(), m); }

// Relative error 3e-7, and about 1e-38 below -87. This and log skip the special cases that make
// Highway's own twice as long.
HWY_INLINE V exp(V x) {
  const V t = 1.44269504f * max(x, -87.0f);
  const V shifted = t + 12582912.0f;  // 1.5 * 2^23: the low mantissa bits now hold round(t)
  const V f = t - (shifted - 12582912.0f);
  const V high = (1.32764722e-3f * f + 9.67554133e-3f) * f + 5.55071327e-2f;
  const V p = ((high * f + 0.240221197f) * f + 0.693146967f) * f + 1.0f;
  const I exponent = hn::ShiftLeft<23>(hn::BitCast(Ints(), shifted));
  return hn::BitCast(Floats(), hn::BitCast(Ints(), p) + exponent);
}

// For positive, normal x.
HWY_INLINE V log(V x) {
  const I bits = hn::BitCast(Ints(), x);
  const I exponent = hn::ShiftRight<23>(bits - integer(0x3F3504F3));  // the bits of sqrt(1/2)
  const V m = hn::BitCast(Floats(), bits - hn::ShiftLeft<23>(exponent));
  const V t = (m - 1.0f) / (m + 1.0f), t2 = t * t;
  const V series = ((0.2987f * t2 + 0.39978f) * t2 + 0.6666677f) * t2 + 2.0f;
  return 0.693147181f * hn::ConvertTo(Floats(), exponent) + t * series;
}

// Within 0.03 of log(x) in two instructions: a straight line between powers of two.
HWY_INLINE V rough_log(V x) {
  return 8.2629583e-8f * hn::ConvertTo(Floats(), hn::BitCast(Ints(), x)) - 88.0f;
}

// rough_log(a) - rough_log(b)
HWY_INLINE V rough_log_ratio(V a, V b) {
  return 8.2629583e-8f * hn::ConvertTo(Floats(), hn::BitCast(Ints(), a) - hn::BitCast(Ints(), b));
}

HWY_INLINE V log_add(V a, V b) { return max(a, b) + log(exp(min(a, b) - max(a, b)) + 1.0f); }

struct C {
  V re, im;
};

HWY_INLINE C splat(cfloat x) { return {splat(x.real()), splat(x.imag())}; }
HWY_INLINE C czero() { return {zero(), zero()}; }
HWY_INLINE C operator+(C a, C b) { return {a.re + b.re, a.im + b.im}; }
HWY_INLINE C operator-(C a, C b) { return {a.re - b.re, a.im - b.im}; }
HWY_INLINE C operator*(V a, C b) { return {a * b.re, a * b.im}; }
HWY_INLINE C operator*(C a, C b) { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
HWY_INLINE C conj(C a) { return {a.re, hn::Neg(a.im)}; }
HWY_INLINE V norm(C a) { return a.re * a.re + a.im * a.im; }
HWY_INLINE C where(Mask m, C yes, C no) {
  return {where(m, yes.re, no.re), where(m, yes.im, no.im)};
}
HWY_INLINE cfloat lane(const C& c, size_t index) { return {lane(c.re, index), lane(c.im, index)}; }

// c - a * b
HWY_INLINE C minus_product(C c, C a, C b) {
  return {c.re - a.re * b.re + a.im * b.im, c.im - a.re * b.im - a.im * b.re};
}

// a^H b
HWY_INLINE C dot(const C* a, const C* b, size_t n) {
  V rr = zero(), ii = zero(), ri = zero(), ir = zero();
  for (size_t k = 0; k < n; ++k) {
    rr += a[k].re * b[k].re, ii += a[k].im * b[k].im;
    ri += a[k].re * b[k].im, ir += a[k].im * b[k].re;
  }
  return {rr + ii, ri - ir};
}

HWY_INLINE V energy(const C* a, size_t n) {
  V re = zero(), im = zero();
  for (size_t k = 0; k < n; ++k) re += a[k].re * a[k].re, im += a[k].im * a[k].im;
  return re + im;
}

// Calls body(first, size) over [begin, end) in pieces of Size and one smaller, where each size
// is a compile-time constant, so that a piece's sums stay in registers.
template <size_t Size, class Body>
HWY_INLINE void for_tiles(size_t begin, size_t end, Body&& body) {
  for (; begin + Size <= end; begin += Size) body(begin, std::integral_constant<size_t, Size>());
  if constexpr (Size > 1) {
    if (begin < end) for_tiles<Size - 1>(begin, end, body);
  }
}

#undef MIMODET_UNROLL
#undef MIMODET_UNROLL_FEW
#ifdef __SANITIZE_ADDRESS__  // each copy of a loop's body would get its checks, and compile slowly
#define MIMODET_UNROLL
#define MIMODET_UNROLL_FEW
#else
#define MIMODET_UNROLL _Pragma("GCC unroll 16")
#define MIMODET_UNROLL_FEW _Pragma("GCC unroll 4")
#endif

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
