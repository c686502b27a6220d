// ListNet: a short list, whose LLRs a small network repairs. For each bit, with u the inputs of
// list_evidence-inl.h,
//   [repair; unlisted] = W2 relu(W1 u + b1) + b2
//   LLR = sign (lesser(list + repair, unlisted) + beyond) + prior,
// where `list` is the LLR against the rivals in the list, and `unlisted` against all others.
// Under a transmitter's distortion the linear decision is the better one, so an LLR opposes it by
// no more than the log-odds against such distortion.
// For `auto`, lanes whose list has probably lost the best path are also searched depth first.
#define HWY_TARGET_INCLUDE "detectors/listnet.cc"
#include <hwy/foreach_target.h>

#include <optional>
#include "detectors/lane_search-inl.h"
#include "detectors/list_evidence-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

namespace {

using Evidence = ListEvidence;
constexpr size_t kInputs = size_t{Evidence::kOfVector} + Evidence::kOfStream + 1 + Evidence::kOfBit;

// Close to -log(exp(-a) + exp(-b)).
HWY_INLINE V lesser(V a, V b) {
  constexpr float kBlend = 3;
  const V near = relu(kBlend - hn::Abs(a - b));
  return min(a, b) - (0.25f / kBlend) * near * near;
}

class ListNet final : public Method {
 public:
  ListNet(const Spec& spec, const options::ListNet& options)
      : Method(spec),
        hidden_(options.network.hidden),
        noise_scale_(*options.network.array("noise_scale", 1)),
        distortion_odds_(*options.network.array("distortion_odds", 1)),
        b2_{options.network.array("b2", 2)[0], options.network.array("b2", 2)[1]},
        list_(tree_, options.k, options.network.array("children", ShortList::kDepths)),
        evidence_(layout, tree_, list_, n_rx, *options.network.array("noise_adaptation", 1),
                  *options.network.array("plain_alone", 1) != 0) {
    const float* W1 = options.network.array("W1", hidden_ * kInputs);
    const float* W2 = options.network.array("W2", 2 * hidden_);
    for (size_t h = 0; h < hidden_; ++h) {
      Neuron& neuron = neurons_.emplace_back();
      std::copy_n(W1 + h * kInputs, kInputs, neuron.weights);
      neuron.bias = options.network.array("b1", hidden_)[h];
      neuron.out[0] = W2[h], neuron.out[1] = W2[hidden_ + h];
    }
    if (options.max_nodes) search_.emplace(tree_, options.max_nodes, false);
    for (size_t t = 0; t < n_tx; ++t) find_users_bits(t);
  }

  void prepare(const Channel& channel, V* record, Scratch scratch) const override {
    tree_.prepare({channel.H, noise_scale_ * channel.noise_var}, record, scratch);
    evidence_.prepare(record);
  }

  void detect(const V* record, const Received& received, Result& result,
              Scratch scratch) const override {
    C* c = scratch.take<C>(n_tx);
    V constant;
    tree_.qr.rotate(record, received.y, c, scratch, &constant);
    Evidence::Vector vector;
    vector.c = c,
    vector.costs = received.prior ? prior_costs(record, received.prior, scratch) : nullptr;
    vector.paths = list_.search(record, c, vector.costs, scratch);
    vector.likelihood = scratch.take<V>(list_.k), vector.lost = scratch.take<V>(n_tx);
    vector.inputs[Evidence::kPriors] = prior_strength(received),
    vector.inputs[Evidence::kSearched] = zero();
    evidence_.weigh(record, constant, vector);
    if (search_ && rescue(record, vector, result, scratch))
      evidence_.weigh(record, constant, vector);

    Evidence::Stream* columns = scratch.take<Evidence::Stream>(n_tx);
    Evidence::Bit* bits = scratch.take<Evidence::Bit>(levels_ * list_.value_bits);
    evidence_.describe(record, vector, columns, bits, scratch);
    if (result.form == Form::list_inputs)
      return answer_inputs(record, vector, columns, bits, result, scratch);
    V* llrs = scratch.take<V>(levels_ * list_.value_bits);
    evidence_.is_full(vector) ? run_network<true>(record, vector, columns, bits, llrs, scratch)
                              : run_network<false>(record, vector, columns, bits, llrs, scratch);
    answer(record, llrs, result, scratch);
  }

 private:
  struct Neuron {
    float weights[kInputs], bias, out[2];
  };
  // One of the user's bits is the network's bit number `from`, or its opposite.
  struct UsersBit {
    size_t to, from;
    float sign;
  };

  void find_users_bits(size_t t) {
    const Alphabet& own = streams[t];
    for (size_t along = 0; along < own.axes(); ++along) {
      for (const Alphabet::Bit& bit : own.unit_bits[along]) {
        for (size_t b = 0; b < list_.value_bits && bit.side[1].size() * 2 == own.L(); ++b) {
          const auto is_one = [&](size_t value) { return evidence_.label(value) >> b & 1; };
          for (const size_t side : {0, 1}) {
            if (std::all_of(bit.side[side].begin(), bit.side[side].end(), is_one))
              users_bits_.push_back({t * alphabet.bits() + bit.number,
                                     (t * own.axes() + along) * list_.value_bits + b,
                                     side ? 1.0f : -1.0f});
          }
        }
      }
    }
  }

