// Synchronises on L-LTF, and tells the formats apart by the three symbols after it. A lane is a
// candidate.
#define HWY_TARGET_INCLUDE "wifi/preamble.cc"
#include <hwy/foreach_target.h>

#include "ofdm/demodulator-inl.h"
#include "ofdm/estimation-inl.h"
#include "simd/denormals.h"
#include "simd/targets.h"
#include "wifi/preamble.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::wifi::HWY_NAMESPACE {

using namespace ofdm::HWY_NAMESPACE;

namespace {

// The training's SNR over all antennas. 6 Mbit/s needs about 1.5, and noise seldom gives 0.5.
constexpr float kLeastSnr = 0.75f;
// Shares of a symbol's power on the imaginary axis. Above the first it is surely QBPSK. L-SIG has
// less than the second at the least SNR, and what is no BPSK has 0.5.
constexpr float kQbpsk = 0.75f, kBpsk = 0.42f;
constexpr size_t kLSigBits = 18, kSigBits = 42;  // HT-SIG and VHT-SIG-A are equally long
constexpr int64_t kSixMbits = 0b1011;            // L-SIG's rate, as which all later formats pose
constexpr size_t kLtf = Preamble::kLtfSymbols, kSignal = Preamble::kSignalSymbols;
constexpr size_t kData = Preamble::kData;

// Decodes the signal fields of one PPDU.
class SignalFields {
 public:
  // `points` are (kSignal, kData), and `quadrature` has each symbol's share on the imaginary axis.
  SignalFields(const Convolutional& code, const cfloat* points, const float* quadrature,
               const std::string& target)
      : code_(code), points_(points), q_(quadrature), target_(target) {}

  void read(const Headers& out, size_t f) const {
    const int64_t l_sig = out.l_sig[f] = q_[0] < kBpsk ? decode(0, {false}) : -1;
    out.field[f] = Field::none, out.bits[f] = 0, out.sure[f] = q_[2] > kQbpsk;
    if (q_[0] > kQbpsk && q_[1] > kQbpsk)
      out.field[f] = Field::greenfield_ht_sig, out.bits[f] = decode(0, {true, true});
    if (l_sig < 0 || l_sig % 16 != kSixMbits) return;
    if (q_[1] < 0.5f && decode(1, {false}) == l_sig) {  // 802.11ax repeats it
      out.field[f] = Field::rl_sig;
    } else if (const bool ht = q_[1] > 0.5f; std::max(q_[1], q_[2]) > 0.45f) {
      out.field[f] = ht ? Field::ht_sig : Field::vht_sig_a, out.bits[f] = decode(1, {ht, true});
    }
  }

 private:
  // Takes symbols from `first` on, and for each whether it is QBPSK.
  int64_t decode(size_t first, std::initializer_list<bool> qbpsk) const {
    float llrs[2 * kData], *llr = llrs;
    const cfloat* point = points_ + first * kData;
    for (const bool across : qbpsk) {
      for (size_t k = 0; k < kData; ++k, ++point) *llr++ = across ? point->imag() : point->real();
    }
    uint8_t bits[kSigBits];
    const size_t count = qbpsk.size() == 1 ? kLSigBits : kSigBits;
    viterbi(code_, count, 1, llrs, bits, target_);
    int64_t value = 0;
    for (size_t i = 0; i < count; ++i) value |= int64_t{bits[i]} << i;
    return value;
  }

  const Convolutional& code_;
  const cfloat* const points_;
  const float* const q_;
  const std::string& target_;
};

class HeaderReader {
 public:
  HeaderReader(const Preamble& preamble, const ofdm::Stream& stream, const Headers& out)
      : p_(preamble), stream_(stream), out_(out), demodulator_(stream.y, kFftLen) {}

