// Layered belief propagation, in 16 bits.
//
// A layer is a row of blocks. For each of its checks, with L the posteriors and R what the check
// said last time:  Q = L - R,  R = the box-plus of the other bits' Q,  L = Q + R.
// Only the weakest bit gets the box-plus of the others; the rest get that of all, which takes a
// third of the work. That is the "approximate min*" of Jones, Valles, Smith and Villasenor.
//
// The lanes hold a block's z checks, so one word alone is fast. Where z is 1 they hold words.
#define HWY_TARGET_INCLUDE "codes/ldpc.cc"
#include <hwy/foreach_target.h>

#include "codes/fixed-inl.h"
#include "codes/ldpc.h"
#include "simd/scratch.h"
#include "simd/targets.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

namespace {

constexpr int kOne = 32;  // an LLR of 1
// Half of the range is for the channel and half for the checks, so that no sum overflows and no
// bit that is given as certain is overturned.
constexpr int kCertain = (1 << 14) - 1;
constexpr int kLargestMessage = 32 * kOne;
// For a second attempt: a word's weak LLRs are plausible within a factor of this size.
constexpr float kWeakLlr = 0.6f, kPlausible = 3, kWorthRetrying = 1.5f;

// For sizes a and b: min(a, b) - f(|a - b|) + f(a + b), where f(x) = log(1 + exp(-x)) is taken as
// the line max(0, 2.5 - x) / 4.
HWY_INLINE S box_plus(S a, S b) {
  const S reach = shorts(5 * kOne / 2);
  return hn::Min(a, b) - hn::ShiftRight<2>(hn::Min(a + b, reach) - hn::Min(hn::Abs(a - b), reach));
}

// A check's sum is kept in a sign bit, which is set by zeros. So an odd count starts it at 1.
HWY_INLINE S empty_sum(size_t count) { return shorts(count % 2 ? -1 : 0); }

class Decoder {
 public:
  Decoder(const Ldpc& code, Scratch scratch)
      : code_(code),
        z_(code.z),
        together_(z_ == 1 ? kShorts : 1),
        width_((z_ + kShorts - 1) / kShorts * kShorts),
        stride_(z_ == 1 ? width_ : 2 * width_ + kShorts),
        input_stride_(code.n + kShorts),
        largest_message_(
            std::min(kLargestMessage, kCertain / static_cast<int>(code.heaviest_column))),
        L_(scratch.take<int16_t>(code.n / z_ * stride_)),
        R_(scratch.take<int16_t>(code.edges.size() * width_)),
        Q_(scratch.take<int16_t>(code.heaviest_row * width_)),
        summaries_(scratch.take<Summary>(width_ / kShorts)),
        input_(scratch.take<int16_t>(together_ * input_stride_)),
        output_(scratch.take<int16_t>(code.n + kShorts)) {}

  void run(const Ldpc::Batch& batch) {
    std::vector<Attempt> again;
    for (size_t first = 0; first < batch.words; first += together_) {
      Attempt attempts[kShorts];
      const size_t count = std::min(together_, batch.words - first);
      for (size_t i = 0; i < count; ++i) attempts[i] = {first + i, first_scale(batch, first + i)};
      decode(batch, attempts, count, true);
      for (size_t i = 0; i < count && !batch.calibrated; ++i) {
        if (batch.valid[first + i]) continue;
        const float scale = second_scale(batch, first + i);
        if (scale > kWorthRetrying * attempts[i].scale) again.push_back({first + i, scale});
      }
    }
    for (size_t first = 0; first < again.size(); first += together_)
      decode(batch, &again[first], std::min(together_, again.size() - first), false);
  }

 private:
  struct Attempt {
    size_t word;
    float scale;  // what its LLRs are multiplied by
  };

  float first_scale(const Ldpc::Batch& batch, size_t word) const {
    if (batch.calibrated) return kOne;
    const float* llrs = batch.llrs + word * code_.n;
    return kOne * (code_.typical_llr / typical_size(llrs, code_.n, 1 - code_.rate, 4));
  }

