// The covariance of noise and interference between the antennas, along the band.
//
// The band is halved again and again. A part keeps the covariance of the whole unless its own
// samples refute that. So white noise is measured on all samples, and an interferer where it is.
#if defined(MIMODET_ESTIMATION_NOISE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_ESTIMATION_NOISE_INL_H
#undef MIMODET_ESTIMATION_NOISE_INL_H
#else
#define MIMODET_ESTIMATION_NOISE_INL_H
#endif

#include "estimation/factors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::estimation::HWY_NAMESPACE {

constexpr size_t kBlock = 12;  // subcarriers that share a covariance

// Rows of n_rx values of noise. Those of block b are from starts[b] to starts[b + 1].
struct NoiseSamples {
  Matrix rows;
  std::vector<size_t> starts;
  float worth;  // the share of the samples that the channel's fit has left independent
};

class NoiseModel {
 public:
  struct Covariance {
    Stored R, W;  // W = R^-1
    float log_determinant = 0;
  };
  struct Run {
    size_t first, last, covariance;  // subcarriers, and an index
  };

  NoiseModel(size_t n_rx, size_t subcarriers) : n_(n_rx), subcarriers_(subcarriers) {}

  const std::vector<Run>& runs() const { return runs_; }
  const Covariance& of(const Run& run) const { return covariances_[run.covariance]; }

  // The geometric mean of the variance, over all directions and subcarriers.
  float level() const {
    float sum = 0;
    for (const Run& run : runs_)
      sum += static_cast<float>(run.last - run.first) * of(run).log_determinant;
    return std::exp(sum / static_cast<float>(n_ * subcarriers_));
  }

  void set_white(float variance, Scratch scratch) {
    const Matrix R = take(scratch, n_, n_);
    R.clear();
    add_to_diagonal(variance, R);
    covariances_.clear();
    runs_ = {{0, subcarriers_, add(R, scratch)}};
  }

  // The band is divided only if its level as a whole is above `least`.
  void fit(const NoiseSamples& samples, float least, Scratch scratch) {
    parts_.clear(), covariances_.clear();
    split(samples, 0, samples.starts.size() - 1, scratch);
    runs_ = {{0, subcarriers_, add_fitted(parts_.back(), scratch)}};
    if (level() <= least) return;
    runs_.clear();
    assign(parts_.back(), 0, scratch);
  }

  // For samples that all hold some layer's data too. Only the weakest direction is then noise.
  void fit_floor(const NoiseSamples& samples, Scratch scratch) {
    parts_.clear();
    split(samples, 0, samples.starts.size() - 1, scratch);
    std::vector<float> floors;
    for (const Part& part : parts_) {
      if (part.halves[0] != part.halves[1]) continue;
      const size_t rank = std::min(n_, static_cast<size_t>(part.count / 2) + 1);
      floors.push_back(eigenvalues(part, scratch)[rank - 1]);
    }
    std::nth_element(floors.begin(), floors.begin() + floors.size() / 2, floors.end());
    set_white(floors[floors.size() / 2], scratch);
  }

 private:
  static constexpr float kFloor = 1e-7f;  // of the grid's mean power, which is 1
  static constexpr float kRange = 1e-6f;  // of the trace, so that float32 can invert it

  struct Part {
    size_t first, last, halves[2];  // blocks, and indices that are equal if it is not split
    float count;                    // of independent samples
    Matrix S;                       // their covariance
  };

  // Appends a part after its halves, and returns its index.
  size_t split(const NoiseSamples& samples, size_t first, size_t last, Scratch& scratch) {
    const size_t middle = (first + last) / 2, *starts = samples.starts.data();
    const size_t count = starts[last] - starts[first], lower = starts[middle] - starts[first];
    const float share = 1 / static_cast<float>(count);
    Part part{first, last, {0, 0}, samples.worth / share, take(scratch, n_, n_)};
    if (std::min(lower, count - lower) >= std::max(kBlock, n_)) {
      part.S.clear();
      part.halves[0] = split(samples, first, middle, scratch);
      part.halves[1] = split(samples, middle, last, scratch);
      for (const size_t half : part.halves)
        add_scaled(parts_[half].count / part.count, parts_[half].S.data, n_ * n_, part.S.data);
    } else {
      const Matrix own = samples.rows.some_rows(starts[first], count);
      multiply(conjugated(transposed(own)), own, part.S);
      for (size_t i = 0; i < n_ * n_; ++i) part.S.data[i] = share * std::conj(part.S.data[i]);
    }
    parts_.push_back(part);
    return parts_.size() - 1;
  }

