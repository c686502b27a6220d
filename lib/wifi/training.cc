// The step declared in training-inl.h. A lane is a PPDU.
#define HWY_TARGET_INCLUDE "wifi/training.cc"
#include <hwy/foreach_target.h>

#include "ofdm/demodulator-inl.h"
#include "wifi/training-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::wifi::HWY_NAMESPACE {

using namespace ofdm::HWY_NAMESPACE;

namespace {

class LtfEstimator {
 public:
  LtfEstimator(const Ltf& ltf, const Batch& batch, ofdm::PerFrame<cfloat> pilots_channel,
               ofdm::PerFrame<cfloat> pilots_H)
      : t_(ltf),
        batch_(batch),
        out_(batch.tracking.frames),
        pilots_channel_(pilots_channel),
        pilots_H_(pilots_H),
        demodulator_(batch.tracking.stream.y, kFftLen) {}

  // Every PPDU gets this first.
  void with_smoothing(const Group& group, Scratch scratch) {
    ChannelEstimator estimator(t_.smoothed, scratch);
    demodulate(group, scratch);
    if (t_.short_gi) {
      estimator.least_squares(Y_);
      const V by = clamp(moves(estimator.rough, scratch), -0.25f * kGuard, 0.75f * kGuard);
      for (size_t l = 0; l < kLanes && (!l || group.frames[l] != group.frames[l - 1]); ++l)
        out_.timing.start[group.frames[l]] += int64_t(lane(by, l));
      demodulate(group, scratch);
    }
    estimator.fit(Y_);
    group.store(roughness(estimator), batch_.roughness);
    finish(group, estimator, scratch);
  }

  void without_smoothing(const Group& group, Scratch scratch) {
    ChannelEstimator estimator(t_.unsmoothed, scratch);
    demodulate(group, scratch);
    estimator.fit(Y_);
    finish(group, estimator, scratch);
  }

 private:
  void demodulate(const Group& group, Scratch& scratch) {
    const size_t L = t_.l_ltf.subcarriers.size(), first = t_.windows.size() - S_;
    Timing timings[kLanes];
    for (size_t l = 0; l < kLanes; ++l) {
      const size_t f = group.frames[l];
      timings[l] = {batch_.tracking.stream.index_of(out_.timing.start[f]), out_.timing.cfo[f]};
      for (size_t r = 0; r < n_rx_; ++r) {
        for (const double window : t_.windows)
          demodulator_.prefetch(r, timings[l].start + window, kFftLen);
      }
    }
    Y_ = scratch.take<C>(n_rx_ * S_ * K_), on_pilots_ = scratch.take<C>(n_rx_ * S_ * P_);
    idle_ = scratch.take<C>(2 * n_rx_ * K_), l_ltf_ = scratch.take<C>(2 * n_rx_ * L);
    for (size_t w = 0; w < t_.windows.size(); ++w) {
      demodulator_.aim(timings, t_.windows[w]);
      for (size_t r = 0; r < n_rx_; ++r) {
        demodulator_.transform(r);
        if (w < 2) demodulator_.pick(t_.known, idle_ + (w * n_rx_ + r) * K_);
        if (w < 2 && t_.short_gi)
          demodulator_.pick(t_.l_ltf.subcarriers, l_ltf_ + (w * n_rx_ + r) * L);
        if (w < first) continue;
        demodulator_.pick(t_.known, Y_ + (r * S_ + w - first) * K_);
        demodulator_.pick(t_.pilots.subcarriers, on_pilots_ + (r * S_ + w - first) * P_);
      }
    }
    for (size_t i = 0; i < n_rx_ * K_; ++i)
      idle_[i] = splat(std::sqrt(0.5f)) * (idle_[n_rx_ * K_ + i] - idle_[i]);
  }

  V noise_at(size_t r) const {
    const V signal = energy(Y_ + r * S_ * K_, S_ * K_) / number(S_ * K_);
    return energy(idle_ + r * K_, K_) / number(K_) + ofdm::kLeastNoise * signal + 1e-37f;
  }

  // How far to move the FFT windows, so that the paths fit the short guard interval.
  // A cyclic shift looks like an early path, but spills into no other symbol. Transmitters with
  // spare antennas add long ones after L-LTF. So of the two trainings, the later one is right.
  V moves(C* H, Scratch scratch) const {
    const size_t L = t_.l_ltf.subcarriers.size();
    for (size_t r = 0; r < n_rx_; ++r) {
      const V scale = 1.0f / sqrt(noise_at(r));
      for (size_t k = 0, i = r * L; k < L; ++k, ++i)
        l_ltf_[i] = (t_.l_ltf.values[k] * scale) * (l_ltf_[i] + l_ltf_[n_rx_ * L + i]);
      for (size_t k = 0; k < K_; ++k) {
        // The tables put the paths a quarter of the guard interval late.
        const C factor = scale * phasor(splat(float(t_.known[k]) * (kGuard / 4) / kFftLen));
        for (size_t i = r * n_tx_ * K_ + k; i < (r + 1) * n_tx_ * K_; i += K_) H[i] = factor * H[i];
      }
    }
    return max(legacy_timing_.moves(l_ltf_, n_rx_, scratch),
               later_timing_.moves(H, n_rx_ * n_tx_, scratch));
  }