  // Where most of a word is far stronger than the rest, the first scale all but erases the weak
  // part. This one is the LLRs' face value, if that is plausible for the weak part.
  float second_scale(const Ldpc::Batch& batch, size_t word) const {
    const float* llrs = batch.llrs + word * code_.n;
    const auto erased = std::count_if(llrs, llrs + code_.n, [](float x) { return !(x * x > 0); });
    const double share = static_cast<double>(erased) / static_cast<double>(code_.n);
    if (share >= 1 - code_.rate) return 0;
    const float weak = typical_size(llrs, code_.n, share + (1 - code_.rate - share) / 3, 4);
    const float scale = kWeakLlr / weak;
    return scale < kPlausible && scale > 1 / kPlausible ? kOne : kOne * scale;
  }

  void decode(const Ldpc::Batch& batch, const Attempt* attempts, size_t count, bool keep_failed) {
    bool done[kShorts] = {};
    if (count < together_) std::fill_n(L_, code_.n * stride_, 0);
    for (size_t i = 0; i < count; ++i) read(batch, attempts[i], i);

    // Soft output takes one iteration at least, or a clean word would have none to give.
    for (size_t iteration = 0, left = count; left > 0; ++iteration) {
      if (iteration > 0) iterate(iteration == 1);
      if (iteration == 0 && batch.extrinsic) continue;
      int16_t failed[kShorts];
      store(failures(), failed);
      for (size_t i = 0; i < count; ++i) {
        if (done[i] || (failed[i] < 0 && iteration < batch.iterations)) continue;
        batch.valid[attempts[i].word] = failed[i] >= 0;
        if (keep_failed || failed[i] >= 0) write(batch, attempts[i].word, i, attempts[i].scale);
        done[i] = true, --left;
      }
    }
  }

  struct Summary {
    S sum, weakest, others;  // of a check's Q: the sign, the least size, the rest's box-plus
  };

  struct Layer {
    const Ldpc::Edge* edges;
    size_t count, width, stride, repeat;
    int16_t *L, *R, *Q;

    int16_t* column(size_t e) const { return L + edges[e].column * stride; }
  };

  // A column is stored twice in a row, so that any turn of it can be read straight through.
  int16_t* column(size_t index) const { return L_ + index * stride_; }

  // Each check waits on its own box-plus, so Size vectors of checks are taken side by side.
  template <size_t Size>
  HWY_INLINE void listen(const Layer& layer, size_t first) const {
    const S largest = shorts(largest_message_);
    Summary checks[Size];
    MIMODET_UNROLL for (Summary& c : checks)
        c = {empty_sum(layer.count), largest, largest + largest};
    for (size_t e = 0; e < layer.count; ++e) {
      const int16_t* L = layer.column(e) + layer.edges[e].turn;
      MIMODET_UNROLL for (size_t v = 0; v < Size; ++v) {
        const size_t i = (first + v) * kShorts, at = e * layer.width + i;
        const S q = load(L + i) - load(layer.R + at), size = hn::Min(hn::Abs(q), largest);
        store(q, layer.Q + at);
        checks[v].sum = hn::Xor(checks[v].sum, q);
        checks[v].others = box_plus(checks[v].others, hn::Max(checks[v].weakest, size));
        checks[v].weakest = hn::Min(checks[v].weakest, size);
      }
    }
    MIMODET_UNROLL for (size_t v = 0; v < Size; ++v) summaries_[first + v] = checks[v];
  }