  const V* prior_costs(const V* record, const V* prior, Scratch& scratch) const {
    const size_t L = alphabet.L();
    V* costs = scratch.take<V>(levels_ * L);
    for (size_t level = 0; level < levels_; ++level)
      tree_.unit_prior(record, prior, level / tree_.axes, level % tree_.axes, costs + level * L);
    const V scale = hn::Neg(max(*tree_.noise_var(record), kNoiseFloor));
    for (size_t i = 0; i < levels_ * L; ++i) costs[i] *= scale;
    return costs;
  }

  // From 0 without priors to 1 where all bits are as good as known.
  V prior_strength(const Received& received) const {
    constexpr float kKnown = 6;
    V sum = zero();
    for (size_t b = 0; received.prior && b < streams.bits(); ++b)
      sum += min(hn::Abs(received.prior_llrs[b]), kKnown);
    return (1 / (kKnown * static_cast<float>(streams.bits()))) * sum;
  }

  // Searches where too much likelihood was probably dropped. On a channel that is poor for its SNR
  // a search is long and gains little; on a good one it is short, and the list's misses would be
  // most of the errors. It knows no priors, so it takes no lane that has one. Says whether a list
  // changed.
  bool rescue(const V* record, Evidence::Vector& v, Result& result, Scratch scratch) const {
    // The mean volume is above -0.6 where codes work, and below -0.8 where errors have become rare.
    const V volume = 2.0f * v.inputs[Evidence::kVolume];
    const V threshold = static_cast<float>(n_tx) * clamp(6.5f * (volume + 0.69f), -0.7f, 2);
    const Mask open =
        hn::And(hn::And(lanes_to_detect(result), v.inputs[Evidence::kPriors] == zero()),
                v.lost[n_tx - 1] > threshold);
    if (!any(open)) return false;
    V *slack = scratch.take<V>(levels_), *choices = scratch.take<V>(levels_);
    search_->fill_slack(record, slack);
    list_.best(v.paths, choices);
    const V listed = v.paths.metric[0] - v.paths.offset;
    LaneSearch::Path path{choices, listed};
    const Mask unfinished = search_->improve(record, v.c, slack, open, path, scratch);
    result.status = where(open, code(Status::searched), result.status);
    v.inputs[Evidence::kSearched] = where(hn::AndNot(unfinished, open), splat(1.0f), zero());
    const Mask better = path.metric < listed;
    list_.put_first(v.paths, better, choices, path.metric + v.paths.offset);
    return any(better);
  }

  // The first layer's sums over a vector's, a stream's and a unit's inputs are shared by their
  // bits.
  template <bool kFull>
  void run_network(const V* record, const Evidence::Vector& v, const Evidence::Stream* columns,
                   const Evidence::Bit* bits, V* llrs, Scratch scratch) const {
    constexpr size_t kBitInputs = kFull ? Evidence::kOfBit : Evidence::kAlone;
    constexpr float kUnit = Evidence::kLlrUnit;
    const size_t hidden = hidden_, value_bits = list_.value_bits, axes = tree_.axes;
    const Neuron* const neurons = neurons_.data();
    const V priors = v.inputs[Evidence::kPriors];
    const V nominal = kFull ? 1.0f / max(*tree_.noise_var(record), kNoiseFloor) : zero();
    // Where the other bits are known, the bit alone is exact, and takes over from the network.
    const V known = relu(10.0f * priors - 9.0f);
    const V odds = v.against_distortion + distortion_odds_;
    const Mask has_odds = hn::And(priors == zero(), odds < (alphabet.grid() ? 1e4f : -kHuge));
    const V most = where(has_odds, odds, splat(kHuge)), least = hn::Neg(most);
    V* const of_vector = scratch.take<V>(hidden);
    V inputs[Evidence::kOfVector];
    MIMODET_UNROLL for (size_t i = 0; i < Evidence::kOfVector; ++i) inputs[i] = v.inputs[i];
    for (size_t h = 0; h < hidden; ++h)
      of_vector[h] =
          weighted<Evidence::kOfVector>(neurons[h].weights, inputs, splat(neurons[h].bias));

    // Takes the next `size` bits of each of the next `units` axes.
    const auto run = [&](const Evidence::Stream& column, size_t along, auto units,
                         auto size) HWY_ATTR __attribute__((always_inline)) {
      constexpr size_t kCount = units * size;
      V listed[kCount], unlisted[kCount];
      MIMODET_UNROLL for (size_t b = 0; b < kCount; ++b) {
        listed[b] = kUnit * bits[b].inputs[Evidence::kList] + b2_[0], unlisted[b] = splat(b2_[1]);
      }
      for (size_t h = 0; h < hidden; ++h) {
        const float* w = neurons[h].weights + Evidence::kOfVector;
        const V of_stream = weighted<Evidence::kOfStream>(w, column.inputs, of_vector[h]);
        w += Evidence::kOfStream;
        MIMODET_UNROLL for (size_t b = 0; b < kCount; ++b) {
          const V of_unit = of_stream + w[0] * column.linear_doubt[along + b / size];
          const V active = relu(weighted<kBitInputs>(w + 1, bits[b].inputs, of_unit));
          listed[b] += neurons[h].out[0] * active, unlisted[b] += neurons[h].out[1] * active;
        }
      }
      MIMODET_UNROLL for (size_t b = 0; b < kCount; ++b) {
        const Evidence::Bit& bit = bits[b];
        V llr = lesser(listed[b], unlisted[b]);
        if (kFull)
          llr += known * (kUnit * bit.inputs[Evidence::kAlone] - llr) + nominal * bit.prior;
        llr = bit.sign * (llr + bit.beyond);
        const V linear = bit.linear;
        llrs[b] = where(linear < 0.0f, min(llr, max(most, linear)), max(llr, min(least, linear)));
      }
      bits += kCount, llrs += kCount;
    };
    for (const Evidence::Stream *column = columns, *end = columns + n_tx; column < end; ++column) {
      checkpoint(hidden * 128);
      if (!kFull && axes == 2 && value_bits <= 3) {
        for_tiles<3>(0, value_bits, [&](size_t, auto size) HWY_ATTR {
          if constexpr (!kFull) run(*column, 0, std::integral_constant<size_t, 2>(), size);
        });
        continue;
      }
      for (size_t along = 0; along < axes; ++along) {
        for_tiles<3>(0, value_bits, [&](size_t, auto size) HWY_ATTR {
          run(*column, along, std::integral_constant<size_t, 1>(), size);
        });
      }
    }
  }

