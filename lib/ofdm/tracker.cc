// Follows the sample clock, the common phase and the gain through a frame, from known values.
#include <algorithm>
#include <cmath>

#include "ofdm/ragged.h"
#include "ofdm/smoother.h"

namespace mimodet::ofdm {

namespace {

// Of the values above 0, or 0 if there are none.
float positive_median(std::vector<float> values) {
  const auto end = std::partition(values.begin(), values.end(), [](float x) { return x > 0; });
  const auto middle = values.begin() + (end - values.begin()) / 2;
  std::nth_element(values.begin(), middle, end);
  return middle < end ? *middle : 0;
}

class Tracker {
 public:
  Tracker(const Tracking& job, size_t frame, size_t first_symbol)
      : job_(job),
        frame_(frame),
        first_(first_symbol),
        n_(job.frames.symbols[frame]),
        K_(job.frames.subcarriers),
        n_rx_(job.whitener.rows),
        y_(job.y + first_ * K_ * n_rx_),
        expected_(job.expected + first_ * K_ * n_rx_),
        products_(n_ * K_),
        powers_(n_ * K_),
        strengths_(n_),
        common_(n_),
        spare_(2 * n_rx_) {}

  void run() {
    match();
    const double sfo = refined_sfo(coarse_sfo());
    const Weights weights = combine(sfo);
    float *phases = job_.phases + first_, *gains = job_.gains + first_;
    const PhaseLine line = smooth_phase(common_.data(), weights, phases);
    for (size_t s = 0; s < n_; ++s) {
      common_[s] = product_of(common_[s], std::conj(rotation(phases[s])));
      gains[s] = strengths_[s] > 0 ? common_[s].real() / strengths_[s] : 1;
    }
    smooth_gain(gains, weights);
    subtract(sfo);
    double* facts = job_.facts + 4 * frame_;
    facts[0] = sfo, facts[1] = line.slope / (kTurn * job_.step), facts[3] = line.steady;
    facts[2] = positive_median({job_.errors + first_, job_.errors + first_ + n_});
  }

 private:
  static cfloat rotation(double radians) {
    return {std::cos(float(radians)), std::sin(float(radians))};
  }

  double time(size_t s) const { return job_.first + job_.step * double(s); }

  const cfloat* whitened(const cfloat* v, size_t k, size_t slot) {
    apply_matrix(job_.whitener.at(frame_, k), n_rx_, n_rx_, v, &spare_[slot * n_rx_]);
    return &spare_[slot * n_rx_];
  }

  // Calls visit(s, ramp) on every `stride`th symbol, where ramp[k] undoes this SFO.
  template <class Visit>
  void with_ramps(double sfo, size_t stride, Visit visit) const {
    std::vector<cfloat> ramp(K_), step(K_);
    for (size_t k = 0; k < K_; ++k) {
      ramp[k] = rotation(sfo * job_.slopes[k] * job_.first);
      step[k] = rotation(sfo * job_.slopes[k] * job_.step * double(stride));
    }
    for (size_t s = 0; s < n_; s += stride) {
      visit(s, ramp.data());
      for (size_t k = 0; k < K_; ++k) ramp[k] = product_of(ramp[k], step[k]);
    }
  }

  cfloat sum_of(size_t s, const cfloat* ramp) const {
    cfloat sum = 0;
    for (size_t k = 0; k < K_; ++k) sum += product_of(products_[s * K_ + k], ramp[k]);
    return sum;
  }

  // Maximum-ratio combining of the antennas.
  void match() {
    for (size_t s = 0, i = 0; s < n_; ++s) {
      for (size_t k = 0; k < K_; ++k, ++i) {
        const cfloat *y = whitened(y_ + i * n_rx_, k, 0),
                     *e = whitened(expected_ + i * n_rx_, k, 1);
        for (size_t r = 0; r < n_rx_; ++r)
          products_[i] += product_of(y[r], std::conj(e[r])), powers_[i] += power_of(e[r]);
        strengths_[s] += powers_[i];
      }
    }
  }

