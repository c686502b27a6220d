// Complex matrices whose rows lie along the lanes, and their products.
#if defined(MIMODET_ESTIMATION_MATRIX_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_ESTIMATION_MATRIX_INL_H
#undef MIMODET_ESTIMATION_MATRIX_INL_H
#else
#define MIMODET_ESTIMATION_MATRIX_INL_H
#endif

#include <cstring>
#include <vector>
#include "estimation/estimator.h"
#include "ofdm/waves-inl.h"
#include "simd/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::estimation::HWY_NAMESPACE {

using namespace mimodet::ofdm::HWY_NAMESPACE;

constexpr float kTwoPi = 6.28318531f;

HWY_INLINE size_t padded(size_t count) { return vectors_for(count) * kLanes; }
HWY_INLINE V load_real(const float* from) { return hn::LoadU(Floats(), from); }
HWY_INLINE void store_real(V v, float* to) { hn::StoreU(v, Floats(), to); }
HWY_INLINE C first_lanes(C c, size_t count) {
  return where(hn::FirstN(Floats(), std::min(count, kLanes)), c, czero());
}

HWY_INLINE void store_first(C c, size_t count, cfloat* to) {
  if (count >= kLanes) return store(c, to);
  float all[2 * kLanes];
  hn::StoreInterleaved2(c.re, c.im, Floats(), all);
  std::memcpy(static_cast<void*>(to), all, count * sizeof(cfloat));
}

// A view. A whole vector can be read from any entry on, so memory ends in a vector to spare.
struct Matrix {
  cfloat* data = nullptr;
  size_t rows = 0, cols = 0, stride = 0;

  cfloat* operator[](size_t row) const { return data + row * stride; }
  Matrix some_rows(size_t first, size_t count) const {
    return {(*this)[first], count, cols, stride};
  }
  Matrix some_cols(size_t first, size_t count) const { return {data + first, rows, count, stride}; }

  // These are for matrices with no gap between rows.
  size_t size() const { return rows * cols; }
  Matrix with_rows(size_t count) const { return {data, count, size() / count, size() / count}; }
  void clear() const { std::memset(static_cast<void*>(data), 0, size() * sizeof(cfloat)); }
};

HWY_INLINE Matrix ending_in_zeros(cfloat* data, size_t rows, size_t cols) {
  store(czero(), data + rows * cols);
  return {data, rows, cols, cols};
}

HWY_INLINE Matrix take(Scratch& scratch, size_t rows, size_t cols) {
  return ending_in_zeros(scratch.take<cfloat>(rows * cols + kLanes), rows, cols);
}

// A matrix that owns its memory. A new shape leaves its entries unset.
class Stored : public Matrix {
 public:
  Stored() = default;
  Stored(size_t new_rows, size_t new_cols) { shape(new_rows, new_cols); }

  void shape(size_t new_rows, size_t new_cols) {
    if (const size_t wanted = 2 * (new_rows * new_cols + kLanes); wanted > capacity_) {
      memory_.reset(new float[wanted]), capacity_ = wanted;
    }
    Matrix::operator=(
        ending_in_zeros(reinterpret_cast<cfloat*>(memory_.get()), new_rows, new_cols));
  }

 private:
  std::unique_ptr<float[]> memory_;
  size_t capacity_ = 0;
};

// The left factor of a product. It is read entry by entry, so it may lie in any order.
struct Left {
  Left(const Matrix& m) : data(m.data), rows(m.rows), row_step(m.stride) {}

  const cfloat* data;
  size_t rows, row_step, col_step = 1;
  bool conjugated = false;
  const int* picked = nullptr;  // if set, the column that meets each row of the right factor
};

HWY_INLINE Left transposed(const Matrix& m) {
  Left left(m);
  left.rows = m.cols, left.row_step = 1, left.col_step = m.stride;
  return left;
}

HWY_INLINE Left conjugated(Left left) {
  left.conjugated = true;
  return left;
}

