// Picks the SIMD target at run time.
#define HWY_TARGET_INCLUDE "core/dispatch.cc"
#include <hwy/foreach_target.h>

#include <stdexcept>
#include "core/gaussian-inl.h"
#include "core/method-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

std::unique_ptr<Kernel> make_for_target(const std::string& wanted, const Spec& spec) {
#undef MIMODET_TRY
#define MIMODET_TRY(name) \
  if (wanted == #name) return make_engine(make_##name(spec));
  MIMODET_METHODS(MIMODET_TRY)
  throw std::invalid_argument("there is no kernel named " + wanted);
}

double burst_for_target(size_t rounds) {
  constexpr size_t kChains = 12;
  volatile float opaque = 0.5f;
  const V factor = splat(opaque);
  V sums[kChains];
  MIMODET_UNROLL for (size_t k = 0; k < kChains; ++k) sums[k] = number(k);
  for (size_t round = 0; round < rounds; ++round) {
    MIMODET_UNROLL for (V& sum : sums) sum = hn::MulAdd(sum, factor, factor);
  }
  MIMODET_UNROLL for (const V& sum : sums) opaque = hn::GetLane(sum);
  return static_cast<double>(rounds) * kChains * kLanes;
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
#include <iterator>

namespace mimodet {
namespace {

HWY_EXPORT(make_for_target);
HWY_EXPORT(burst_for_target);
HWY_EXPORT(to_gaussians);

struct Target {
  std::string name;
  decltype(&HWY_STATIC_DISPATCH(make_for_target)) make;
  decltype(&HWY_STATIC_DISPATCH(burst_for_target)) burst;
};

// Reads Highway's tables through a private selector: its global one belongs to the process.
const std::vector<Target>& targets() {
  static const std::vector<Target> all = [] {
    std::vector<Target> found;
    for (const int64_t bit : hwy::SupportedAndGeneratedTargets()) {
      hwy::ChosenTarget chosen;
      chosen.Update(bit);
      // A build for one target has tables of one entry.
      const size_t index =
          std::size(HWY_DISPATCH_TABLE(make_for_target)) > 1 ? chosen.GetIndex() : 0;
      found.push_back({hwy::TargetName(bit), HWY_DISPATCH_TABLE(make_for_target)[index],
                       HWY_DISPATCH_TABLE(burst_for_target)[index]});
    }
    return found;
  }();
  return all;
}

const Target& target_named(const std::string& name) {
  for (const Target& target : targets()) {
    if (target.name == name) return target;
  }
  throw std::invalid_argument("this processor has no SIMD target " + name);
}

}  // namespace

std::vector<std::string> simd_targets() {
  std::vector<std::string> names;
  for (const Target& target : targets()) names.push_back(target.name);
  return names;
}

std::unique_ptr<Kernel> make_kernel(const std::string& name, const Spec& spec,
                                    const std::string& target) {
  return target_named(target).make(name, spec);
}

void make_gaussian(uint32_t* words, size_t pairs) {
  HWY_DYNAMIC_DISPATCH(to_gaussians)(words, pairs);
}

double multiply_add_burst(size_t rounds, const std::string& target) {
  return target_named(target).burst(rounds);
}

}  // namespace mimodet
#endif
