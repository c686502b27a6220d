// Follows the sample clock, the common phase and the gain through a frame, from known values.
// A lane is an OFDM symbol, and a group is as many of them as there are lanes.
#define HWY_TARGET_INCLUDE "ofdm/tracker.cc"
#include <hwy/foreach_target.h>

#include "ofdm/smoother.h"
#include "ofdm/tracking-inl.h"
#include "simd/targets.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::ofdm::HWY_NAMESPACE {

namespace {

constexpr double kSfoDeviation = 50e-6;  // of a pair of crystals, before anything is measured

class Tracker {
 public:
  Tracker(const KnownSymbols& job, Scratch& scratch)
      : job_(job),
        n_(job.count),
        groups_(vectors_for(n_)),
        K_(job.subcarriers),
        n_rx_(job.whitener.rows),
        y_(job.y),
        expected_(job.expected),
        products_(scratch.take<C>(groups_ * K_)),
        powers_(scratch.take<V>(groups_ * K_)),
        strengths_(scratch.take<V>(groups_)),
        common_(scratch.take<cfloat>(groups_ * kLanes)),
        phases_(scratch.take<V>(groups_)),
        gains_(scratch.take<V>(groups_)),
        errors_(scratch.take<V>(groups_)) {}

  Track run() {
    match();
    const double sfo = refined_sfo(coarse_sfo());
    const Weights weights = combine(sfo);
    phases_[groups_ - 1] = zero();
    const double slope = smooth_phase(common_, weights, each(phases_));
    for (size_t g = 0; g < groups_; ++g) {
      const V along = (load(common_ + g * kLanes) * derotation(g)).re;
      gains_[g] = where(strengths_[g] > 0.0f, along / strengths_[g], splat(1.0f));
    }
    smooth_gain(each(gains_), weights);
    subtract(sfo);
    const double cfo = slope / (kTurn * job_.windows.step);
    return {phases_, gains_, errors_, sfo, cfo, positive_median(each(errors_), n_)};
  }

 private:
  HWY_INLINE V times(size_t g) const { return times_of(job_.windows, g); }
  // What undoes this SFO on subcarrier k, and what undoes the common phase.
  HWY_INLINE C ramp(double sfo, size_t g, size_t k) const {
    return phasor(float(sfo * job_.slopes[k] / kTurn) * times(g));
  }
  HWY_INLINE C derotation(size_t g) const { return phasor(float(-1 / kTurn) * phases_[g]); }

  HWY_INLINE C whitened(const C* v, size_t k, size_t r) const {
    const cfloat* row = job_.whitener.at(0, k) + r * n_rx_;
    C sum = czero();
    for (size_t j = 0; j < n_rx_; ++j) sum = plus_product(sum, splat(row[j]), v[j]);
    return sum;
  }

  HWY_INLINE C sum_of(double sfo, size_t g) const {
    C sum = czero();
    for (size_t k = 0; k < K_; ++k) sum = plus_product(sum, products_[g * K_ + k], ramp(sfo, g, k));
    return sum;
  }

  // Maximum-ratio combining of the antennas.
  void match() {
    for (size_t g = 0, i = 0; g < groups_; ++g) {
      strengths_[g] = zero();
      for (size_t k = 0; k < K_; ++k, ++i) {
        products_[i] = czero(), powers_[i] = zero();
        for (size_t r = 0; r < n_rx_; ++r) {
          const C y = whitened(y_ + i * n_rx_, k, r), e = whitened(expected_ + i * n_rx_, k, r);
          products_[i] = plus_product(products_[i], y, conj(e)), powers_[i] += norm(e);
        }
        strengths_[g] += powers_[i];
      }
    }
  }

  // Tries clocks so close together that the outer subcarriers end less than a radian apart.
  double coarse_sfo() const {
    const double steepest = std::max(std::abs(job_.slopes[0]), std::abs(job_.slopes[K_ - 1]));
    const double duration = job_.windows.at(n_ - 1);
    const int steps = int(job_.searched_sfo * duration * steepest + 0.5);
    double best = 0, highest = -HUGE_VAL;
    for (int i = -steps; i <= steps && steps; ++i) {
      const double sfo = job_.searched_sfo * i / steps, deviations = sfo / kSfoDeviation;
      double score = -0.5 * deviations * deviations;
      for (size_t g = 0; g < groups_; ++g) score += 2 * total(sqrt(norm(sum_of(sfo, g))));
      if (score > highest) highest = score, best = sfo;
    }
    return best;
  }

  // One Newton step, with each symbol's common phase left free.
  double refined_sfo(double sfo) const {
    double gradient = 0, information = 0.5 / (kSfoDeviation * kSfoDeviation);
    for (size_t g = 0; g < groups_; ++g) {
      const C sum = sum_of(sfo, g), back = (1.0f / (sqrt(norm(sum)) + 1e-20f)) * conj(sum);
      V middle = zero(), slope = zero(), curvature = zero();
      for (size_t k = 0; k < K_; ++k) middle += float(job_.slopes[k]) * powers_[g * K_ + k];
      middle /= strengths_[g] + 1e-20f;
      for (size_t k = 0; k < K_; ++k) {
        const V lever = times(g) * (float(job_.slopes[k]) - middle);
        slope += lever * (products_[g * K_ + k] * ramp(sfo, g, k) * back).im;
        curvature += lever * lever * powers_[g * K_ + k];
      }
      gradient += total(slope), information += total(curvature);
    }
    return sfo - gradient / information;
  }

