// Square matrices of double or std::complex<double>, one at a time. All the work is in one loop,
// add_columns, which is as fast as a general library at these sizes and compiles in a moment.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstring>
#include <vector>

namespace mimodet {

inline double conjugate(double x) { return x; }
inline std::complex<double> conjugate(std::complex<double> x) { return std::conj(x); }

template <class Scalar>
class Square {
 public:
  // All zeros. Columns are padded with more of them to whole tiles.
  explicit Square(size_t n) : n_(n), stride_((n + kTile - 1) / kTile * kTile), all_(n * stride_) {}

  size_t size() const { return n_; }
  Scalar& operator()(size_t i, size_t j) { return all_[i + j * stride_]; }
  const Scalar& operator()(size_t i, size_t j) const { return all_[i + j * stride_]; }
  std::vector<Scalar> new_column() const { return std::vector<Scalar>(stride_); }

  // Adds x[k] times column k to a padded column, for k from `first` to before `end`. Rows above
  // `top` may be left out.
  void add_columns(const Scalar* x, size_t first, size_t end, size_t top, Scalar* to) const {
    for (size_t row = top / kTile * kTile; row < n_; row += kTile) {
      Pair by_real[kPairs] = {}, by_imag[kPairs] = {};
      for (size_t k = first; k < end; ++k) {
#pragma GCC unroll 4
        for (size_t p = 0; p < kPairs; ++p) {
          const Pair a = pair_at(&(*this)(row, k), p);
          by_real[p] += a * std::real(x[k]);
          if constexpr (kComplex) by_imag[p] += a * std::imag(x[k]);
        }
      }
#pragma GCC unroll 4
      for (size_t p = 0; p < kPairs; ++p) {
        Pair sum = pair_at(to + row, p) + by_real[p];
        if constexpr (kComplex) sum += Pair{-by_imag[p][1], by_imag[p][0]};
        std::memcpy(reinterpret_cast<double*>(to + row) + 2 * p, &sum, sizeof(sum));
      }
    }
  }

  // Turns the lower half of a Hermitian matrix into its Cholesky factor L. If it is not positive
  // definite, returns false and leaves it half done.
  bool factor() {
    Square& L = *this;
    std::vector<Scalar> weights(n_);
    for (size_t j = 0; j < n_; ++j) {
      Scalar* const column = &L(0, j);
      for (size_t k = 0; k < j; ++k) weights[k] = -conjugate(L(j, k));
      add_columns(weights.data(), 0, j, j, column);
      if (!(std::real(column[j]) > 0)) return false;
      const double root = std::sqrt(std::real(column[j])), scale = 1 / root;
      std::fill_n(column, j, Scalar());
      column[j] = root;
      for (size_t i = j + 1; i < n_; ++i) column[i] *= scale;
    }
    return true;
  }

  // Of a factor L, returns (L L^H)^-1 by Takahashi's recurrence, from the last column to the first.
  Square inverse_of_product() const {
    const Square& L = *this;
    Square W(n_);
    for (size_t j = n_; j-- > 0;) {
      W.add_columns(&L(0, j), j + 1, n_, j + 1, &W(0, j));
      const double scale = 1 / std::real(L(j, j));
      double sum = scale;
      for (size_t i = j + 1; i < n_; ++i) {
        W(j, i) = conjugate(W(i, j) *= -scale);
        sum -= std::real(W(j, i) * L(i, j));
      }
      W(j, j) = scale * sum;
    }
    return W;
  }

  // Of a factor L, replaces b by (L L^H)^-1 b.
  void solve(Scalar* b) const {
    const Square& L = *this;
    for (size_t j = 0; j < n_; ++j) {
      b[j] /= L(j, j);
      for (size_t i = j + 1; i < n_; ++i) b[i] -= L(i, j) * b[j];
    }
    for (size_t j = n_; j-- > 0;) {
      for (size_t i = j + 1; i < n_; ++i) b[j] -= conjugate(L(i, j)) * b[i];
      b[j] /= L(j, j);
    }
  }

  void add(double scale, const Square& other) {
    for (size_t k = 0; k < all_.size(); k += kTile) {
#pragma GCC unroll 8
      for (size_t i = 0; i < kTile; ++i) all_[k + i] += scale * other.all_[k + i];
    }
  }

  // tr(A B), for Hermitian A and B.
  double trace_with(const Square& B) const {
    double sum = 0;
    for (size_t k = 0; k < all_.size(); ++k) sum += std::real(all_[k] * conjugate(B.all_[k]));
    return sum;
  }

 private:
  typedef double Pair __attribute__((vector_size(16)));
  static constexpr bool kComplex = sizeof(Scalar) == sizeof(Pair);
  static constexpr size_t kPairs = 4, kTile = kPairs * sizeof(Pair) / sizeof(Scalar);

  static Pair pair_at(const Scalar* values, size_t p) {
    Pair pair;
    std::memcpy(&pair, reinterpret_cast<const double*>(values) + 2 * p, sizeof(pair));
    return pair;
  }

  size_t n_, stride_;
  std::vector<Scalar> all_;
};

}  // namespace mimodet
