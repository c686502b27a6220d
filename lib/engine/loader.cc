// The steps declared in loader-inl.h.
#define HWY_TARGET_INCLUDE "engine/loader.cc"
#include <hwy/foreach_target.h>

#include "engine/demap-inl.h"
#include "engine/loader-inl.h"
#include "simd/transpose-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

namespace {

constexpr float kLargestSample = 1e7f;  // after scaling; its square stays far inside float's range
constexpr float kCertain = 1e4f;        // the largest prior, which an infinite one becomes
// Thermal noise counts as this share of the distortion at least, or rounding would undo whitening.
constexpr float kLeastThermalShare = 1e-6f;
constexpr size_t kValuesAtATime = 1 << 14;

HWY_INLINE void load_items(const float* all, const size_t* items, size_t length, V* rows) {
  const float* arrays[kLanes];
  for (size_t l = 0; l < kLanes; ++l) arrays[l] = all + items[l] * length;
  to_lanes(arrays, length, rows);
}

}  // namespace

void Loader::prepare(const Source* sources, bool same_noise, V* record, Scratch scratch) const {
  const size_t n_tx = method_.n_tx, n_rx = method_.n_rx, size = n_tx * n_rx;
  const float* arrays[kLanes];
  for (size_t l = 0; l < kLanes; ++l) arrays[l] = reinterpret_cast<const float*>(sources[l].H);
  C* H = scratch.take<C>(size);
  Scratch temporary = scratch;
  C* given = temporary.take<C>(size);
  // The largest matrices take a second here, if their memory is new.
  for (size_t first = 0; first < size; first += kValuesAtATime) {
    checkpoint(size);
    to_lanes(arrays, 2 * std::min(size - first, kValuesAtATime), &given[first].re);
    for (size_t l = 0; l < kLanes && first + kValuesAtATime < size; ++l)
      arrays[l] += 2 * kValuesAtATime;
  }

  for (size_t t = 0; t < n_tx && method_.streams.mixed(); ++t) {
    const C own_gain = splat(method_.streams[t].gain * inverse_gain_);
    for (size_t r = 0; r < n_rx; ++r) given[r * n_tx + t] = own_gain * given[r * n_tx + t];
  }

  V noise_var = zero(), status = code(Status::detected);
  if (problem_.noise_kind == Noise::variance) {
    for (size_t l = 0; l < kLanes; ++l) lane(noise_var, l) = *sources[l].noise;
  } else {
    V* factor = record + whitener_row_;
    for (size_t l = 0; l < kLanes; ++l) arrays[l] = sources[l].noise;
    if (!same_noise) whitener_.factor(arrays, factor, temporary);
    for (size_t t = 0; t < n_tx; ++t) whitener_.apply(factor, given + t, n_tx);
    noise_var = Whitener::noise_var(factor);
    status = where(Whitener::sound(factor), status, code(Status::bad_covariance));
  }

  // Entries whose squares leave float range are brought back by a power of two.
  V total = energy(given, size), rescue = splat(1.0f);
  const Mask small = total < 1e-18f, large = total > 1e18f;
  if (any(hn::Or(small, large))) {
    rescue = where(small, splat(0x1p80f), where(large, splat(0x1p-64f), rescue));
    for (size_t k = 0; k < size; ++k) given[k] = rescue * given[k];
    total = energy(given, size);
  }
  const Mask finite = hn::And(hn::IsFinite(total), hn::IsFinite(noise_var));
  status = where(total > 1e-22f, status, code(Status::zero_channel));
  record[kStatus] = where(finite, status, code(Status::bad_channel));

  const Mask usable = record[kStatus] == code(Status::detected);
  const V scale = where(usable, sqrt(number(n_tx) / total), zero());
  const bool all_usable = hn::AllTrue(Floats(), usable);
  for (size_t k = 0; k < size && !all_usable; ++k) given[k] = where(usable, given[k], czero());
  for (size_t t = 0; t < n_tx; ++t) {
    checkpoint(size);
    for (size_t r = 0; r < n_rx; ++r) H[t * n_rx + r] = scale * given[r * n_tx + t];
  }
  record[kScale] = scale * rescue;
  const V to_unit = inverse_size_ * record[kScale];
  const V scaled = clamp(noise_var * to_unit * to_unit, kNoiseFloor, 1 / kNoiseFloor);
  noise_var = where(usable, where(noise_var < 0.0f, splat(-1.0f), scaled), splat(1.0f));
  if (problem_.evm_db) noise_var = whiten_distortion(sources, H, noise_var, record);
  method_.prepare({H, noise_var}, record + kMethod, scratch);
}

