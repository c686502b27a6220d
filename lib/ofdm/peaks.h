// Picks candidates from the evidence of `find_repeats`, along a stream.
#pragma once

#include <algorithm>
#include <array>

#include "ofdm/kernels.h"

namespace mimodet::ofdm {

constexpr size_t kReach = 4;  // a candidate is the best place within so many steps

class PeakPicker {
 public:
  // A candidate has more evidence than `least`, and more still where the lower quartile of the past
  // is above `usual`. For `shadow` samples after a clear one, the bar is up to `highest`.
  PeakPicker(float least, float usual, float highest, size_t shadow)
      : least_(least), usual_(usual), highest_(highest), shadow_(shadow) {}

  // Decides the next places, of which `evidence` has kReach more on each side. Returns indices.
  std::vector<int64_t> pick(const float* evidence, size_t places) {
    std::vector<int64_t> picked;
    for (size_t i = kReach; i < kReach + places; ++i, ++place_) {
      const float* const at = evidence + i;
      if (*at > least_ && std::max_element(at - kReach, at + kReach + 1) == at &&
          above_usual(*at) && outside_shadow(*at))
        picked.push_back(int64_t(i));
      past_[place_ % past_.size()] = *at;
    }
    return picked;
  }

 private:
  // Interference that always repeats a little raises the bar.
  bool above_usual(float strength) const {
    constexpr size_t kApart = 8;
    size_t lower = 0;
    for (size_t i = place_ % kApart; i < kMemory; i += kApart)
      lower += least_ * past_[i] < usual_ * strength;
    return lower > kMemory / kApart / 4;
  }

  bool outside_shadow(float strength) {
    const float bar = place_ * kStep < shadow_end_ ? shadow_bar_ : 0;
    if (strength / 4 >= bar)
      shadow_end_ = place_ * kStep + shadow_, shadow_bar_ = std::min(strength / 4, highest_);
    return strength > bar;
  }

  static constexpr size_t kMemory = 256;  // places
  const float least_, usual_, highest_;
  const uint64_t shadow_;
  std::array<float, kMemory> past_{};
  uint64_t place_ = 0, shadow_end_ = 0;
  float shadow_bar_ = 0;
};

}  // namespace mimodet::ofdm
