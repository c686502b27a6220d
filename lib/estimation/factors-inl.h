// Factorisations: of one Hermitian matrix, and of one in each lane.
#if defined(MIMODET_ESTIMATION_FACTORS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_ESTIMATION_FACTORS_INL_H
#undef MIMODET_ESTIMATION_FACTORS_INL_H
#else
#define MIMODET_ESTIMATION_FACTORS_INL_H
#endif

#include <numeric>
#include "estimation/matrix-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::estimation::HWY_NAMESPACE {

// Replaces A by the lower triangular L of A = L L^H. A pivot that rounding has eaten is raised.
inline void cholesky(const Matrix& A) {
  for (size_t j = 0; j < A.rows; ++j) {
    const float entry = A[j][j].real(), rest = entry - inner(A[j], A[j], j).real();
    const float pivot = std::sqrt(std::max({1e-30f, 1e-6f * entry, rest}));
    for (size_t i = j + 1; i < A.rows; ++i) {
      A[i][j] = (A[i][j] - inner(A[j], A[i], j)) / pivot;
      A[j][i] = 0;
    }
    A[j][j] = pivot;
  }
}

// out = L^-1, which whitens noise of covariance A = L L^H. A is lost.
inline void whitener(const Matrix& A, const Matrix& out) {
  cholesky(A);
  out.clear();
  for (size_t i = 0; i < A.rows; ++i) {
    const float inverse = 1 / A[i][i].real();
    multiply(A.some_rows(i, 1), out.some_rows(0, i).some_cols(0, i), out.some_rows(i, 1));
    scale(-inverse, out[i], i, out[i]);
    out[i][i] = inverse;
  }
}

// Returns log det A.
inline float invert(const Matrix& A, const Matrix& out, Scratch scratch) {
  const Matrix copy = take(scratch, A.rows, A.rows), W = take(scratch, A.rows, A.rows);
  std::copy_n(A.data, A.size(), copy.data);
  whitener(copy, W);
  multiply(conjugated(transposed(W)), W, out);
  float sum = 0;
  for (size_t i = 0; i < A.rows; ++i) sum -= 2 * std::log(W[i][i].real());
  return sum;
}

// The Karhunen-Loeve modes f of a covariance, which is the sum of f f^H, under a metric W:
// f^H W f is a mode's gain, and two different modes give 0. The strongest comes first.
class Modes {
 public:
  // The caller then sets modes() to any vectors that sum to the covariance, and duals() to W f.
  void shape(size_t count, size_t length) {
    length_ = length;
    both_.shape(count, 2 * padded(length));
    both_.clear();
    gains.resize(count);
  }

  Matrix modes() const { return both_.some_cols(0, length_); }
  Matrix duals() const { return both_.some_cols(both_.cols / 2, length_); }

  // The one-sided method of Jacobi, which finds even the weak modes precisely.
  void orthogonalise() {
    const size_t count = gains.size();
    for (size_t i = 0; i < count; ++i) gains[i] = product(i, i).real();
    const float negligible = 1e-10f * std::accumulate(gains.begin(), gains.end(), 0.0f);
    for (size_t sweep = 0, rotations = 1; rotations && sweep < 20; ++sweep) {
      rotations = 0;
      for (size_t i = 0; i < count; ++i) {
        const size_t strongest = std::max_element(gains.begin() + i, gains.end()) - gains.begin();
        if (strongest != i) std::swap_ranges(both_[i], both_[i + 1], both_[strongest]);
        std::swap(gains[i], gains[strongest]);
        for (size_t j = i + 1; j < count; ++j) rotations += gains[j] > negligible && rotate(i, j);
      }
    }
    for (float& gain : gains) gain = std::max(gain, negligible);
  }

  void scale_metric(float factor) {
    for (size_t i = 0; i < gains.size(); ++i) {
      scale(factor, duals()[i], length_, duals()[i]);
      gains[i] *= factor;
    }
  }

  std::vector<float> gains;

 private:
  static constexpr double kTolerance = 5e-4;

  HWY_INLINE cfloat product(size_t i, size_t j) const {
    return inner(both_[i], both_[j] + both_.cols / 2, both_.cols / 2);
  }

  bool rotate(size_t i, size_t j) {
    const std::complex<double> cross = product(i, j);
    const double squared = cross.real() * cross.real() + cross.imag() * cross.imag();
    if (!(squared > kTolerance * kTolerance * std::abs(double{gains[i]} * gains[j]))) return false;
    const double half = (double{gains[j]} - gains[i]) / 2;
    const double ratio = 1 / (half + std::copysign(std::sqrt(half * half + squared), half));
    const double cosine = 1 / std::sqrt(1 + ratio * ratio * squared);
    const V c = splat(static_cast<float>(cosine));
    const C s = splat(cfloat(cosine * ratio * cross));
    for (size_t k = 0; k < both_.cols; k += kLanes) {
      const C a = load(both_[i] + k), b = load(both_[j] + k);
      store(minus_product(c * a, conj(s), b), both_[i] + k);
      store(plus_product(c * b, s, a), both_[j] + k);
    }
    const auto moved = static_cast<float>(ratio * squared);
    gains[i] -= moved, gains[j] += moved;
    if (const size_t weaker = moved > 0 ? i : j; gains[weaker] < 0.01f * std::abs(moved))
      gains[weaker] = product(weaker, weaker).real();  // the difference has lost its digits
    return true;
  }