  void assign(const Part& part, size_t covariance, Scratch scratch) {
    if (part.halves[0] != part.halves[1]) {
      for (const size_t half : part.halves)
        assign(parts_[half], tested(parts_[half], covariance, scratch), scratch);
      return;
    }
    if (runs_.empty() || runs_.back().covariance != covariance)
      runs_.push_back({part.first * kBlock, 0, covariance});
    runs_.back().last = std::min(part.last * kBlock, subcarriers_);
  }

  // Returns the covariance of the whole, or the same at another level, or a new one.
  size_t tested(const Part& part, size_t whole, Scratch scratch) {
    const Matrix A = take(scratch, n_, n_);
    multiply(covariances_[whole].W, part.S, A);
    const auto n = static_cast<float>(n_);
    const float level = trace(A) / n, values = n * part.count;
    if (!(level > 0) || trace(covariances_[whole].R) < 4 * n * kFloor) return whole;
    float squares = 0;
    for (size_t i = 0; i < n_; ++i) {
      for (size_t j = 0; j < n_; ++j) squares += (A[i][j] / level * (A[j][i] / level)).real();
    }
    // John's test of sphericity. By chance this is chi-squared, with `freedom` degrees.
    const float freedom = n * n - 1, misfit = values * (squares / n - 1);
    if (misfit > (freedom + 4.0f * std::sqrt(2 * freedom) + 6)) return add_fitted(part, scratch);
    if (values * (level - 1 - std::log(level)) < 7.0f) return whole;
    scale(level, covariances_[whole].R.data, n_ * n_, A.data);
    return add(A, scratch);
  }

  const std::vector<float>& eigenvalues(const Part& part, Scratch scratch) {
    const Matrix S = take(scratch, n_, n_);
    std::copy_n(part.S.data, n_ * n_, S.data);
    add_to_diagonal(kFloor + kRange * trace(S), S);
    find_modes(S, nullptr, modes_, scratch);
    return modes_.gains;
  }

  // White noise, and the directions that stand above the law of Marchenko and Pastur.
  size_t add_fitted(const Part& part, Scratch scratch) {
    const std::vector<float>& values = eigenvalues(part, scratch);
    size_t strong = 0;
    float white = 0;
    for (;; ++strong) {
      const auto rest = static_cast<float>(n_ - strong);
      const float count = part.count - static_cast<float>(strong), root = std::sqrt(rest / count);
      const float others = std::accumulate(values.begin() + strong + 1, values.end(), 0.0f);
      const float edge = (1 + root) * (1 + root) + 4.0f / std::sqrt(count);
      if (strong + 1 == n_ || count < 3 || values[strong] * (rest - 1) < edge * others) {
        white = (values[strong] + others) / rest;
        white *= part.count / count;
        break;
      }
    }
    float* shares = scratch.take<float>(n_);
    for (size_t i = 0; i < strong; ++i) shares[i] = std::max(1 - white / values[i], 0.0f);
    const Matrix R = take(scratch, n_, n_);
    sum_modes(modes_.modes().some_rows(0, strong), shares, R, scratch);
    add_to_diagonal(white, R);
    return add(R, scratch);
  }

  size_t add(const Matrix& R, Scratch scratch) {
    Covariance& added = covariances_.emplace_back(Covariance{{n_, n_}, {n_, n_}});
    std::copy_n(R.data, n_ * n_, added.R.data);
    add_to_diagonal(kFloor, added.R);
    added.log_determinant = invert(added.R, added.W, scratch);
    return covariances_.size() - 1;
  }

  const size_t n_, subcarriers_;
  std::vector<Run> runs_;
  std::vector<Covariance> covariances_;
  std::vector<Part> parts_;
  Modes modes_;
};

}  // namespace mimodet::estimation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
