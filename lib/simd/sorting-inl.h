// Keeps the smallest keys of each lane, with Batcher's networks.
#if defined(MIMODET_SORTING_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_SORTING_INL_H
#undef MIMODET_SORTING_INL_H
#else
#define MIMODET_SORTING_INL_H
#endif

#include "simd/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

// A key is a V or an I.
template <class Key>
HWY_INLINE void order(Key& low, Key& high) {
  const Key smaller = hn::Min(low, high);
  high = hn::Max(low, high), low = smaller;
}

// Sorts keys that rise and then fall, or the reverse.
template <size_t Count, class Key>
HWY_INLINE void merge_bitonic(Key* keys) {
  if constexpr (Count > 1) {
    MIMODET_UNROLL for (size_t i = 0; i < Count / 2; ++i) order(keys[i], keys[i + Count / 2]);
    merge_bitonic<Count / 2>(keys), merge_bitonic<Count / 2>(keys + Count / 2);
  }
}

// Merges two sorted halves, of keys that are Stride apart.
template <size_t Count, size_t Stride, class Key>
HWY_INLINE void merge_odd_even(Key* keys) {
  if constexpr (Count == 2) {
    order(keys[0], keys[Stride]);
  } else {
    merge_odd_even<Count / 2, 2 * Stride>(keys),
        merge_odd_even<Count / 2, 2 * Stride>(keys + Stride);
    MIMODET_UNROLL for (size_t i = 1; i + 1 < Count; i += 2)
        order(keys[i * Stride], keys[(i + 1) * Stride]);
  }
}

template <size_t Count, class Key>
HWY_INLINE void sort_keys(Key* keys) {
  if constexpr (Count > 1) {
    sort_keys<Count / 2>(keys), sort_keys<Count / 2>(keys + Count / 2);
    merge_odd_even<Count, 1>(keys);
  }
}

// Counts are powers of two, and at least this.
constexpr size_t kSortBlock = 8;

// Runs `step` on Count keys that are `stride` apart, in registers.
template <size_t Count, class Key, class Step>
HWY_INLINE void in_registers(Key* keys, size_t stride, Step step) {
  Key held[Count];
  MIMODET_UNROLL for (size_t i = 0; i < Count; ++i) held[i] = keys[i * stride];
  step(held);
  MIMODET_UNROLL for (size_t i = 0; i < Count; ++i) keys[i * stride] = held[i];
}

// Several rounds of the network are done in each pass over memory.
template <class Key>
void merge_bitonic(Key* keys, size_t count) {
  if (count == 8)
    return in_registers<8>(keys, 1, [](Key* held) HWY_ATTR { merge_bitonic<8>(held); });
  if (count == 16)
    return in_registers<16>(keys, 1, [](Key* held) HWY_ATTR { merge_bitonic<16>(held); });
  const size_t quarter = count / 4;
  for (size_t i = 0; i < quarter; ++i)
    in_registers<4>(keys + i, quarter, [](Key* held) HWY_ATTR { merge_bitonic<4>(held); });
  for (size_t i = 0; i < 4; ++i) merge_bitonic(keys + i * quarter, quarter);
}

template <class Key>
void sort_keys(Key* keys, size_t count) {
  if (count == 8) return in_registers<8>(keys, 1, [](Key* held) HWY_ATTR { sort_keys<8>(held); });
  if (count == 16)
    return in_registers<16>(keys, 1, [](Key* held) HWY_ATTR { sort_keys<16>(held); });
  sort_keys(keys, count / 2), sort_keys(keys + count / 2, count / 2);
  for (size_t i = 0; i < count / 2; ++i) order(keys[i], keys[count - 1 - i]);
  merge_bitonic(keys, count / 2), merge_bitonic(keys + count / 2, count / 2);
}

// The same as below, for as many as fit the registers.
template <size_t Keep, class Key>
void keep_smallest(Key* keys, size_t count, Key largest) {
  constexpr size_t kMostInserted = 2;  // one by one, which is cheaper than a block
  const size_t few = count > Keep && count % Keep <= kMostInserted ? count % Keep : 0;
  const size_t end = count - few;
  for (size_t i = count; !few && i % Keep; ++i) keys[i] = largest;
  Key held[Keep];
  for (size_t first = 0;;) {
    MIMODET_UNROLL for (size_t i = 0; i < Keep; ++i) held[i] = keys[first + i];
    sort_keys<Keep>(held);
    if (first > 0) {
      MIMODET_UNROLL for (size_t i = 0; i < Keep; ++i) held[i] =
          hn::Min(held[i], keys[Keep - 1 - i]);
      merge_bitonic<Keep>(held);
    }
    if ((first += Keep) >= end) break;
    MIMODET_UNROLL for (size_t i = 0; i < Keep; ++i) keys[i] = held[i];
  }
  for (size_t next = end; next < count; ++next) {
    const Key key = keys[next];
    MIMODET_UNROLL for (size_t i = Keep - 1; i > 0; --i) {
      held[i] = hn::Max(held[i - 1], hn::Min(held[i], key));
    }
    held[0] = hn::Min(held[0], key);
  }
  MIMODET_UNROLL for (size_t i = 0; i < Keep; ++i) keys[i] = held[i];
}

// Leaves the `keep` smallest of `count` keys first, in order. There is room for `keep` more.
template <class Key>
void keep_smallest(Key* keys, size_t count, size_t keep, Key largest) {
  if (keep == 8) return keep_smallest<8>(keys, count, largest);
  if (keep == 16) return keep_smallest<16>(keys, count, largest);
  for (; count & (keep - 1); ++count) keys[count] = largest;
  sort_keys(keys, keep);
  for (Key* block = keys + keep; block < keys + count; block += keep) {
    sort_keys(block, keep);
    for (size_t i = 0; i < keep; ++i) keys[i] = hn::Min(keys[i], block[keep - 1 - i]);
    merge_bitonic(keys, keep);
  }
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