// out = A B
HWY_NOINLINE inline void multiply(const Left& A, const Matrix& B, const Matrix& out) {
  const V flip = A.conjugated ? hn::SignBit(Floats()) : zero();  // conj(A) B = conj(A conj(B))
  for (size_t j = 0; j < B.cols; j += kLanes) {
    for_tiles < kLanes<16 ? 4 : 8>(
                    0, A.rows,
                    [&](size_t first, auto tile) HWY_ATTR {
                      constexpr size_t size = tile;
                      C sums[size];
                      MIMODET_UNROLL for (C& sum : sums) sum = czero();
                      for (size_t k = 0; k < B.rows; ++k) {
                        C b = load(B[k] + j);
                        b.im = hn::Xor(b.im, flip);
                        const cfloat* a =
                            A.data + first * A.row_step + (A.picked ? A.picked[k] : k) * A.col_step;
                        MIMODET_UNROLL for (size_t i = 0; i < size; ++i) sums[i] =
                            plus_product(sums[i], splat(a[i * A.row_step]), b);
                      }
                      MIMODET_UNROLL for (size_t i = 0; i < size; ++i) store_first(
                          {sums[i].re, hn::Xor(sums[i].im, flip)}, B.cols - j, out[first + i] + j);
                    });
  }
}

// a^H b
HWY_INLINE cfloat inner(const cfloat* a, const cfloat* b, size_t count) {
  C sum = czero();
  size_t k = 0;
  for (; k + kLanes <= count; k += kLanes) sum = plus_product(sum, conj(load(a + k)), load(b + k));
  if (k < count) sum = sum + first_lanes(conj(load(a + k)) * load(b + k), count - k);
  return total(sum);
}

// y += factor x
HWY_INLINE void add_scaled(cfloat factor, const cfloat* x, size_t count, cfloat* y) {
  for (size_t k = 0; k < count; k += kLanes)
    store_first(plus_product(load(y + k), splat(factor), load(x + k)), count - k, y + k);
}

HWY_INLINE void scale(float factor, const cfloat* x, size_t count, cfloat* out) {
  const float* from = reinterpret_cast<const float*>(x);
  float* to = reinterpret_cast<float*>(out);
  size_t k = 0;
  for (; k + kLanes <= 2 * count; k += kLanes) store_real(factor * load_real(from + k), to + k);
  for (; k < 2 * count; ++k) to[k] = factor * from[k];
}

// Multiplies each column by its entry of `factors`, which also ends in a vector to spare.
HWY_INLINE void scale_columns(const float* factors, const Matrix& in, const Matrix& out) {
  for (size_t i = 0; i < in.rows; ++i) {
    for (size_t j = 0; j < in.cols; j += kLanes)
      store_first(load_real(factors + j) * load(in[i] + j), in.cols - j, out[i] + j);
  }
}

// out += A A^H
inline void add_gram(const Matrix& A, const Matrix& out) {
  for (size_t i = 0; i < A.rows; ++i) {
    for (size_t j = 0; j <= i; ++j) {
      out[i][j] += inner(A[j], A[i], A.cols);
      out[j][i] = std::conj(out[i][j]);
    }
  }
}

HWY_INLINE float trace(const Matrix& A) {
  float sum = 0;
  for (size_t i = 0; i < A.rows; ++i) sum += A[i][i].real();
  return sum;
}

// trace(A B) of Hermitian matrices.
HWY_INLINE float trace(const Matrix& A, const Matrix& B) {
  return inner(A.data, B.data, A.size()).real();
}

HWY_INLINE void add_to_diagonal(float value, const Matrix& A) {
  for (size_t i = 0; i < A.rows; ++i) A[i][i] += value;
}

// out[i][j] = exp(2 pi j times[i] rates[j]). `rates` ends in a vector to spare.
inline void fill_waves(const int* times, const float* rates, const Matrix& out) {
  for (size_t j = 0; j < out.cols; j += kLanes) {
    const V rate = load_real(rates + j);
    C wave = splat(cfloat(1)), step = wave;
    int before = 0, gap = 0;
    for (size_t i = 0; i < out.rows; before = times[i++]) {
      if (times[i] - before != gap)
        step = phasor(static_cast<float>(gap = times[i] - before) * rate);
      store_first(wave = wave * step, out.cols - j, out[i] + j);
    }
  }
}

}  // namespace mimodet::estimation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
