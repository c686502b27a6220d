#include "detectors/relaxation.h"

#include <limits>
#include <random>

#include "detectors/interior_point.h"
#include "runtime/watch.h"

namespace mimodet {

using Complex = std::complex<double>;

Relaxation::Relaxation(const Alphabet& alphabet, size_t n_tx, size_t draws)
    : alphabet_(alphabet),
      units_(alphabet.units(n_tx)),
      draws_(draws),
      normals_(2 * (units_ + 1) * draws) {
  std::mt19937 bits(1);
  std::normal_distribution<double> normal;
  for (double& value : normals_) value = normal(bits);
}

double Relaxation::decide(const double* G, const double* z, uint8_t* choices) const {
  return alphabet_.plane() ? solve<Complex>(G, z, choices) : solve<double>(G, z, choices);
}

// PSK keeps its complex form (Ma, Ching and Ding, 2004). QAM bounds each x^2 by its least and
// greatest level (Sidiropoulos and Luo, 2006), which for BPSK and QPSK fixes it.
template <class Scalar>
double Relaxation::solve(const double* G, const double* z, uint8_t* choices) const {
  constexpr bool kComplex = std::is_same_v<Scalar, Complex>;
  const size_t n = units_, rows = kComplex ? 2 * n : n;
  const auto entry = [n](const double* column, size_t i) -> Scalar {
    if constexpr (kComplex)
      return {column[i], column[i + n]};
    else
      return column[i];
  };

  Square<Scalar> Q(n + 1);
  for (size_t i = 0; i < n; ++i) {
    for (size_t j = 0; j < n; ++j) Q(i, j) = entry(G + j * rows, i);
    Q(i, n) = -entry(z, i), Q(n, i) = conjugate(Q(i, n));
  }
  double least = 1e9, most = alphabet_.peak_energy();
  for (const cfloat value : alphabet_.values) least = std::min<double>(least, std::norm(value));
  if (most - least < 1e-2 * most) least = most;
  std::vector<double> low(n + 1, least), high(n + 1, most);
  low[n] = high[n] = 1;
  const Square<Scalar> X = solve_semidefinite(Q, low, high, 1e-4);

  // The first candidate is X's last column; the others are drawn with covariance X.
  Square<Scalar> root = X;
  const size_t draws = root.factor() ? draws_ : 0;
  const auto* normals = reinterpret_cast<const Scalar*>(normals_.data());
  std::vector<Scalar> candidate = X.new_column(), Qu = X.new_column(), u(n + 1, 1);
  std::copy_n(&X(0, n), n + 1, candidate.begin());
  std::vector<uint8_t> rounded(n);
  double best = 0;
  for (size_t draw = 0; draw <= draws; ++draw) {
    if (draw % 256 == 255) checkpoint();
    checkpoint(n * (n + alphabet_.L()));
    if (draw > 0) {
      std::fill(candidate.begin(), candidate.end(), Scalar());
      root.add_columns(normals + (draw - 1) * (n + 1), 0, n + 1, 0, candidate.data());
    }
    const Scalar unscale = Scalar(1) / candidate[n];
    for (size_t i = 0; i < n; ++i) {
      const Complex x = candidate[i] * unscale;
      const cfloat* nearest = alphabet_.values.data();
      double least_miss = std::numeric_limits<double>::infinity();
      for (const cfloat& value : alphabet_.values) {
        const double re = x.real() - value.real(), im = x.imag() - value.imag();
        if (const double miss = re * re + im * im; miss < least_miss)
          least_miss = miss, nearest = &value;
      }
      rounded[i] = static_cast<uint8_t>(nearest - alphabet_.values.data());
      if constexpr (kComplex)
        u[i] = *nearest;
      else
        u[i] = nearest->real();
    }
    std::fill(Qu.begin(), Qu.end(), Scalar());
    Q.add_columns(u.data(), 0, n + 1, 0, Qu.data());
    double metric = 0;
    for (size_t i = 0; i <= n; ++i) metric += std::real(conjugate(u[i]) * Qu[i]);
    if (draw == 0 || metric < best)
      best = metric, std::copy(rounded.begin(), rounded.end(), choices);
  }
  return Q.trace_with(X);
}

}  // namespace mimodet