  void read(size_t first, const std::string& target, Scratch scratch) {
    const Group group(first, out_.candidates);
    for (size_t l = 0; l < kLanes; ++l) {
      timings_[l] = {stream_.index_of(out_.start[group.frames[l]]), out_.cfo[group.frames[l]]};
      for (size_t r = 0; r < n_rx_; ++r) {
        demodulator_.prefetch(r, timings_[l].start + p_.windows[0],
                              size_t(p_.windows.back() - p_.windows[0]) + kFftLen);
      }
    }
    NoiseModel rough_noise(n_rx_, 0, scratch);
    align(rough_noise, scratch);
    resolve(rough_noise, scratch);

    const C* Y = demodulate(p_.windows.data(), kLtf, scratch);
    ChannelEstimator estimator(p_.training, scratch);
    const Mask confirmed = rough_snr(Y, rough_noise, estimator, scratch) > kLeastSnr;
    group.store(zero(), out_.snr);
    if (!any(confirmed)) return;
    estimator.fit(Y);
    estimator.estimate(Y, nullptr, scratch);
    C* const points = scratch.take<C>(kSignal * kData);
    V quadrature[kSignal];
    equalise(estimator, points, quadrature, scratch);

    const V snr = where(confirmed, max(sum(estimator.snr, n_rx_) / number(n_rx_), 1e-30f), zero());
    group.store(snr, out_.snr), group.store(energy(estimator.H, n_rx_ * K_), out_.power);
    for (size_t l = 0, f = first; l < kLanes && f < out_.candidates; ++l, ++f) {
      if (!(out_.snr[f] > 0)) continue;
      out_.start[f] += int64_t(timings_[l].start - stream_.index_of(out_.start[f]));
      out_.cfo[f] = timings_[l].cfo;
      cfloat own[kSignal * kData];
      float shares[kSignal];
      for (size_t i = 0; i < kSignal * kData; ++i) own[i] = lane(points[i], l);
      for (size_t s = 0; s < kSignal; ++s) shares[s] = lane(quadrature[s], l);
      SignalFields(p_.code, own, shares, target).read(out_, f);
    }
  }

 private:
  // Returns (n_rx, count, K) values.
  C* demodulate(const double* windows, size_t count, Scratch& scratch) {
    C* const Y = scratch.take<C>(n_rx_ * count * K_);
    for (size_t s = 0; s < count; ++s) {
      demodulator_.aim(timings_, windows[s]);
      for (size_t r = 0; r < n_rx_; ++r) {
        demodulator_.transform(r);
        demodulator_.pick(p_.l_ltf.subcarriers, Y + (r * count + s) * K_);
      }
    }
    return Y;
  }

  // Measures the noise roughly, and finds the start but for whole FFT lengths.
  void align(NoiseModel& noise, Scratch scratch) {
    const C* Y = demodulate(p_.windows.data(), kLtf, scratch);
    C *const difference = scratch.take<C>(n_rx_ * K_), *const H = scratch.take<C>(n_rx_ * K_);
    V* const signal = scratch.take<V>(n_rx_);
    for (size_t r = 0; r < n_rx_; ++r, Y += kLtf * K_) {
      // The frequency and the timing are still rough, so no noise is believed below -30 dB.
      signal[r] = (1e-3f / ofdm::kLeastNoise / float(kLtf * K_)) * energy(Y, kLtf * K_);
      for (size_t k = 0; k < K_; ++k) {
        difference[r * K_ + k] = Y[K_ + k] - Y[k];
        H[r * K_ + k] = splat(p_.l_ltf.values[k]) * (Y[K_ + k] + Y[k]);
      }
    }
    noise.measure(difference, K_, float(K_), signal, p_.training.tests.correlated);
    multiply_lower(noise.whitener, n_rx_, H, K_, H);
    const V moves = symbol_timing_.moves(H, n_rx_, scratch);
    for (size_t l = 0; l < kLanes; ++l) timings_[l].start += lane(moves, l);
  }

  // Of four windows, L-LTF's two are the most alike. The phase between them refines the CFO.
  void resolve(const NoiseModel& noise, Scratch scratch) {
    constexpr size_t kTried = 4;
    double windows[kTried];
    for (size_t s = 0; s < kTried; ++s) windows[s] = p_.windows[0] + kFftLen * (double(s) - 1);
    C* const Y = demodulate(windows, kTried, scratch);
    multiply_lower(noise.whitener, n_rx_, Y, kTried * K_, Y);
    C best = czero();
    V move = zero() - number(kFftLen);
    for (size_t s = 0; s + 1 < kTried; ++s) {
      C likeness = czero();
      for (const C* y = Y + s * K_; y < Y + n_rx_ * kTried * K_; y += kTried * K_)
        likeness = likeness + dot(y, y + K_, K_);
      const Mask better = norm(likeness) > norm(best);
      best = where(better, likeness, best);
      move = where(better, splat(float(windows[s] - p_.windows[0])), move);
    }
    for (size_t l = 0; l < kLanes; ++l) {
      timings_[l].start += lane(move, l);
      timings_[l].cfo += std::arg(lane(best, l)) / (ofdm::kTurn * kFftLen);
    }
  }