// Brings H back to mean column energy 1 afterwards, and returns the noise variance at that scale.
V Loader::whiten_distortion(const Source* sources, C* H, V noise_var, V* record) const {
  const size_t size = method_.n_tx * method_.n_rx;
  V evm_db = zero();
  for (size_t l = 0; l < kLanes; ++l) lane(evm_db, l) = *sources[l].evm_db;
  record[kStatus] = where(evm_db == evm_db, record[kStatus], code(Status::bad_channel));
  const Mask distorted = hn::And(hn::And(evm_db > -200.0f, noise_var > 0.0f),
                                 record[kStatus] == code(Status::detected));
  const V evm_squared = where(distorted, exp(0.230258509f * bounded(evm_db, -200, 0)), zero());
  const V thermal = max(noise_var, kLeastThermalShare * evm_squared);
  distortion_.factor(H, where(distorted, evm_squared / thermal, zero()), record + distortion_row_);

  const V scale = where(distorted, sqrt(number(method_.n_tx) / energy(H, size)), splat(1.0f));
  for (size_t k = 0; k < size; ++k) H[k] = scale * H[k];
  record[kScale] *= scale;
  return where(distorted, thermal * scale * scale, noise_var);
}

Received Loader::receive(const V* record, const size_t* items, V& status, Scratch& scratch) const {
  const size_t n_rx = method_.n_rx;
  C* y = scratch.take<C>(n_rx);
  load_items(reinterpret_cast<const float*>(problem_.y), items, 2 * n_rx, &y->re);
  if (problem_.noise_kind != Noise::variance) whitener_.apply(record + whitener_row_, y, 1);
  if (problem_.evm_db) distortion_.apply(record + distortion_row_, y);
  const C to_unit = record[kScale] * splat(inverse_gain_);
  V poison = zero();
  for (size_t r = 0; r < n_rx; ++r) {
    y[r] = to_unit * y[r];
    poison += 0.0f * y[r].re + 0.0f * y[r].im;
  }
  Mask finite = poison == zero();
  for (size_t r = 0; r < n_rx; ++r) {
    const C limited{clamp(y[r].re, -kLargestSample, kLargestSample),
                    clamp(y[r].im, -kLargestSample, kLargestSample)};
    y[r] = where(finite, limited, czero());
  }

  Received received{y};
  if (problem_.prior) {
    const size_t bits = method_.streams.bits();
    V* llrs = scratch.take<V>(bits);
    V* prior = scratch.take<V>(method_.alphabet.units(method_.n_tx) * method_.alphabet.L());
    load_items(problem_.prior, items, bits, llrs);
    for (size_t b = 0; b < bits; ++b) {
      finite = hn::And(finite, llrs[b] == llrs[b]);
      llrs[b] = bounded(llrs[b], -kCertain, kCertain);
    }
    unit_priors(llrs, prior, scratch);
    received.prior_llrs = llrs, received.prior = prior;
  }
  if (problem_.scores) {
    const size_t length = method_.n_tx * method_.alphabet.M();
    V* scores = scratch.take<V>(length);
    load_items(problem_.scores, items, length, scores);
    for (size_t k = 0; k < length; ++k) finite = hn::And(finite, hn::IsFinite(scores[k]));
    received.scores = scores;
  }
  status = where(hn::Or(finite, record[kStatus] < code(Status::detected)), record[kStatus],
                 code(Status::no_signal));
  return received;
}

// Where a bit depends on both axes, each axis gets its marginal.
void Loader::unit_priors(const V* llrs, V* prior, Scratch scratch) const {
  const size_t n_tx = method_.n_tx, stride = method_.alphabet.L();
  std::fill_n(prior, method_.alphabet.units(n_tx) * stride, zero());
  V* joint = method_.streams.separable() ? nullptr : scratch.take<V>(method_.alphabet.M());
  for (size_t t = 0; t < n_tx; ++t) {
    const Alphabet& alphabet = method_.streams[t];
    const V* own = llrs + method_.streams.first_bit(t);
    if (alphabet.separable()) {
      for (size_t axis = 0; axis < alphabet.axes(); ++axis)
        add_prior(alphabet.unit_bits[axis], own, prior + (t + axis * n_tx) * stride);
      continue;
    }
    const size_t L = alphabet.L();
    std::fill_n(joint, L * L, zero());
    add_prior(alphabet.symbol_bits, own, joint);
    const V share = splat(std::log(static_cast<float>(L)));
    for (size_t v = 0; v < L; ++v) {
      V in_phase = joint[v * L], quadrature = joint[v];
      for (size_t other = 1; other < L; ++other) {
        in_phase = log_add(in_phase, joint[v * L + other]);
        quadrature = log_add(quadrature, joint[other * L + v]);
      }
      prior[t * stride + v] = in_phase - share, prior[(t + n_tx) * stride + v] = quadrature - share;
    }
  }
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
