// Hard decisions, posteriors and LLRs from an algorithm's scores, in the user's labelling.
#define HWY_TARGET_INCLUDE "engine/writer.cc"
#include <hwy/foreach_target.h>

#include <cstring>
#include "engine/demap-inl.h"
#include "simd/transpose-inl.h"
#include "engine/writer-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

size_t item_bytes(const Method& method, Form form) {
  const size_t n_tx = method.n_tx, M = method.alphabet.M();
  switch (form) {
    case Form::symbols:
      return n_tx * (M > 256 ? sizeof(uint16_t) : 1);
    case Form::bits:
      return method.streams.bits();
    case Form::llrs:
      return method.streams.bits() * sizeof(float);
    case Form::posteriors:
      return n_tx * M * sizeof(float);
    case Form::estimates_and_variances:
      return n_tx * (sizeof(cfloat) + sizeof(float));
    case Form::scaled_problem:
      return (n_tx + 1) * method.n_rx * sizeof(cfloat) + sizeof(float);
    case Form::residual_moments:
      return 4 * sizeof(float);
    case Form::list_inputs:
      return n_tx * method.alphabet.bits() * kListInputs * sizeof(float);
    default:
      return n_tx * sizeof(cfloat);
  }
}

void Writer::erase(size_t item) const {
  void* out = static_cast<char*>(call_.out) + item * bytes_;
  std::memset(out, 0, bytes_);
  for (size_t t = 0; t < n_tx_; ++t) {
    const size_t M = streams_[t].M();
    if (call_.form == Form::posteriors) {
      std::fill_n(static_cast<float*>(out) + t * widest_.M(), M, 1 / static_cast<float>(M));
    } else if (call_.form == Form::points) {
      static_cast<cfloat*>(out)[t] = streams_[t].points[0];
    } else if (call_.form == Form::estimates_and_variances) {
      static_cast<float*>(out)[2 * n_tx_ + t] = kHuge;
    }
  }
}

void Writer::write(const Received& received, Result& result, const size_t* items,
                   Scratch scratch) const {
  const bool scored =
      result.kind == Result::Kind::unit_scores || result.kind == Result::Kind::symbol_scores;
  if (received.prior && scored && !result.with_prior)
    join_prior(received.prior_llrs, result, scratch);
  if (!result.soft() && result.kind != Result::Kind::floats) {
    return write_hard(result, items);
  }
  const size_t length = bytes_ / sizeof(float);
  V* rows = scratch.take<V>(length);
  if (result.kind == Result::Kind::floats) {
    for (size_t k = 0; k < length; ++k) rows[k] = bounded(result.data[k], -kHuge, kHuge);
  } else if (call_.form == Form::posteriors) {
    posteriors(result, rows, scratch);
  } else {
    if (result.kind == Result::Kind::llrs && !streams_.mixed()) {
      rows = result.data;
    } else {
      llrs(result, rows, scratch);
    }
    for (size_t k = 0; call_.extrinsic && received.prior && k < length; ++k)
      rows[k] -= received.prior_llrs[k];
    const float scale = call_.llr_scale, limit = call_.llr_limit;
    for (size_t k = 0; k < length; ++k) {
      rows[k] = where(rows[k] == rows[k], clamp(scale * rows[k], -limit, limit), zero());
    }
  }
  float* arrays[kLanes];
  float *const out = static_cast<float*>(call_.out), *const discard = scratch.take<float>(length);
  for (size_t l = 0; l < kLanes; ++l)
    arrays[l] = l < result.live ? out + items[l] * length : discard;
  from_lanes(rows, length, arrays);
}

// The scores of stream t's points, whichever kind of result holds them.
void Writer::stream_scores(const Result& result, size_t t, V* scores) const {
  const size_t L = streams_[t].L();
  if (result.kind == Result::Kind::symbol_scores || !widest_.grid()) {
    std::copy_n(result.data + t * widest_.M(), streams_[t].M(), scores);
    return;
  }
  const V *in_phase = result.data + t * widest_.L(), *quadrature = in_phase + n_tx_ * widest_.L();
  for (size_t i = 0; i < L; ++i) {
    for (size_t q = 0; q < L; ++q) *scores++ = in_phase[i] + quadrature[q];
  }
}

