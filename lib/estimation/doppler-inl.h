// How a channel changes in time: a frequency shift, and the Doppler spectrum of Jakes around it.
#if defined(MIMODET_ESTIMATION_DOPPLER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_ESTIMATION_DOPPLER_INL_H
#undef MIMODET_ESTIMATION_DOPPLER_INL_H
#else
#define MIMODET_ESTIMATION_DOPPLER_INL_H
#endif

#include "estimation/factors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::estimation::HWY_NAMESPACE {

// What the symbols with known values show. Their sample covariance has the mean
//   M[i][j] = power sqrt(weights[i] weights[j]) r(symbols[i] - symbols[j]) + I,
// where r is the autocorrelation that is sought.
struct TimeCovariance {
  Matrix M;
  const int* symbols;
  const float* weights;  // they sum to 1
  float snapshots;       // how many independent ones M is worth

  float power() const { return std::max(trace(M) - static_cast<float>(M.rows), 0.1f); }
  size_t longest_lag() const { return static_cast<size_t>(symbols[M.rows - 1] - symbols[0]); }
  size_t lag(size_t i, size_t j) const { return static_cast<size_t>(symbols[i] - symbols[j]); }
};

// Frequencies are in cycles per symbol. `span` is the number of symbols in which a layer sends.
class Doppler {
 public:
  static constexpr size_t kRays = 8;  // enough for a spread of kWidest
  // Spreads times the span.
  static constexpr float kNarrowest = 0.003f, kFirstGuess = 0.25f, kWidest = 1.0f;

  float shift = 0, spread = 0;

  // The modes of the autocorrelation over all symbols, of which each has a weight.
  void find_modes(const std::vector<float>& weights, Modes& found) const {
    found.shape(kRays, weights.size());
    for (size_t ray = 0; ray < kRays; ++ray) {
      const float frequency = shift + spread * cosine(ray);
      for (size_t s = 0; s < weights.size(); s += kLanes) {
        const V cycles = frequency * hn::Iota(Floats(), static_cast<float>(s));
        const C wave = splat(1 / std::sqrt(float{kRays})) * phasor(cycles);
        store_first(wave, weights.size() - s, found.modes()[ray] + s);
      }
      for (size_t s = 0; s < weights.size(); ++s)
        found.duals()[ray][s] = weights[s] * found.modes()[ray][s];
    }
    found.orthogonalise();
  }

  // The most probable shift. A prior with heavy tails picks among aliases, and holds it near 0
  // where the pilots say little.
  void fit_shift(const TimeCovariance& seen, Scratch scratch) {
    const size_t lags = seen.longest_lag() + 1;
    const Matrix r =
        take(scratch, 1, lags);  // the log-likelihood is Re(sum of r exp(-2 pi j f lag))
    r.clear();
    const float power = seen.power(), gain = 2 * seen.snapshots * power / (1 + power);
    for (size_t i = 0; i < seen.M.rows; ++i) {
      for (size_t j = 0; j < i; ++j)
        r[0][seen.lag(i, j)] += gain * std::sqrt(seen.weights[i] * seen.weights[j]) * seen.M[i][j];
    }
    // Fading, not noise, limits how well a strong signal tells aliases apart.
    const float tempering = 1 / (1 + 0.003f * gain * power);
    // Each round looks closer around the best of the round before.
    size_t points = std::max<size_t>(32, padded(2 * lags));
    float step = 2 * kLargestShift / static_cast<float>(points);
    shift = 0;
    for (size_t round = 0; round < 3; ++round, points = 16, step /= 8) {
      const float lowest = shift - step * static_cast<float>(points / 2);
      float best = -kHuge;
      for (size_t first = 0; first < points; first += kLanes) {
        const V f = step * hn::Iota(Floats(), static_cast<float>(first)) + lowest;
        const C turn = conj(phasor(f));
        C sum = czero();
        for (size_t lag = lags - 1; lag > 0; --lag) sum = (sum + splat(r[0][lag])) * turn;
        const V relative = (1 / kUsualShift) * f;
        const V score = (round ? 1 : tempering) * sum.re - 1.5f * log(relative * relative + 1.0f);
        for (size_t l = 0; l < kLanes; ++l) {
          if (lane(score, l) > best) best = lane(score, l), shift = lane(f, l);
        }
      }
    }
  }

  // The geometric mean of the spreads, weighed by their likelihoods.
  void fit_spread(const TimeCovariance& seen, float span, Scratch scratch) {
    constexpr size_t kCandidates = 16;
    const size_t n = seen.M.rows, lags = seen.longest_lag() + 1;
    const float log_step = std::log(kWidest / kNarrowest) / (kCandidates - 1);
    const float shrink = std::min(1.0f, 0.1f * LaneMatrix::kLargest / seen.power());
    const LaneMatrix K(scratch.take<C>(LaneMatrix::size(n)), n);
    V* r = scratch.take<V>(lags);
    cfloat* back = scratch.take<cfloat>(lags);
    for (size_t lag = 0; lag < lags; ++lag)
      back[lag] = std::polar(1.0f, -kTwoPi * shift * static_cast<float>(lag));

    float costs[kCandidates];
    for (size_t first = 0; first < kCandidates; first += kLanes) {
      const V spreads =
          kNarrowest / span * exp(log_step * hn::Iota(Floats(), static_cast<float>(first)));
      std::fill_n(r, lags, zero());
      for (size_t ray = 0; ray < kRays / 2; ++ray) {
        const C turn = phasor(cosine(ray) * spreads);
        C wave = splat(cfloat(shrink * seen.power() * 2 / kRays));
        for (size_t lag = 0; lag < lags; ++lag, wave = wave * turn) r[lag] += wave.re;
      }
      for (size_t i = 0; i < n; ++i) {
        for (size_t j = 0; j <= i; ++j) {
          const float weight = std::sqrt(seen.weights[i] * seen.weights[j]);
          K[i][j] = {weight * r[seen.lag(i, j)] + static_cast<float>(i == j), zero()};
        }
      }
      K.invert_factor();
      V cost = K.log_determinant();  // and trace(K^-1 M)
      for (size_t i = 0; i < n; ++i) {
        cost += (shrink * (seen.M[i][i].real() - 1) + 1) * K.inverse(i, i).re;
        for (size_t j = 0; j < i; ++j)
          cost += 2 * shrink * (seen.M[i][j] * back[seen.lag(i, j)]).real() * K.inverse(i, j).re;
      }
      store_real(seen.snapshots * cost, costs + first);
    }
    const float least = *std::min_element(costs, costs + kCandidates);
    float sum = 0, mean = 0;
    for (size_t c = 0; c < kCandidates; ++c) {
      const float likelihood = std::exp(least - costs[c]);
      sum += likelihood, mean += likelihood * static_cast<float>(c);
    }
    if (sum > 0) spread = kNarrowest / span * std::exp(log_step * mean / sum);
  }

 private:
  static constexpr float kLargestShift = 0.08f, kUsualShift = 0.004f;

  static float cosine(size_t ray) {
    return std::cos(kTwoPi / 2 * (static_cast<float>(ray) + 0.5f) / kRays);
  }
};

}  // namespace mimodet::estimation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