  template <size_t Size>
  HWY_INLINE void answer(const Layer& layer, size_t first) const {
    Summary checks[Size];
    S all[Size];
    MIMODET_UNROLL for (size_t v = 0; v < Size; ++v) {
      checks[v] = summaries_[first + v];
      all[v] = box_plus(checks[v].weakest, checks[v].others);
    }
    for (size_t e = 0; e < layer.count; ++e) {
      int16_t* L = layer.column(e);
      MIMODET_UNROLL for (size_t v = 0; v < Size; ++v) {
        const size_t i = (first + v) * kShorts, at = e * layer.width + i;
        const S q = load(layer.Q + at), flip = hn::ShiftRight<15>(hn::Xor(checks[v].sum, q));
        const S size = hn::IfThenElse(hn::Abs(q) == checks[v].weakest, checks[v].others, all[v]);
        const S r = hn::Xor(size, flip) - flip;
        store(r, layer.R + at);
        store(q + r, L + i);
        store(q + r, L + i + layer.repeat);
      }
    }
  }

  HWY_INLINE void iterate(bool first) const {
    if (first) std::fill_n(R_, code_.edges.size() * width_, 0);
    for (size_t row = 0; row + 1 < code_.layers.size(); ++row) {
      const size_t begin = code_.layers[row], count = code_.layers[row + 1] - begin;
      const Layer layer{&code_.edges[begin], count, width_, stride_, z_ == 1 ? 0 : z_, L_,
                        R_ + begin * width_, Q_};
      for_tiles<3>(0, width_ / kShorts,
                   [&](size_t v, auto size) HWY_ATTR { listen<size>(layer, v); });
      for_tiles<3>(0, width_ / kShorts,
                   [&](size_t v, auto size) HWY_ATTR { answer<size>(layer, v); });
    }
  }

  // Negative in the lane of each word that breaks a check, or has a bit with an LLR of 0.
  HWY_INLINE S failures() const {
    S failed = shorts(0);
    const auto settled = [&]() HWY_ATTR {
      const auto negative = failed < shorts(0);
      return z_ == 1 ? hn::AllTrue(Shorts(), negative) : !hn::AllFalse(Shorts(), negative);
    };
    for (size_t layer = 0; layer + 1 < code_.layers.size(); ++layer) {
      const size_t begin = code_.layers[layer], end = code_.layers[layer + 1];
      for (size_t i = 0; i < width_; i += kShorts) {
        S sum = empty_sum(end - begin);
        for (size_t e = begin; e < end; ++e) {
          sum = hn::Xor(sum, load(column(code_.edges[e].column) + code_.edges[e].rest_turn + i));
        }
        failed = hn::Or(failed, sum);
      }
      if (settled()) return shorts(-1);
    }
    for (size_t c = 0; c < code_.n / z_; ++c) {
      for (size_t i = 0; i < width_; i += kShorts) {
        failed = hn::Or(failed, hn::Abs(load(column(c) + i)) - shorts(1));
      }
    }
    return settled() ? shorts(-1) : failed;
  }

  // Puts a word into the posteriors.
  void read(const Ldpc::Batch& batch, const Attempt& attempt, size_t lane) {
    const size_t n = code_.n;
    int16_t* input = input_ + lane * input_stride_;
    quantise(batch.llrs + attempt.word * n, n, attempt.scale, kCertain, input);
    if (z_ == 1) {
      for (size_t c = 0; c < n; ++c) column(c)[lane] = input[c];
      return;
    }
    for (size_t c = 0; c < n / z_; ++c) {
      for (size_t at = 0, from = code_.rest_shift[c]; at < z_ + width_; from = 0) {
        const size_t count = std::min(z_ - from, z_ + width_ - at);
        copy(input + c * z_ + from, count, column(c) + at);
        at += count;
      }
    }
  }

