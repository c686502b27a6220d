// Products of small matrices with long rows. A lane is a column, or a subcarrier.
#define HWY_TARGET_INCLUDE "ofdm/products.cc"
#include <hwy/foreach_target.h>

#include "ofdm/kernels.h"
#include "ofdm/waves-inl.h"
#include "simd/scratch.h"
#include "simd/targets.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::ofdm::HWY_NAMESPACE {

namespace {

// Rows of `length` values in whole vectors. The last vector ends with the row, so it may repeat
// values of the one before. Rows that are shorter than a vector are filled with zeros.
struct Tiling {
  explicit Tiling(size_t values) : length(values), vectors(vectors_for(values)) {}

  size_t start(size_t v) const { return std::min(v * kLanes, length - kLanes); }

  void read(const cfloat* from, size_t rows, C* to) const {
    for (size_t row = 0; row < rows; ++row, from += length) {
      if (length < kLanes) {
        C c = czero();
        for (size_t l = 0; l < length; ++l)
          lane(c.re, l) = from[l].real(), lane(c.im, l) = from[l].imag();
        *to++ = c;
      } else {
        for (size_t v = 0; v < vectors; ++v) *to++ = load(from + start(v));
      }
    }
  }

  HWY_INLINE void write(C c, size_t v, cfloat* row) const {
    if (length >= kLanes) return store(c, row + start(v));
    for (size_t l = 0; l < length; ++l) row[l] = lane(c, l);
  }

  // The lanes of the last vector that repeat.
  Mask repeated() const {
    return hn::FirstN(Floats(), length < kLanes ? 0 : vectors * kLanes - length);
  }

  size_t length, vectors;
};

}  // namespace

void product(const Product& p) {
  const Tiling columns(p.columns);
  const size_t width = columns.vectors;
  const auto b = allocate<C>(p.inner * width);
  for (size_t f = 0; f < p.frames; ++f) {
    if (f == 0 || p.b.step) columns.read(p.b[f], p.inner, b.get());
    for (size_t row = 0; row < p.rows; ++row) {
      const cfloat* a = p.a[f] + row * p.inner;
      cfloat* out = p.out + (f * p.rows + row) * p.columns;
      for_tiles<4>(0, width, [&](size_t first, auto size) HWY_ATTR {
        C sums[size];
        MIMODET_UNROLL for (size_t v = 0; v < size.value; ++v) sums[v] = czero();
        for (size_t i = 0; i < p.inner; ++i) {
          const C factor = splat(a[i]);
          MIMODET_UNROLL for (size_t v = 0; v < size.value; ++v) {
            sums[v] = plus_product(sums[v], factor, b[i * width + first + v]);
          }
        }
        MIMODET_UNROLL for (size_t v = 0; v < size.value; ++v)
            columns.write(sums[v], first + v, out);
      });
    }
  }
}

void subcarrier_product(const Product& p) {
  const Tiling subcarriers(p.subcarriers);
  const size_t width = subcarriers.vectors;
  const auto a = allocate<C>(p.rows * p.inner * width);
  const auto b = allocate<C>(p.inner * p.columns * width);
  cfloat* out = p.out;
  for (size_t f = 0; f < p.frames; ++f) {
    if (f == 0 || p.a.step) subcarriers.read(p.a[f], p.rows * p.inner, a.get());
    if (f == 0 || p.b.step) subcarriers.read(p.b[f], p.inner * p.columns, b.get());
    for (size_t row = 0; row < p.rows; ++row) {
      for (size_t column = 0; column < p.columns; ++column, out += p.subcarriers) {
        for (size_t v = 0; v < width; ++v) {
          C sum = czero();
          for (size_t i = 0; i < p.inner; ++i) {
            sum = plus_product(sum, a[(row * p.inner + i) * width + v],
                               b[(i * p.columns + column) * width + v]);
          }
          subcarriers.write(sum, v, out);
        }
      }
    }
  }
}

void row_products(const Rows& a, cfloat* out) {
  const Tiling columns(a.columns);
  const size_t width = columns.vectors, n = a.rows;
  const auto rows = allocate<C>(n * width);
  for (size_t f = 0; f < a.frames; ++f, out += n * n) {
    columns.read(a.values + f * n * a.columns, n, rows.get());
    for (size_t i = 0; i < n; ++i) {
      C* row = &rows[i * width];
      row[width - 1] = where(columns.repeated(), czero(), row[width - 1]);
      out[i * n + i] = total(energy(row, width));
      for (size_t j = 0; j < i; ++j) {
        out[i * n + j] = total(dot(&rows[j * width], row, width));
        out[j * n + i] = std::conj(out[i * n + j]);
      }
    }
  }
}

void column_sums(const Rows& a, float* out) {
  const Tiling columns(a.columns);
  for (size_t f = 0; f < a.frames; ++f, out += a.columns) {
    const cfloat* rows = a.values + f * a.rows * a.columns;
    if (a.columns < kLanes) {
      for (size_t c = 0; c < a.columns; ++c) {
        out[c] = 0;
        for (size_t r = 0; r < a.rows; ++r) out[c] += std::norm(rows[r * a.columns + c]);
      }
      continue;
    }
    for (size_t v = 0; v < columns.vectors; ++v) {
      V sum = zero();
      for (size_t r = 0; r < a.rows; ++r)
        sum += norm(load(rows + r * a.columns + columns.start(v)));
      hn::StoreU(sum, Floats(), out + columns.start(v));
    }
  }
}

}  // namespace mimodet::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet::ofdm {

HWY_EXPORT(product);
HWY_EXPORT(subcarrier_product);
HWY_EXPORT(row_products);
HWY_EXPORT(column_sums);

void multiply(const Product& p, const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(product), target)(p);
}

void multiply_on_subcarriers(const Product& p, const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(subcarrier_product), target)(p);
}

void gram(const Rows& a, cfloat* out, const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(row_products), target)(a, out);
}

void column_energy(const Rows& a, float* out, const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(column_sums), target)(a, out);
}

}  // namespace mimodet::ofdm
#endif
