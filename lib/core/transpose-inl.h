// Between one array per problem and one problem per lane.
#if defined(MIMODET_TRANSPOSE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_TRANSPOSE_INL_H
#undef MIMODET_TRANSPOSE_INL_H
#else
#define MIMODET_TRANSPOSE_INL_H
#endif

#include "core/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

#if HWY_TARGET != HWY_SCALAR
template <class From, class To>
HWY_INLINE void transpose_4x4(From from, To to) {
  const hn::FixedTag<float, 4> q;
  const auto a = hn::LoadU(q, from(0)), b = hn::LoadU(q, from(1));
  const auto c = hn::LoadU(q, from(2)), d = hn::LoadU(q, from(3));
  const auto ab0 = hn::InterleaveLower(q, a, b), ab1 = hn::InterleaveUpper(q, a, b);
  const auto cd0 = hn::InterleaveLower(q, c, d), cd1 = hn::InterleaveUpper(q, c, d);
  hn::StoreU(hn::ConcatLowerLower(q, cd0, ab0), q, to(0));
  hn::StoreU(hn::ConcatUpperUpper(q, cd0, ab0), q, to(1));
  hn::StoreU(hn::ConcatLowerLower(q, cd1, ab1), q, to(2));
  hn::StoreU(hn::ConcatUpperUpper(q, cd1, ab1), q, to(3));
}
#endif

// rows[k] gets arrays[l][k] in lane l.
inline void to_lanes(const float* const* arrays, size_t n, V* rows) {
  size_t k = 0;
#if HWY_TARGET != HWY_SCALAR
  for (; k + 4 <= n; k += 4) {
    for (size_t l = 0; l < kLanes; l += 4) {
      transpose_4x4([&](size_t i) { return arrays[l + i] + k; },
                    [&](size_t i) HWY_ATTR { return &lane(rows[k + i], l); });
    }
  }
#endif
  for (; k < n; ++k) {
    for (size_t l = 0; l < kLanes; ++l) lane(rows[k], l) = arrays[l][k];
  }
}

// The reverse, for the first `live` lanes.
inline void from_lanes(V* rows, size_t n, float* const* arrays, size_t live) {
  size_t l = 0;
#if HWY_TARGET != HWY_SCALAR
  for (; l + 4 <= live; l += 4) {
    size_t k = 0;
    for (; k + 4 <= n; k += 4) {
      transpose_4x4([&](size_t i) HWY_ATTR { return &lane(rows[k + i], l); },
                    [&](size_t i) { return arrays[l + i] + k; });
    }
    for (; k < n; ++k) {
      for (size_t i = l; i < l + 4; ++i) arrays[i][k] = lane(rows[k], i);
    }
  }
#endif
  for (; l < live; ++l) {
    for (size_t k = 0; k < n; ++k) arrays[l][k] = lane(rows[k], l);
  }
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