  template <size_t Count>
  static HWY_INLINE V weighted(const float* weights, const V* inputs, V sum) {
    MIMODET_UNROLL for (size_t i = 0; i < Count; ++i) sum += weights[i] * inputs[i];
    return sum;
  }

  // Any other labelling, and posteriors, take the network's bits as independent.
  void answer(const V* record, const V* sorted, Result& result, Scratch scratch) const {
    const size_t value_bits = list_.value_bits, L = alphabet.L();
    V* llrs = scratch.take<V>(levels_ * value_bits);
    tree_.qr.unsort(record, sorted, alphabet.bits(), llrs);
    result.with_prior = true;
    if (result.form == Form::llrs && users_bits_.size() == streams.bits()) {
      V* const out = result.data;
      for (const UsersBit& bit : users_bits_) out[bit.to] = bit.sign * llrs[bit.from];
      result.kind = Result::Kind::llrs;
      return;
    }
    for (size_t level = 0; level < levels_; ++level, llrs += value_bits) {
      const size_t t = level / tree_.axes, own_L = streams[t].L();
      V* scores = result.data + (t + level % tree_.axes * n_tx) * L;
      for (size_t value = 0; value < own_L; ++value) {
        scores[value] = zero();
        for (size_t b = 0; own_L >> b > 1; ++b)
          scores[value] += min(evidence_.label(value) >> b & 1 ? llrs[b] : hn::Neg(llrs[b]), 0.0f);
      }
    }
    result.kind = Result::Kind::unit_scores;
  }

  void answer_inputs(const V* record, const Evidence::Vector& v, const Evidence::Stream* columns,
                     const Evidence::Bit* bits, Result& result, Scratch scratch) const {
    static_assert(kInputs + 2 == kListInputs);
    V *const sorted = scratch.take<V>(levels_ * list_.value_bits * kListInputs), *row = sorted;
    for (size_t i = 0; i < levels_ * list_.value_bits; ++i) {
      row = std::copy_n(v.inputs, Evidence::kOfVector, row);
      const size_t level = i / list_.value_bits;
      const Evidence::Stream& column = columns[level / tree_.axes];
      row = std::copy_n(column.inputs, Evidence::kOfStream, row);
      *row++ = column.linear_doubt[level % tree_.axes];
      for (size_t k = 0; k < Evidence::kOfBit; ++k)
        *row++ = k < Evidence::kAlone || evidence_.is_full(v) ? bits[i].inputs[k] : zero();
      *row++ = bits[i].beyond, *row++ = bits[i].sign;
    }
    tree_.qr.unsort(record, sorted, alphabet.bits() * kListInputs, result.data);
    result.kind = Result::Kind::floats;
  }

  const size_t levels_ = alphabet.units(n_tx), hidden_;
  const float noise_scale_, distortion_odds_, b2_[2];
  const Tree tree_{layout, *this, Tree::mmse_if_known};
  const ShortList list_;
  const Evidence evidence_;
  std::vector<Neuron> neurons_;
  std::optional<LaneSearch> search_;
  std::vector<UsersBit> users_bits_;
};

}  // namespace

MethodPtr make_method(const Spec& spec, const options::ListNet& options) {
  for (size_t t = 0; t < spec.streams.size(); ++t) {
    if (spec.streams[t].M() != size_t{1} << spec.streams[t].bits())
      throw std::invalid_argument("a constellation's size must be a power of two");
  }
  if (options.k < 2) throw std::invalid_argument("a list has at least two paths");
  return MethodPtr(new ListNet(spec, options));
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
