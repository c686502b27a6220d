// Estimates each layer's channel, and the noise, from what is known of the symbols on a grid.
#pragma once

#include <complex>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

namespace mimodet::estimation {

using cfloat = std::complex<float>;

// Where a channel's taps may lie, in units of 1 / (subcarrier spacing).
struct DelayRange {
  float earliest, latest;
};

struct Shape {
  size_t n_rx, symbols, subcarriers, layers;
};

// What has been measured of one layer.
struct Summary {
  float power, noise;  // at an antenna, in shares of the grid's mean power
  float delay, shift;  // the mean delay, as in DelayRange; the CFO in cycles per symbol
};

// Some resource elements as a detector takes them, with white noise.
struct Vectors {
  size_t first, width;         // subcarriers
  const int32_t* rows;         // (symbols, width): where each element goes, or -1 if nowhere
  std::vector<size_t> layers;  // those to be detected; what is known of the others is subtracted
  cfloat *y, *H;               // (count, n_rx) and (count, n_rx, layers)
  float* noise_var;            // (count), with the estimate's error
};

// The whole estimate, at the grid's scale.
struct Arrays {
  cfloat* H;          // (symbols, subcarriers, n_rx, layers)
  float* error_var;   // (symbols, subcarriers, layers), at an antenna
  cfloat* error_cov;  // (layers, n_rx, n_rx): the error's covariance over its variance
  cfloat* noise_cov;  // (subcarriers, n_rx, n_rx)
};

class Estimator {
 public:
  virtual ~Estimator() = default;

  // Both are (layers, symbols, subcarriers): the mean of each symbol that was sent, and its
  // variance. A pilot has variance 0, and unknown data mean 0. A later call may know more of the
  // data, and goes on from the estimate so far.
  virtual void estimate(const cfloat* means, const float* variances) = 0;

  // Gives the next estimate a layer's CFO, which holds while only one symbol of it is known.
  virtual void assume_shift(size_t layer, float shift) = 0;

  virtual std::vector<Summary> summaries() const = 0;
  virtual void write(const Vectors& out) const = 0;
  virtual void write(const Arrays& out) const = 0;
};

// `grid` is (n_rx, symbols, subcarriers), with `stride` values from one symbol to the next.
std::unique_ptr<Estimator> make_estimator(const Shape& shape, const cfloat* grid, size_t stride,
                                          DelayRange delays, const std::string& target);

}  // namespace mimodet::estimation
