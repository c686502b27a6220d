// A network layer, out = W in + b, applied to Units inputs at once so that each weight that is
// loaded serves several multiply-adds. Values are laid out [feature][unit].
#if defined(MIMODET_AFFINE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_AFFINE_INL_H
#undef MIMODET_AFFINE_INL_H
#else
#define MIMODET_AFFINE_INL_H
#endif

#include <vector>
#include "core/lanes-inl.h"
#include "core/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

enum class Activation { none, relu };

template <size_t Units>
class Affine {
 public:
  // W is (outputs, inputs), row-major.
  Affine(const float* W, const float* b, size_t outputs, size_t inputs)
      : outputs_(outputs), inputs_(inputs), packed_(allocate<float>(padded() * (inputs + 1))) {
    std::fill_n(packed_.get(), padded() * (inputs + 1), 0.0f);
    for (size_t o = 0; o < outputs; ++o) {
      float* column = packed_.get() + o / kTile * kTile * (inputs + 1) + o % kTile;
      column[0] = b[o];
      for (size_t k = 0; k < inputs; ++k) column[(k + 1) * kTile] = W[o * inputs + k];
    }
  }

  template <Activation kActivation>
  HWY_NOINLINE void apply(const V* HWY_RESTRICT in, V* HWY_RESTRICT out) const {
    const size_t inputs = inputs_;
    for_tiles<kTile>(0, outputs_, [&](size_t first, auto tile) HWY_ATTR {
constexpr size_t size = tile;
      const float* w = packed_.get() + first * (inputs + 1);
      V sums[size][Units];
      MIMODET_UNROLL for (size_t o = 0; o < size; ++o) {
        MIMODET_UNROLL for (size_t u = 0; u < Units; ++u) sums[o][u] = splat(w[o]);
      }
      for (size_t k = 0; k < inputs; ++k) {
        w += kTile;
        MIMODET_UNROLL for (size_t o = 0; o < size; ++o) {
          MIMODET_UNROLL for (size_t u = 0; u < Units; ++u) {
            sums[o][u] = hn::MulAdd(splat(w[o]), in[k * Units + u], sums[o][u]);
          }
        }
      }
      MIMODET_UNROLL for (size_t o = 0; o < size; ++o) {
        MIMODET_UNROLL for (size_t u = 0; u < Units; ++u) {
          out[(first + o) * Units + u] = activate<kActivation>(sums[o][u]);
        }
      }
    });
  }

  // For a wide layer. With few live lanes it takes them one by one, with the outputs across the
  // lanes instead. Either way each sum runs in the same order, and gives the same bits.
  template <Activation kActivation>
  void apply(const V* in, V* out, size_t live, Scratch scratch) const {
    static_assert(Units == 1 && kTile % kLanes == 0);
    if (4 * live > kLanes) return apply<kActivation>(in, out);
    const size_t inputs = inputs_, vectors = padded() / kLanes, per_tile = kTile / kLanes;
    V* across = scratch.take<V>(vectors);
    for (size_t o = 0; o < outputs_; ++o) out[o] = zero();
    for (size_t l = 0; l < live; ++l) {
      for_tiles<4>(0, vectors, [&](size_t first, auto tile) HWY_ATTR {
constexpr size_t size = tile;
        const float* w[size];
        V sums[size];
        MIMODET_UNROLL for (size_t i = 0; i < size; ++i) {
          const size_t index = first + i;
          w[i] = packed_.get() + index / per_tile * kTile * (inputs + 1) + index % per_tile * kLanes;
          sums[i] = hn::Load(Floats(), w[i]);
        }
        for (size_t k = 0; k < inputs; ++k) {
          const V x = splat(lane(in[k], l));
          MIMODET_UNROLL for (size_t i = 0; i < size; ++i) {
            sums[i] = hn::MulAdd(hn::Load(Floats(), w[i] + (k + 1) * kTile), x, sums[i]);
          }
        }
        MIMODET_UNROLL for (size_t i = 0; i < size; ++i) across[first + i] = activate<kActivation>(sums[i]);
      });
      for (size_t o = 0; o < outputs_; ++o) lane(out[o], l) = lane(across[0], o);
    }
  }

 private:
  // As many sums as the registers hold: AVX-512 has 32, the others here 16.
  static constexpr size_t kTile = (kLanes == 16 ? 2 : 1) * (Units == 1 ? 8 : 6);

  template <Activation kActivation>
  static HWY_INLINE V activate(V x) {
    return kActivation == Activation::relu ? max(x, zero()) : x;
  }

  size_t padded() const { return (outputs_ + kTile - 1) / kTile * kTile; }

  size_t outputs_, inputs_;
  hwy::AlignedFreeUniquePtr<float[]> packed_;
};

// One Affine for each layer of the arrays W<name> and b<name>.
template <size_t Units>
std::vector<Affine<Units>> affine_layers(const Spec& spec, const std::string& name, size_t layers,
                                         size_t outputs, size_t inputs) {
  const float* W = spec.array("W" + name, layers * outputs * inputs);
  const float* b = spec.array("b" + name, layers * outputs);
  std::vector<Affine<Units>> all;
  for (size_t k = 0; k < layers; ++k) {
    all.push_back(Affine<Units>(W + k * outputs * inputs, b + k * outputs, outputs, inputs));
  }
  return all;
}

HWY_INLINE size_t exit_layer(size_t asked, size_t layers) { return asked ? std::min(asked, layers) : layers; }

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
