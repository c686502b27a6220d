// Takes one PPDU at a time through the receive chain, so that its values stay in the cache.
#define HWY_TARGET_INCLUDE "wifi/receiver.cc"
#include <hwy/foreach_target.h>

#include "ofdm/tracking-inl.h"
#include "runtime/watch.h"
#include "simd/denormals.h"
#include "simd/targets.h"
#include "wifi/training-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::wifi::HWY_NAMESPACE {

using namespace ofdm::HWY_NAMESPACE;

namespace {

// Returns the noise covariances of a frame: one if the subcarriers agree, and else one for each.
std::pair<const cfloat*, bool> covariances(const ofdm::Noises& noise, size_t n, size_t f,
                                           const std::vector<size_t>& indices, Scratch& scratch) {
  const float* const levels = noise.levels[f];
  const bool each = std::any_of(levels, levels + noise.levels.size, [](float x) { return x != 1; });
  cfloat* const R = scratch.take<cfloat>((each ? indices.size() : 1) * n * n);
  for (size_t i = 0; i < n * n; ++i) {
    cfloat entry = 0;
    for (size_t j = 0; j < n; ++j)
      entry += ofdm::product_of(noise.root[f][i / n * n + j], conj(noise.root[f][i % n * n + j]));
    R[i] = entry;
    for (size_t k = 0; each && k < indices.size(); ++k)
      R[k * n * n + i] = levels[indices[k]] * entry;
  }
  return {R, each};
}

// Returns the LLRs of PPDU f. `levels` has the noise on each of its symbols.
float* detect(const Ltf& ltf, const Batch& batch, size_t f, const cfloat* y, const float* levels,
              Scratch& scratch) {
  const Ppdu& ppdu = batch.ppdus[f];
  const ofdm::Impairments& impairments = batch.tracking.frames.impairments;
  const size_t K = ltf.data.size(), symbols = ppdu.field->n_sym, bits = ppdu.field->places->size();
  const auto [R, each] =
      covariances(impairments.noise, ltf.pilots.n_rx, f, ltf.data_indices, scratch);
  const float evm_db = 10 * std::log10(impairments.evm[f]);
  float* const llrs = scratch.take<float>(symbols * bits);

  Call call = ppdu.detector->call;
  Problem& problem = call.problem;
  problem.count = symbols * K, problem.y = y, problem.H = {batch.csi[f]};
  problem.noise_kind = Noise::covariance, problem.noise = reinterpret_cast<const float*>(R);
  problem.evm_db = impairments.evm[f] > 0 ? &evm_db : nullptr;
  problem.segments = {{0, int64_t(K), 0, 0, 1, 0, each}};
  call.out = llrs, call.status = scratch.take<Status>(problem.count);
  ppdu.detector->kernel->run(call);
  for (size_t s = 0; s < symbols; ++s) {
    for (size_t i = s * bits; levels[s] != 1 && i < (s + 1) * bits; ++i) llrs[i] /= levels[s];
  }
  return llrs;
}

}  // namespace

std::vector<Attempt> receive_ppdus(const Ltf& ltf, const Batch& batch, const std::string& target) {
  const FlushDenormals flush;
  const size_t count = batch.ppdus.size(), size = ltf.pilots.subcarriers.size() * ltf.pilots.n_rx;
  const size_t of_channel = size * ltf.pilots.streams, of_H = size * ltf.smoothed.n_tx;
  const auto channel = allocate<cfloat>(count * of_channel), H = allocate<cfloat>(count * of_H);
  estimate_from_ltfs(ltf, batch, {channel.get(), of_channel}, {H.get(), of_H});
  ofdm::PilotTracking tracking = batch.tracking;
  tracking.channel = {channel.get(), of_channel}, tracking.H = {H.get(), of_H};

  PilotTracker tracker(ltf.pilots, tracking, ltf.data);
  std::vector<Attempt> attempts(count);
  const float* levels = tracking.frames.levels;
  Pool pool;
  for (size_t f = 0; f < count; levels += tracking.frames.symbols[f++]) {
    checkpoint();
    Scratch scratch(pool);
    const auto [field, detector, longest_mpdu] = batch.ppdus[f];
    const cfloat* const y = tracker.run(f, scratch);
    if (!detector) continue;
    const float* const llrs = detect(ltf, batch, f, y, levels, scratch);
    auto& [octets, mpdus, kept] = attempts[f];
    octets.resize(field->octets());
    decode(*field, {llrs, octets.data(), nullptr, nullptr}, target);
    mpdus = split(octets.data() + kServiceOctets, octets.size() - kServiceOctets, longest_mpdu);
    if (!mpdus.whole) kept.assign(llrs, llrs + field->coded_bits());
  }
  return attempts;
}

}  // namespace mimodet::wifi::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet::wifi {

HWY_EXPORT(receive_ppdus);

std::vector<Attempt> receive(const Ltf& ltf, const Batch& batch, const std::string& target) {
  return for_target(HWY_DISPATCH_TABLE(receive_ppdus), target)(ltf, batch, target);
}

}  // namespace mimodet::wifi
#endif