  // The sum of the antennas' SNRs, by the share of L-LTF that a channel explains.
  V rough_snr(const C* Y, const NoiseModel& noise, ChannelEstimator& estimator,
              Scratch scratch) const {
    const size_t size = kLtf * K_, taps = p_.training.taps;
    C* const white = scratch.take<C>(n_rx_ * size);
    multiply_lower(noise.whitener, n_rx_, Y, size, white);
    estimator.fit(white);
    V snr = zero();
    for (size_t r = 0; r < n_rx_; ++r) {
      const V explained = float(kLtf) * energy(estimator.taps + r * taps, taps);
      const V share = min(explained / (energy(white + r * size, size) + 1e-30f), 0.99f);
      snr += where(share > 0.0f, (share - float(taps) / float(size)) / (1.0f - share), zero());
    }
    return snr;
  }

  // Makes the signal fields' points, each times its SNR, and refines the CFO by their pilots.
  void equalise(const ChannelEstimator& estimator, C* points, V* quadrature, Scratch scratch) {
    C* const Y = demodulate(&p_.windows[kLtf], kSignal, scratch);
    multiply_lower(estimator.noise.whitener, n_rx_, Y, kSignal * K_, Y);
    const auto combined = [&](size_t s, size_t k) HWY_ATTR {
      C z = czero();
      for (size_t r = 0; r < n_rx_; ++r)
        z = plus_product(z, conj(estimator.whitened[r * K_ + k]), Y[(r * kSignal + s) * K_ + k]);
      return (1.0f / estimator.noise.levels[k]) * z;
    };

    // A line through L-LTF's phase, whose own slope of 0 counts as 26 subcarriers at 64 samples.
    V moment = zero(), inertia = splat(1e-20f);
    float times[kSignal];
    for (size_t s = 0; s < kSignal; ++s) {
      C pilots = czero();
      for (size_t i = 0; i < p_.kPilots; ++i)
        pilots = pilots + splat(p_.pilot_values[s * p_.kPilots + i]) * combined(s, p_.pilots[i]);
      V cycles = zero(), size = sqrt(norm(pilots));
      for (size_t l = 0; l < kLanes; ++l)
        lane(cycles, l) = std::arg(lane(pilots, l)) / float(ofdm::kTurn);
      times[s] = float(p_.windows[kLtf + s] - (p_.windows[0] + p_.windows[1]) / 2);
      moment += times[s] * size * cycles, inertia += times[s] * times[s] * size;
      if (s == 0) inertia += (26.0f / p_.kPilots * kFftLen * kFftLen) * size;
    }
    const V cfo = moment / inertia;
    for (size_t l = 0; l < kLanes; ++l) timings_[l].cfo += lane(cfo, l);

    for (size_t s = 0; s < kSignal; ++s) {
      const C back = phasor(-times[s] * cfo);
      V across = zero(), all = splat(1e-30f);
      for (const size_t k : p_.data) {
        const C point = *points++ = back * combined(s, k);
        across += point.im * point.im, all += norm(point);
      }
      quadrature[s] = across / all;
    }
  }

  const Preamble& p_;
  const ofdm::Stream& stream_;
  const Headers& out_;
  const size_t n_rx_ = p_.training.n_rx, K_ = p_.training.K;
  const SymbolTiming symbol_timing_{p_.l_ltf.subcarriers, kFftLen, kGuard};
  Demodulator demodulator_;
  Timing timings_[kLanes];
};

}  // namespace

void read_groups(const Preamble& preamble, const ofdm::Stream& stream, const Headers& headers,
                 const std::string& target) {
  const FlushDenormals flush;
  HeaderReader reader(preamble, stream, headers);
  Pool pool;
  for (size_t first = 0; first < headers.candidates; first += kLanes)
    reader.read(first, target, Scratch(pool));
}

}  // namespace mimodet::wifi::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet::wifi {

HWY_EXPORT(read_groups);

void read_headers(const Preamble& preamble, const ofdm::Stream& stream, const Headers& headers,
                  const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(read_groups), target)(preamble, stream, headers, target);
}

}  // namespace mimodet::wifi
#endif