  // Sums each symbol's subcarriers, and returns the weights of these sums. Their noise is judged by
  // how far the subcarriers disagree, since distortion and collisions do not show in the training.
  Weights combine(double sfo) {
    for (size_t g = 0; g < groups_; ++g) {
      const C sum = sum_of(sfo, g), gain = (1.0f / (strengths_[g] + 1e-20f)) * sum;
      V noise = zero(), count = zero();
      for (size_t k = 0, i = g * K_; k < K_; ++k, ++i) {
        const V miss = norm(products_[i] * ramp(sfo, g, k) - powers_[i] * gain) / powers_[i];
        noise += where(powers_[i] > 0.0f, miss, zero());
        count += where(powers_[i] > 0.0f, splat(1.0f), zero());
      }
      store(sum, common_ + g * kLanes), errors_[g] = noise / max(count - 1.0f, 1.0f);
    }
    const float *noise = each(errors_), usual = std::max(positive_median(noise, n_), 1.0f);
    Weights weights(n_);
    for (size_t s = 0; s < n_; ++s)
      weights[s] = 2 * each(strengths_)[s] / (noise[s] > 5 * usual ? noise[s] : usual);
    return weights;
  }

  void subtract(double sfo) {
    for (size_t g = 0, i = 0; g < groups_; ++g) {
      const C back = derotation(g);
      V error = zero();
      for (size_t k = 0; k < K_; ++k, ++i) {
        const C turn = where(powers_[i] > 0.0f, back * ramp(sfo, g, k), czero());
        for (size_t r = i * n_rx_; r < (i + 1) * n_rx_; ++r)
          y_[r] = y_[r] * turn - gains_[g] * expected_[r];
        for (size_t r = 0; r < n_rx_; ++r) error += norm(whitened(y_ + i * n_rx_, k, r));
      }
      errors_[g] = error / number(K_ * n_rx_);
    }
  }

  const KnownSymbols& job_;
  const size_t n_, groups_, K_, n_rx_;
  C* const y_;
  const C* const expected_;
  C* const products_;                   // expected^H y, whitened
  V *const powers_, *const strengths_;  // |expected|^2, and each symbol's sum of those
  cfloat* const common_;                // each symbol's sum of the products
  V *const phases_, *const gains_, *const errors_;
};

// Where each lane's symbol is. The lanes past the frame's end share the padding.
template <class T>
std::array<T*, kLanes> lanes_of(T* values, size_t count, size_t size, size_t g, cfloat* padding) {
  std::array<T*, kLanes> starts;
  for (size_t l = 0, s = g * kLanes; l < kLanes; ++l, ++s)
    starts[l] = s < count ? values + s * size : padding;
  return starts;
}

}  // namespace

Track track_symbols(const KnownSymbols& symbols, Scratch& scratch) {
  return Tracker(symbols, scratch).run();
}

void Track::store(size_t from, size_t count, const Tracks& out, size_t frame,
                  size_t first_symbol) const {
  std::copy_n(each(phases) + from, count, out.phases + first_symbol);
  std::copy_n(each(gains) + from, count, out.gains + first_symbol);
  std::copy_n(each(errors) + from, count, out.errors + first_symbol);
  out.sfo[frame] = sfo, out.cfo[frame] = cfo, out.median_error[frame] = median_error;
}

void track_frames(const Tracking& job) {
  const size_t K = job.frames.subcarriers, size = K * job.whitener.rows;
  Pool pool;
  for (size_t f = 0, first = 0; f < job.frames.symbols.size(); first += job.frames.symbols[f++]) {
    Scratch scratch(pool);
    const size_t n = job.frames.symbols[f], groups = vectors_for(n);
    C *y = scratch.take<C>(groups * size), *expected = scratch.take<C>(groups * size);
    cfloat *const given = job.y + first * size, *const padding = scratch.take<cfloat>(size);
    std::fill_n(padding, size, 0);
    for (size_t g = 0; g < groups; ++g) {
      to_rows(lanes_of(given, n, size, g, padding).data(), size, y + g * size);
      to_rows(lanes_of(job.expected + first * size, n, size, g, padding).data(), size,
              expected + g * size);
    }
    Matrices whitener = job.whitener;
    whitener.values = job.whitener.at(f, 0);
    track_symbols({n, K, y, expected, whitener, job.slopes, job.windows, job.searched_sfo}, scratch)
        .store(0, n, job.out, f, first);
    for (size_t g = 0; g < groups; ++g)
      from_rows(y + g * size, size, lanes_of(given, n, size, g, padding).data());
  }
}

}  // namespace mimodet::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet::ofdm {

HWY_EXPORT(track_frames);

void track(const Tracking& job, const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(track_frames), target)(job);
}

}  // namespace mimodet::ofdm
#endif
