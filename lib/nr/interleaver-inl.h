// The bit interleaver of TS 38.212, 5.4.2.2, on LLRs:  f[i + j Q] = e[i E / Q + j].
#if defined(MIMODET_INTERLEAVER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_INTERLEAVER_INL_H
#undef MIMODET_INTERLEAVER_INL_H
#else
#define MIMODET_INTERLEAVER_INL_H
#endif

#include "simd/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

// Reads Ways rows of `count` values, `stride` apart, and writes them column by column.
template <size_t Ways>
HWY_INLINE void merge_rows(const float* rows, size_t stride, size_t count, float* merged) {
  const Floats d;
  size_t j = 0;
  for (; j + kLanes <= count; j += kLanes) {
    V v[4];
    MIMODET_UNROLL for (size_t i = 0; i < Ways; ++i) v[i] = hn::LoadU(d, rows + i * stride + j);
    if constexpr (Ways == 1) hn::StoreU(v[0], d, merged + j);
    if constexpr (Ways == 2) hn::StoreInterleaved2(v[0], v[1], d, merged + 2 * j);
    if constexpr (Ways == 3) hn::StoreInterleaved3(v[0], v[1], v[2], d, merged + 3 * j);
    if constexpr (Ways == 4) hn::StoreInterleaved4(v[0], v[1], v[2], v[3], d, merged + 4 * j);
  }
  for (; j < count; ++j) {
    for (size_t i = 0; i < Ways; ++i) merged[j * Ways + i] = rows[i * stride + j];
  }
}

// The inverse of merge_rows.
template <size_t Ways>
HWY_INLINE void split_rows(const float* merged, size_t stride, size_t count, float* rows) {
  const Floats d;
  size_t j = 0;
  for (; j + kLanes <= count; j += kLanes) {
    V v[4];
    if constexpr (Ways == 1) v[0] = hn::LoadU(d, merged + j);
    if constexpr (Ways == 2) hn::LoadInterleaved2(d, merged + 2 * j, v[0], v[1]);
    if constexpr (Ways == 3) hn::LoadInterleaved3(d, merged + 3 * j, v[0], v[1], v[2]);
    if constexpr (Ways == 4) hn::LoadInterleaved4(d, merged + 4 * j, v[0], v[1], v[2], v[3]);
    MIMODET_UNROLL for (size_t i = 0; i < Ways; ++i) hn::StoreU(v[i], d, rows + i * stride + j);
  }
  for (; j < count; ++j) {
    for (size_t i = 0; i < Ways; ++i) rows[i * stride + j] = merged[j * Ways + i];
  }
}

// Highway interleaves up to four rows, so the even bits (I) and the odd bits (Q) go apart.
template <size_t BitsPerAxis>
HWY_INLINE void interleave_axes(size_t symbols, float* llrs, float* spare) {
  const size_t half = symbols * BitsPerAxis;
  for (const size_t axis : {0, 1}) {
    merge_rows<BitsPerAxis>(llrs + axis * symbols, 2 * symbols, symbols, spare + axis * half);
  }
  merge_rows<2>(spare, half, half, llrs);
}

template <size_t BitsPerAxis>
HWY_INLINE void deinterleave_axes(size_t symbols, float* llrs, float* spare) {
  const size_t half = symbols * BitsPerAxis;
  split_rows<2>(llrs, half, half, spare);
  for (const size_t axis : {0, 1}) {
    split_rows<BitsPerAxis>(spare + axis * half, 2 * symbols, symbols, llrs + axis * symbols);
  }
}

// Both work in place on `count` LLRs of symbols with q bits. `spare` has room for as many.
HWY_INLINE void interleave(size_t q, size_t count, float* llrs, float* spare) {
  if (q == 2) interleave_axes<1>(count / q, llrs, spare);
  if (q == 4) interleave_axes<2>(count / q, llrs, spare);
  if (q == 6) interleave_axes<3>(count / q, llrs, spare);
  if (q == 8) interleave_axes<4>(count / q, llrs, spare);
}

HWY_INLINE void deinterleave(size_t q, size_t count, float* llrs, float* spare) {
  if (q == 2) deinterleave_axes<1>(count / q, llrs, spare);
  if (q == 4) deinterleave_axes<2>(count / q, llrs, spare);
  if (q == 6) deinterleave_axes<3>(count / q, llrs, spare);
  if (q == 8) deinterleave_axes<4>(count / q, llrs, spare);
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
