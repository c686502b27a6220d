#include "ofdm/smoother.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "ofdm/tracking.h"

namespace mimodet::ofdm {

namespace {

// The variances of a step from symbol to symbol that are tried, over a measurement's.
constexpr double kPaces[] = {0, 1e-4, 1e-3, 0.01, 0.05, 0.2, 1, 4, 20, 300};
constexpr size_t kPaceCount = std::size(kPaces);
constexpr double kUnknownStart = 1e3;  // likewise

double mean_weight(const Weights& weights) {
  const auto count = std::count_if(weights.begin(), weights.end(), [](float w) { return w > 0; });
  return std::accumulate(weights.begin(), weights.end(), 1e-30) / std::max(double(count), 1.0);
}

// Returns the likeliest pace, by a Kalman filter for each. Without a walk, the values have a common
// offset of the variance `offset`. A walk must be likelier by the `penalty`, in -2 log likelihood.
double likeliest_pace(const float* values, const Weights& weights, double offset, double penalty) {
  const double unit = mean_weight(weights);
  double mean[kPaceCount] = {}, P[kPaceCount], cost[kPaceCount], spread[kPaceCount];
  for (size_t i = 0; i < kPaceCount; ++i)
    P[i] = i ? kUnknownStart : offset, cost[i] = i ? penalty : 0, spread[i] = 1;
  for (size_t s = 0; s < weights.size(); ++s) {
    const double w = weights[s] / unit;
    for (size_t i = 0; i < kPaceCount; ++i) {
      const double predicted = P[i] + kPaces[i], F = 1 + predicted * w, share = 1 / F;
      const double innovation = values[s] - mean[i];
      cost[i] += weights[s] * share * innovation * innovation, spread[i] *= F;
      P[i] = predicted * share, mean[i] += P[i] * w * innovation;
    }
    if (s % 32 < 31 && s + 1 < weights.size()) continue;  // a logarithm is slow
    for (size_t i = 0; i < kPaceCount; ++i) cost[i] += std::log(spread[i]), spread[i] = 1;
  }
  return kPaces[std::min_element(cost, cost + kPaceCount) - cost];
}

// Rauch, Tung and Striebel's smoother, in place. Without a walk the values become 0.
void smooth_walk(float* values, const Weights& weights, double pace) {
  const size_t n = weights.size();
  if (!pace) return std::fill_n(values, n, 0.0f), void();
  const double unit = mean_weight(weights);
  std::vector<double> P(n);
  double mean = 0;
  for (size_t s = 0; s < n; ++s) {
    const double w = weights[s] / unit, predicted = (s ? P[s - 1] : kUnknownStart) + pace;
    P[s] = predicted / (1 + predicted * w), mean += P[s] * w * (values[s] - mean);
    values[s] = float(mean);
  }
  for (size_t s = n - 1; s-- > 0;)
    values[s] += float(P[s] / (P[s] + pace)) * (values[s + 1] - values[s]);
}

void unwrap(const cfloat* sums, const Weights& weights, float* phases) {
  const size_t n = weights.size();
  const bool weak = mean_weight(weights) < 30;  // one symbol alone might slip by a whole turn
  cfloat last = 1;
  double phase = 0;
  for (size_t s = 0; s < n; ++s) {
    cfloat guide = sums[s];
    if (weak)
      guide =
          std::accumulate(sums + s - std::min<size_t>(s, 2), sums + std::min(s + 3, n), cfloat());
    if (weights[s] > 0) phase += std::arg(product_of(guide, std::conj(last))), last = guide;
    phases[s] = float(phase) + (weak ? std::arg(product_of(sums[s], std::conj(guide))) : 0);
  }
}

}  // namespace

float positive_median(const float* values, size_t count) {
  std::vector<float> kept(count);
  const auto end =
      std::copy_if(values, values + count, kept.begin(), [](float x) { return x > 0; });
  const auto middle = kept.begin() + (end - kept.begin()) / 2;
  std::nth_element(kept.begin(), middle, end);
  return middle < end ? *middle : 0;
}

double smooth_phase(const cfloat* sums, const Weights& weights, float* phases) {
  const size_t n = weights.size();
  unwrap(sums, weights, phases);
  double w = 1e-30, ws = 0, wp = 0, moment = 0, inertia = 1e-30;
  for (size_t s = 0; s < n; ++s)
    w += weights[s], ws += weights[s] * double(s), wp += double(weights[s]) * phases[s];
  for (size_t s = 0; s < n; ++s) {
    const double lever = double(s) - ws / w;
    moment += weights[s] * lever * (phases[s] - wp / w), inertia += weights[s] * lever * lever;
  }
  const double slope = moment / (inertia + 1e-9 * w);
  const auto line = [&](size_t s) { return float(wp / w + slope * (double(s) - ws / w)); };
  for (size_t s = 0; s < n; ++s) phases[s] -= line(s);
  smooth_walk(phases, weights, likeliest_pace(phases, weights, kUnknownStart, 2));
  for (size_t s = 0; s < n; ++s) phases[s] += line(s);
  return slope;
}

void smooth_gain(float* gains, const Weights& weights) {
  for (size_t s = 0; s < weights.size(); ++s) gains[s] -= 1;
  // The channel estimate's own error is such an offset, and about as large as a measurement's.
  smooth_walk(gains, weights, likeliest_pace(gains, weights, 1, 6));
  for (size_t s = 0; s < weights.size(); ++s) gains[s] = std::clamp(gains[s] + 1, 0.05f, 20.0f);
}

void smooth_phases(const cfloat* sums, const float* strengths, size_t frames, size_t symbols,
                   float* phases) {
  for (size_t first = 0; first < frames * symbols; first += symbols) {
    Weights weights(strengths + first, strengths + first + symbols);
    for (float& weight : weights) weight *= 2;
    smooth_phase(sums + first, weights, phases + first);
  }
}

}  // namespace mimodet::ofdm
