// Constellations, as the kernels see them.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

namespace mimodet {

using cfloat = std::complex<float>;

// A constellation as independent units, each taking one of L values. A symbol is one real unit
// on a line, two on a grid (I, then Q n_tx units later) and one complex unit on a plane.
struct Alphabet {
  enum class Kind { line, grid, plane };

  // One bit of the user's labels, MSB first, and the indices at which it is 0 and 1.
  struct Bit {
    size_t number;
    std::vector<uint16_t> side[2];
  };

  // Throws std::invalid_argument if the sizes do not agree.
  Alphabet(Kind kind, std::vector<cfloat> values, cfloat gain, std::vector<uint16_t> symbols,
           std::vector<cfloat> points);

  Kind kind;
  std::vector<cfloat> values;     // L, for symbols of unit energy; ascending unless on a plane
  cfloat gain;                    // the user's point over the point at its position
  std::vector<uint16_t> symbols;  // the user's index of each position (on a grid, I * L + Q)
  std::vector<cfloat> points;     // the user's points, by the user's index

  std::vector<Bit> symbol_bits;   // every bit, over the M positions
  std::vector<Bit> unit_bits[2];  // for each axis, the bits that depend on it alone, over L values

  bool line() const { return kind == Kind::line; }
  bool grid() const { return kind == Kind::grid; }
  bool plane() const { return kind == Kind::plane; }
  size_t L() const { return values.size(); }
  size_t M() const { return symbols.size(); }
  size_t bits() const { return symbol_bits.size(); }
  size_t axes() const { return grid() ? 2 : 1; }
  size_t units(size_t n_tx) const { return axes() * n_tx; }
  size_t dimensions(size_t n_tx) const { return line() ? n_tx : 2 * n_tx; }
  float step() const { return (values[1] - values[0]).real(); }  // not on a plane
  // Whether each bit depends on one unit alone.
  bool separable() const { return unit_bits[0].size() + unit_bits[1].size() == bits(); }
  cfloat point(size_t position) const;
  float peak_energy() const;  // the largest |value|^2
};

// The alphabet of each stream. Where they differ, all are grids.
class Streams {
 public:
  explicit Streams(std::vector<std::shared_ptr<Alphabet>> alphabets);

  size_t size() const { return alphabets_.size(); }
  const Alphabet& operator[](size_t t) const { return *alphabets_[t]; }
  const Alphabet& of_unit(size_t u) const { return (*this)[u < size() ? u : u - size()]; }
  // The largest. Tables of scores have its L or M places for every stream.
  const Alphabet& widest() const { return *widest_; }
  bool mixed() const { return mixed_; }
  bool separable() const { return separable_; }
  size_t first_bit(size_t t) const { return first_bits_[t]; }
  size_t bits() const { return first_bits_.back(); }

 private:
  std::vector<std::shared_ptr<Alphabet>> alphabets_;
  std::vector<size_t> first_bits_{0};
  const Alphabet* widest_;
  bool mixed_ = false, separable_ = true;
};

// The bits that it takes to tell `count` things apart.
constexpr size_t bits_for(size_t count) {
  size_t bits = 0;
  while ((size_t{1} << bits) < count) ++bits;
  return bits;
}

}  // namespace mimodet