  // Tries clocks so close together that the outer subcarriers end less than a radian apart.
  double coarse_sfo() const {
    const double steepest = std::max(std::abs(job_.slopes[0]), std::abs(job_.slopes[K_ - 1]));
    const int steps = int(job_.searched_sfo * time(n_ - 1) * steepest + 0.5);
    double best = 0, highest = -HUGE_VAL;
    for (int i = -steps; i <= steps && steps; ++i) {
      const double sfo = job_.searched_sfo * i / steps, deviations = sfo / job_.sfo_deviation;
      double score = -0.5 * deviations * deviations;
      with_ramps(sfo, 1 + n_ / 128, [&](size_t s, const cfloat* ramp) {
        score += 2 * std::sqrt(double(power_of(sum_of(s, ramp))));
      });
      if (score > highest) highest = score, best = sfo;
    }
    return best;
  }

  // One Newton step, with each symbol's common phase left free.
  double refined_sfo(double sfo) const {
    double gradient = 0, information = 0.5 / (job_.sfo_deviation * job_.sfo_deviation);
    with_ramps(sfo, 1, [&](size_t s, const cfloat* ramp) {
      const cfloat sum = sum_of(s, ramp),
                   back = std::conj(sum) / (std::sqrt(power_of(sum)) + 1e-20f);
      double middle = 0;
      for (size_t k = 0; k < K_; ++k) middle += powers_[s * K_ + k] * job_.slopes[k];
      middle /= strengths_[s] + 1e-20;
      for (size_t k = 0; k < K_; ++k) {
        const double lever = time(s) * (job_.slopes[k] - middle);
        gradient += lever * product_of(product_of(products_[s * K_ + k], ramp[k]), back).imag();
        information += lever * lever * powers_[s * K_ + k];
      }
    });
    return sfo - gradient / information;
  }

  // Sums each symbol's subcarriers, and returns the weights of these sums. Their noise is judged by
  // how far the subcarriers disagree, since distortion and collisions do not show in the training.
  Weights combine(double sfo) {
    std::vector<float> noise(n_);
    with_ramps(sfo, 1, [&](size_t s, const cfloat* ramp) {
      common_[s] = sum_of(s, ramp);
      const cfloat gain = common_[s] / (strengths_[s] + 1e-20f);
      float count = 0;
      for (size_t k = 0, i = s * K_; k < K_; ++k, ++i) {
        if (!(powers_[i] > 0)) continue;
        noise[s] += power_of(product_of(products_[i], ramp[k]) - powers_[i] * gain) / powers_[i];
        ++count;
      }
      noise[s] /= std::max(count - 1, 1.0f);
    });
    const float usual = std::max(positive_median(noise), 1.0f);
    Weights weights(n_);
    for (size_t s = 0; s < n_; ++s)
      weights[s] = 2 * strengths_[s] / (noise[s] > 5 * usual ? noise[s] : usual);
    return weights;
  }

  void subtract(double sfo) {
    with_ramps(sfo, 1, [&](size_t s, const cfloat* ramp) {
      const cfloat back = rotation(-job_.phases[first_ + s]);
      float error = 0;
      for (size_t k = 0; k < K_; ++k) {
        const size_t at = (s * K_ + k) * n_rx_;
        const cfloat turn = powers_[s * K_ + k] > 0 ? product_of(back, ramp[k]) : 0;
        for (size_t r = at; r < at + n_rx_; ++r)
          y_[r] = product_of(y_[r], turn) - job_.gains[first_ + s] * expected_[r];
        const cfloat* residual = whitened(y_ + at, k, 0);
        for (size_t r = 0; r < n_rx_; ++r) error += power_of(residual[r]);
      }
      job_.errors[first_ + s] = error / float(K_ * n_rx_);
    });
  }

  const Tracking& job_;
  const size_t frame_, first_, n_, K_, n_rx_;
  cfloat* const y_;
  const cfloat* const expected_;
  std::vector<cfloat> products_;           // expected^H y, whitened
  std::vector<float> powers_, strengths_;  // |expected|^2, and each symbol's sum of those
  std::vector<cfloat> common_, spare_;
};

}  // namespace

void track(const Tracking& job) {
  for (size_t f = 0, first = 0; f < job.frames.symbols.size(); first += job.frames.symbols[f++])
    Tracker(job, f, first).run();
}

}  // namespace mimodet::ofdm