void Writer::join_prior(const V* llrs, Result& result, Scratch& scratch) const {
  if (result.kind == Result::Kind::unit_scores && !streams_.separable()) {
    V* joint = scratch.take<V>(n_tx_ * widest_.M());
    for (size_t t = 0; t < n_tx_; ++t) stream_scores(result, t, joint + t * widest_.M());
    result.data = joint, result.kind = Result::Kind::symbol_scores;
  }
  for (size_t t = 0; t < n_tx_; ++t) {
    const V* own = llrs + streams_.first_bit(t);
    if (result.kind == Result::Kind::symbol_scores) {
      add_prior(streams_[t].symbol_bits, own, result.data + t * widest_.M());
      continue;
    }
    for (size_t axis = 0; axis < widest_.axes(); ++axis)
      add_prior(streams_[t].unit_bits[axis], own, result.data + (t + axis * n_tx_) * widest_.L());
  }
}

void Writer::write_hard(Result& result, const size_t* items) const {
  if (result.kind == Result::Kind::unit_scores) choose(streams_, result);
  const size_t n_tx = n_tx_, live = result.live;
  for (size_t t = 0; t < n_tx; ++t) {
    const Alphabet& alphabet = streams_[t];
    V position = result.data[t];
    if (result.kind == Result::Kind::symbol_scores) {
      position = best_of(result.data + t * widest_.M(), alphabet.M());
    } else if (alphabet.grid()) {
      position = number(alphabet.L()) * position + result.data[t + n_tx];
    }
    alignas(V) int32_t positions[kLanes];
    hn::Store(hn::ConvertTo(Ints(), bounded(position, 0, number(alphabet.M() - 1))), Ints(),
              positions);

    // Calls store(place, symbol) for stream t's place in each item of `length` values.
    const auto each_lane = [&](auto* out, size_t length, auto store) {
      const uint16_t* symbols = alphabet.symbols.data();
      for (size_t l = 0; l < live; ++l) store(out + items[l] * length, symbols[positions[l]]);
    };
    if (call_.form == Form::points) {
      each_lane(static_cast<cfloat*>(call_.out) + t, n_tx,
                [&alphabet](cfloat* to, uint16_t s) { *to = alphabet.points[s]; });
    } else if (call_.form == Form::bits) {
      each_lane(static_cast<uint8_t*>(call_.out) + streams_.first_bit(t), streams_.bits(),
                [bits = alphabet.bits()](uint8_t* to, uint16_t s) {
                  for (size_t b = 0; b < bits; ++b) to[b] = (s >> (bits - 1 - b)) & 1;
                });
    } else if (bytes_ > n_tx) {
      each_lane(static_cast<uint16_t*>(call_.out) + t, n_tx,
                [](uint16_t* to, uint16_t s) { *to = s; });
    } else {
      each_lane(static_cast<uint8_t*>(call_.out) + t, n_tx,
                [](uint8_t* to, uint16_t s) { *to = static_cast<uint8_t>(s); });
    }
  }
}

void Writer::posteriors(const Result& result, V* rows, Scratch scratch) const {
  V* p = scratch.take<V>(widest_.M());
  for (size_t t = 0; t < n_tx_; ++t, rows += widest_.M()) {
    const size_t M = streams_[t].M();
    stream_scores(result, t, p);
    for (size_t k = 0; k < M; ++k) p[k] = bounded(p[k], -kHuge, kHuge);
    const V top = highest(p, M);
    V total = zero();
    for (size_t k = 0; k < M; ++k) total += p[k] = exp(p[k] - top);
    const V scale = 1.0f / total;
    const uint16_t* symbols = streams_[t].symbols.data();
    for (size_t k = 0; k < M; ++k) rows[symbols[k]] = scale * p[k];
    std::fill(rows + M, rows + widest_.M(), zero());
  }
}

// For a bit with two scores on each side. Returns its max-log LLR, and sets two gaps: how far each
// side's second score is below its first.
static HWY_INLINE V compare_pairs(const V* scores, const Alphabet::Bit& bit, V* gaps) {
  const V a = scores[bit.side[1][0]], b = scores[bit.side[1][1]];
  const V c = scores[bit.side[0][0]], d = scores[bit.side[0][1]];
  gaps[0] = hn::Abs(a - b), gaps[1] = hn::Abs(c - d);
  return max(a, b) - max(c, d);
}