  // What smoothing takes from the channel, over the noise in that. It is about 1, unless the
  // transmitter forms beams or the paths outlast the guard interval.
  V roughness(const ChannelEstimator& estimator) const {
    const float share = t_.smoothed.error * float(n_tx_ * (K_ - t_.smoothed.taps));
    V all = zero(), antennas = zero();
    for (size_t r = 0, i = 0; r < n_rx_; ++r) {
      V left = zero();
      for (; i < (r + 1) * n_tx_ * K_; ++i) left += norm(estimator.rough[i] - estimator.H[i]);
      const V ratio = left / (share * noise_at(r));
      all += ratio, antennas += ones_at(ratio > 0.0f);
    }
    return all / max(antennas, 1.0f);
  }

  void finish(const Group& group, ChannelEstimator& estimator, Scratch scratch) const {
    estimator.estimate(Y_, idle_, scratch);
    estimator.store(group, out_.estimate);

    const size_t rows = n_rx_ * n_tx_;
    C *const csi = scratch.take<C>(batch_.csi.size), *next = csi;
    for (const size_t k : t_.data_indices) {
      for (size_t i = 0; i < rows; ++i) *next++ = estimator.H[i * K_ + k] * cyclic_shift(k, i);
    }
    group.store(csi, batch_.csi);

    C *const H = scratch.take<C>(P_ * rows), *const channel = scratch.take<C>(P_ * rows);
    std::fill_n(H, P_ * rows, czero()), std::fill_n(channel, P_ * rows, czero());
    for (size_t p = 0; p < P_; ++p) {
      C* const h = H + p * rows;
      for (size_t k = 0; k < K_; ++k) {
        const cfloat weight = t_.to_pilots[k * P_ + p];
        for (size_t i = 0; i < rows && weight != 0.0f; ++i)
          h[i] = plus_product(h[i], estimator.H[i * K_ + k], splat(weight));
      }
      for (size_t i = 0; i < rows && t_.pilot_training.empty(); ++i)
        channel[p * rows + i] = h[i] * cyclic_shift(t_.pilots.indices[p], i);
      for (size_t i = 0; i < n_rx_ * S_ && !t_.pilot_training.empty(); ++i) {
        C& mean = channel[p * n_rx_ + i / S_];
        mean = mean + splat(t_.pilot_training[i % S_ * P_ + p]) * on_pilots_[i * P_ + p];
      }
    }
    group.store(H, pilots_H_), group.store(channel, pilots_channel_);
  }

  // For an entry of the (n_rx, n_tx) matrix on subcarrier k.
  HWY_INLINE C cyclic_shift(size_t k, size_t entry) const {
    return splat(t_.cyclic_shifts[k * n_tx_ + entry % n_tx_]);
  }

  const Ltf& t_;
  const Batch& batch_;
  const ofdm::Tracked& out_;
  const ofdm::PerFrame<cfloat> pilots_channel_, pilots_H_;
  const size_t n_rx_ = t_.smoothed.n_rx, n_tx_ = t_.smoothed.n_tx, S_ = t_.smoothed.symbols;
  const size_t K_ = t_.known.size(), P_ = t_.pilots.subcarriers.size();
  const SymbolTiming legacy_timing_{t_.l_ltf.subcarriers, kFftLen, kGuard / 2};
  const SymbolTiming later_timing_{t_.known, kFftLen, kGuard / 2};
  Demodulator demodulator_;
  C *Y_, *on_pilots_;  // the training, as (n_rx, S, K) and (n_rx, S, P)
  C* idle_;            // (n_rx, K): the difference of L-LTF's two symbols, which is noise
  C* l_ltf_;           // (2, n_rx, its own subcarriers)
};

}  // namespace

void estimate_from_ltfs(const Ltf& ltf, const Batch& batch, ofdm::PerFrame<cfloat> pilots_channel,
                        ofdm::PerFrame<cfloat> pilots_H) {
  LtfEstimator estimator(ltf, batch, pilots_channel, pilots_H);
  const size_t count = batch.ppdus.size();
  Pool pool;
  for (size_t first = 0; first < count; first += kLanes)
    estimator.with_smoothing(Group(first, count), Scratch(pool));

  std::vector<size_t> rough;
  for (size_t f = 0; f < count; ++f) {
    if (!(batch.roughness[f] < batch.roughest[f])) rough.push_back(f);
  }
  for (size_t first = 0; first < rough.size(); first += kLanes) {
    Group group(first, rough.size());
    for (size_t& frame : group.frames) frame = rough[frame];
    estimator.without_smoothing(group, Scratch(pool));
  }
}

}  // namespace mimodet::wifi::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