  void write(const Ldpc::Batch& batch, size_t word, size_t lane, float scale) const {
    const size_t n = code_.n;
    for (size_t c = 0; c < n / z_; ++c) {
      if (z_ == 1) output_[c] = column(c)[lane];
      if (z_ > 1) copy(column(c) + z_ - code_.rest_shift[c], z_, output_ + c * z_);
    }
    const int16_t *L = output_, *input = input_ + lane * input_stride_;
    uint8_t* bits = batch.bits + word * n;
    float* extrinsic = batch.extrinsic ? batch.extrinsic + word * n : nullptr;
    const float unit = std::min(1 / scale, 0x1p113f);  // so that kCertain of them is finite
    const hn::Rebind<uint8_t, Shorts> bytes;
    const hn::Rebind<int16_t, Floats> narrow;
    size_t i = 0;
    for (; i + kShorts <= n; i += kShorts) {
      hn::StoreU(hn::DemoteTo(bytes, hn::Min(load(L + i), shorts(1))), bytes, bits + i);
      for (size_t j = i; extrinsic && j < i + kShorts; j += kLanes) {
        const I gained =
            hn::PromoteTo(Ints(), hn::LoadU(narrow, L + j) - hn::LoadU(narrow, input + j));
        hn::StoreU(unit * hn::ConvertTo(Floats(), gained), Floats(), extrinsic + j);
      }
    }
    for (; i < n; ++i) {
      bits[i] = L[i] > 0;
      if (extrinsic) extrinsic[i] = unit * static_cast<float>(L[i] - input[i]);
    }
  }

  // Copies whole vectors, so up to kShorts - 1 values too many.
  static HWY_INLINE void copy(const int16_t* from, size_t count, int16_t* to) {
    for (size_t i = 0; i < count; i += kShorts) store(load(from + i), to + i);
  }

  const Ldpc& code_;
  const size_t z_, together_;  // together_ words are decoded at once
  // z in whole vectors. The lanes past z repeat the first ones, so they need no mask.
  const size_t width_;
  const size_t stride_, input_stride_;
  const int largest_message_;
  int16_t *const L_, *const R_, *const Q_;
  Summary* const summaries_;
  int16_t *const input_, *const output_;
};

}  // namespace

void decode_ldpc(const Ldpc& code, const Ldpc::Batch& batch) {
  thread_local Pool pool;
  Decoder(code, Scratch(pool)).run(batch);
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet {

HWY_EXPORT(decode_ldpc);

// Where a code begins to fail, a share of 1 - rate of the true LLRs lies below about this, with or
// without fading: 2.8 was measured at rate 1/2, and 3.5 to 4 at 5/6. Every word is scaled to match,
// since one that is better decodes all the same. Too little costs more than too much, so lower
// rates keep the value for 1/2. A short code needs a better channel (3.8 to 4.7 at n = 128), and so
// does one without bits of weight 1 or 2, which are what brings a code near capacity.
static float typical_llr_at(float rate, size_t n, size_t lightest_column) {
  const float shortness = std::min(85 / static_cast<float>(n), 0.8f);
  return (1.7f + 2.2f * std::max(rate, 0.5f)) * (1 + shortness * shortness) *
         (lightest_column > 2 ? 1.1f : 1);
}

Ldpc::Ldpc(size_t n, size_t k, size_t z, const std::vector<Block>& blocks)
    : n(n), z(z), rate(static_cast<float>(k) / static_cast<float>(n)), rest_shift(n / z) {
  std::vector<size_t> weights(n / z);
  for (const Block& block : blocks) {
    rest_shift[block.column] = block.shift;
    heaviest_column = std::max(heaviest_column, ++weights[block.column]);
  }
  typical_llr = typical_llr_at(rate, n, *std::min_element(weights.begin(), weights.end()));
  const auto turn = [z](uint32_t from, uint32_t to) {
    return static_cast<uint32_t>((to + z - from) % z);
  };
  std::vector<uint32_t> shift = rest_shift;
  for (uint32_t i = 0; i < blocks.size(); ++i) {
    const auto [row, column, wanted] = blocks[i];
    if (i == 0 || row != blocks[i - 1].row) layers.push_back(i);
    edges.push_back({column, turn(shift[column], wanted), turn(rest_shift[column], wanted)});
    shift[column] = wanted;
    heaviest_row = std::max<size_t>(heaviest_row, i + 1 - layers.back());
  }
  layers.push_back(static_cast<uint32_t>(blocks.size()));
}

void Ldpc::decode(const Batch& batch, const std::string& target) const {
  for_target(HWY_DISPATCH_TABLE(decode_ldpc), target)(*this, batch);
}

}  // namespace mimodet
#endif