// Makes such LLRs exact: log((1 + p) / (1 + q)) = 2 atanh(t), here within 1e-7, since |t| <= 1/3.
// Short loops over all bits keep the processor busy, where one bit's long chain would not.
static HWY_INLINE void add_runners_up(V* gaps, size_t bits, V* llrs) {
  for (size_t k = 0; k < 2 * bits; ++k) gaps[k] = exp(hn::Neg(gaps[k]));
  for (size_t b = 0; b < bits; ++b) {
    const V p = gaps[2 * b], q = gaps[2 * b + 1], t = (p - q) / (p + q + 2.0f), t2 = t * t;
    llrs[b] += t * (((0.34423085f * t2 + 0.39562732f) * t2 + 0.66676331f) * t2 + 2.0f);
  }
}

void Writer::llrs(const Result& result, V* rows, Scratch scratch) const {
  if (result.kind == Result::Kind::unit_scores && !result.max_log && widest_.L() == 4 &&
      !streams_.mixed() && streams_.separable()) {  // as in 16-QAM
    const size_t n_tx = n_tx_, axes = widest_.axes(), bits = widest_.bits();
    V* const gaps = scratch.take<V>(2 * n_tx * bits);
    for (size_t axis = 0; axis < axes; ++axis) {
      for (const Alphabet::Bit& bit : widest_.unit_bits[axis]) {
        const V* scores = result.data + 4 * axis * n_tx;
        for (size_t k = bit.number; k < n_tx * bits; k += bits, scores += 4)
          rows[k] = compare_pairs(scores, bit, gaps + 2 * k);
      }
    }
    return add_runners_up(gaps, n_tx * bits, rows);
  }
  V *scores = scratch.take<V>(widest_.M()), *work = scratch.take<V>(widest_.M());
  for (size_t t = 0; t < n_tx_; ++t) {
    const Alphabet& alphabet = streams_[t];
    V* own = rows + streams_.first_bit(t);
    if (result.kind == Result::Kind::llrs) {
      for (size_t b = 0; b < alphabet.bits(); ++b) own[b] = result.data[t * widest_.bits() + b];
    } else if (result.kind == Result::Kind::unit_scores && alphabet.separable()) {
      for (size_t axis = 0; axis < alphabet.axes(); ++axis) {
        compare(result.data + (t + axis * n_tx_) * widest_.L(), alphabet.L(),
                alphabet.unit_bits[axis], result.max_log, own, work);
      }
    } else {
      stream_scores(result, t, scores);
      compare(scores, alphabet.M(), alphabet.symbol_bits, result.max_log, own, work);
    }
  }
}

void compare(const V* scores, size_t count, const std::vector<Alphabet::Bit>& bits, bool max_log,
             V* llrs, V* p) {
  if (count == 4 && !max_log) {  // two scores a side, as on an axis of 16-QAM
    for (const Alphabet::Bit& bit : bits) {
      llrs[bit.number] = compare_pairs(scores, bit, p);
      add_runners_up(p, 1, llrs + bit.number);
    }
    return;
  }
  max_log |= count == 2;
  if (!max_log) {
    const V top = highest(scores, count);
    for (size_t k = 0; k < count; ++k) p[k] = exp(scores[k] - top);
  }
  for (const Alphabet::Bit& bit : bits) {
    V best[2], sum[2];
    for (size_t side = 0; side < 2; ++side) {
      best[side] = splat(-kHuge), sum[side] = zero();
      for (const size_t k : bit.side[side]) {
        best[side] = max(best[side], scores[k]);
        if (!max_log) sum[side] += p[k];
      }
    }
    V& llr = llrs[bit.number] = best[1] - best[0];
    if (max_log) continue;
    // Where the losing side's probabilities underflow, each side is summed against its own best.
    const Mask far = hn::Abs(llr) > 70.0f;
    for (size_t side = 0; side < 2 && any(far); ++side) {
      V own = zero();
      for (const size_t k : bit.side[side]) own += exp(scores[k] - best[side]);
      sum[side] = where(far, own, sum[side]);
    }
    llr = where(far, llr, zero()) + log(sum[1] / sum[0]);
  }
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
