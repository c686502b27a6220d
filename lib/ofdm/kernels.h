// What an OFDM receiver does once for each sample or vector. python/mimodet/ofdm/ has the rest.
#pragma once

#include <complex>
#include <cstdint>
#include <string>
#include <vector>

namespace mimodet::ofdm {

using cfloat = std::complex<float>;

constexpr double kTurn = 6.283185307179586;  // radians

// A row of `length` samples for each antenna.
template <class T>
struct Antennas {
  T* samples;
  size_t count, length;

  T* operator[](size_t antenna) const { return samples + antenna * length; }
};

// Finding frames.

constexpr size_t kStep = 16;  // samples between the places at which a preamble is tried

// From `start` on, `length` samples come again after `period`. All three count steps.
struct Repeat {
  size_t start, period, length;
};

struct Search {
  Antennas<const cfloat> y;
  std::vector<Repeat> repeats;
  size_t first, places;  // the first place is a sample's index
  float head_start;      // added to the evidence of a frame that is alike on all antennas
  float* evidence;       // (places): the log-likelihood ratio of a preamble against noise
  cfloat* turns;         // (repeats, places): its angle is the phase gained in one period
};

void find_repeats(const Search& search, const std::string& target);

// OFDM demodulation.

struct Demodulation {
  Antennas<const cfloat> y;
  size_t frames, symbols, fft_len;
  const double* starts;     // (frames, symbols), in samples; outside y there are zeros
  const double* phases;     // (frames, symbols): the cycles to take off at each start
  const double* frequency;  // (frames), in cycles per sample
  std::vector<int32_t> subcarriers;
  bool vectors;  // out is (frames, symbols, subcarriers, antennas), else antennas come second
  cfloat* out;
};

void demodulate(const Demodulation& job, const std::string& target);

// Products of small matrices, for which a call to BLAS would cost more than the arithmetic.

// A block of values for each frame, `step` apart. With a step of 0 one block serves all frames.
struct Blocks {
  const cfloat* values;
  size_t step;

  const cfloat* operator[](size_t frame) const { return values + frame * step; }
};

// (frames, rows, inner) times (frames, inner, columns), on each of `subcarriers` if they are a last
// axis.
struct Product {
  Blocks a, b;
  size_t frames, rows, inner, columns, subcarriers;
  cfloat* out;
};

void multiply(const Product& product, const std::string& target);
void multiply_on_subcarriers(const Product& product, const std::string& target);

// (frames, rows, columns) values.
struct Rows {
  const cfloat* values;
  size_t frames, rows, columns;
};

// A A^H, as (frames, rows, rows).
void gram(const Rows& a, cfloat* out, const std::string& target);
// The sum of |A|^2 over the rows, as (frames, columns).
void column_energy(const Rows& a, float* out, const std::string& target);

// Replaces (count, n, n) positive definite or triangular matrices by their inverses.
void invert(std::complex<double>* matrices, size_t count, size_t n);

// out[f, i] = factors[i] * values[f, places[i]], which undoes an interleaver and a scrambler.
struct Gather {
  const float* values;
  size_t frames, length;
  const int32_t* places;
  const float* factors;
  size_t count, period;  // places a period apart are neighbours, and are fetched together
  float* out;
};

void gather(const Gather& gather);

}  // namespace mimodet::ofdm