  Stored both_;
  size_t length_ = 0;
};

// The modes of covariance A under the metric W, or without one its scaled eigenvectors.
inline void find_modes(const Matrix& A, const Matrix* W, Modes& found, Scratch scratch) {
  const size_t n = A.rows;
  const Matrix L = take(scratch, n, n), weighed = W ? take(scratch, n, n) : L;
  std::copy_n(A.data, A.size(), L.data);
  cholesky(L);
  if (W) multiply(*W, L, weighed);
  found.shape(n, n);
  for (size_t i = 0; i < n; ++i) {
    for (size_t j = 0; j < n; ++j)
      found.modes()[j][i] = L[i][j], found.duals()[j][i] = weighed[i][j];
  }
  found.orthogonalise();
}

// out = the sum of shares[i] f f^H over the rows f of `modes`.
inline void sum_modes(const Matrix& modes, const float* shares, const Matrix& out,
                      Scratch scratch) {
  const Matrix right = take(scratch, modes.rows, modes.cols);
  for (size_t i = 0; i < modes.rows; ++i) {
    for (size_t j = 0; j < modes.cols; ++j) right[i][j] = shares[i] * std::conj(modes[i][j]);
  }
  multiply(transposed(modes), right, out);
}

// The lower triangle of a matrix M = I + (positive semidefinite) in each lane.
class LaneMatrix {
 public:
  static constexpr float kLargest = 3e5f;  // eigenvalue at which float32 still resolves the I

  static size_t size(size_t n) { return n * (n + 1) / 2 + (kTile - 1) * n; }
  LaneMatrix(C* memory, size_t n) : data_(memory), n_(n) {}
  C* operator[](size_t row) const { return data_ + size(row); }

  // Replaces M = L L^H by X = L^-1, so that M^-1 = X^H X.
  void invert_factor() const {
    for (size_t j = 0; j < n_; ++j) {
      C* const top = (*this)[j];
      const V inverse = 1.0f / sqrt(max(top[j].re - energy(top, j), 1.0f));
      for_tiles<kTile>(j + 1, n_, [&](size_t first, auto tile) HWY_ATTR {
        constexpr size_t count = tile;
        C *rows[count], sums[count];
        MIMODET_UNROLL for (size_t i = 0; i < count; ++i) rows[i] = (*this)[first + i],
                                                          sums[i] = rows[i][j];
        for (size_t k = 0; k < j; ++k) {
          const C above = conj(top[k]);
          MIMODET_UNROLL for (size_t i = 0; i < count; ++i) sums[i] =
              minus_product(sums[i], rows[i][k], above);
        }
        MIMODET_UNROLL for (size_t i = 0; i < count; ++i) rows[i][j] = inverse * sums[i];
      });
      top[j] = {inverse, zero()};
      for (size_t i = 1; i < kTile; ++i) top[j + i] = czero();
    }
    for (size_t i = 1; i < n_; ++i) {
      C* const row = (*this)[i];
      for (size_t j = 0; j < i; j += kTile) {
        C sums[kTile];
        MIMODET_UNROLL for (C& sum : sums) sum = czero();
        for (size_t k = j; k < i; ++k) {
          const C* const above = (*this)[k] + j;
          MIMODET_UNROLL for (size_t c = 0; c < kTile; ++c) sums[c] =
              minus_product(sums[c], row[k], above[c]);
        }
        MIMODET_UNROLL for (size_t c = 0; c < kTile; ++c) {
          if (j + c < i) row[j + c] = row[i].re * sums[c];
        }
      }
    }
  }

  // The rest is for after invert_factor. Entry (i, j) of M^-1, for i >= j.
  HWY_INLINE C inverse(size_t i, size_t j) const {
    C sum = czero();
    for (size_t k = i; k < n_; ++k) sum = plus_product(sum, conj((*this)[k][i]), (*this)[k][j]);
    return sum;
  }

  void inverse_diagonal(V* out) const {
    for (size_t i = 0; i < n_; ++i) {
      const C* const row = (*this)[i];
      out[i] = zero();
      for (size_t j = 0; j <= i; ++j) out[j] += norm(row[j]);
    }
  }

  V log_determinant() const {
    V sum = zero();
    for (size_t i = 0; i < n_; ++i) sum -= 2.0f * log((*this)[i][i].re);
    return sum;
  }

  // out = M^-1 b
  void solve(const C* b, C* out) const {
    for (size_t i = 0; i < n_; ++i) {
      const C* const row = (*this)[i];
      C sum = czero();
      for (size_t j = 0; j <= i; ++j) sum = sum + row[j] * b[j];
      out[i] = czero();
      for (size_t j = 0; j <= i; ++j) out[j] = plus_product(out[j], conj(row[j]), sum);
    }
  }

 private:
  static constexpr size_t kTile = 4;  // each row ends in zeros, so that a tile needs no mask

  C* const data_;
  const size_t n_;
};

}  // namespace mimodet::estimation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
