// What a kernel is built from: sizes, alphabet, options and weights.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

namespace mimodet {

using cfloat = std::complex<float>;

// A constellation as independent units, each taking one of L values. A symbol is one real unit
// on a line, two on a grid (I, then Q n_tx units later) and one complex unit on a plane.
struct Alphabet {
  enum class Kind { line, grid, plane };

  Kind kind = Kind::line;
  std::vector<cfloat> values;    // L, for symbols of unit energy; ascending unless on a plane
  cfloat gain = 1;               // the user's point over the point at its position
  std::vector<uint8_t> symbols;  // the user's index of each position (on a grid, I * L + Q)
  std::vector<cfloat> points;    // the user's points, by the user's index

  bool line() const { return kind == Kind::line; }
  bool grid() const { return kind == Kind::grid; }
  bool plane() const { return kind == Kind::plane; }
  size_t L() const { return values.size(); }
  size_t M() const { return symbols.size(); }
  size_t bits() const;
  size_t units(size_t n_tx) const { return grid() ? 2 * n_tx : n_tx; }
  size_t dimensions(size_t n_tx) const { return line() ? n_tx : 2 * n_tx; }
  cfloat point(size_t position) const;
  float peak_energy() const;  // the largest |value|^2
};

struct Spec {
  size_t n_tx = 0, n_rx = 0;
  Alphabet alphabet;
  std::map<std::string, double> options;
  std::map<std::string, std::vector<float>> weights;

  // These throw std::invalid_argument for a missing name or a wrong size.
  double option(const std::string& name) const;
  size_t count(const std::string& name) const { return static_cast<size_t>(option(name)); }
  const float* array(const std::string& name, size_t size) const;
};

}  // namespace mimodet
