#include "detectors/interior_point.h"

#include "runtime/watch.h"

namespace mimodet {
namespace {

constexpr int kMostIterations = 60;

// A diagonal entry with a range has the slacks a = X_ii - low and b = high - X_ii. Their
// multipliers u and v make its dual variable, y = u - v.
struct Bound {
  bool ranged;
  double u, v, a = 1, b = 1;
  double give = 0, push = 0;  // in a step, X_ii changes by give * (push - dy)
  double du = 0, dv = 0;
};

// A step of at most 1 that keeps A + step * change positive definite, and each slack positive.
// `fastest` is the largest share of itself that any slack would lose in a whole step.
template <class Scalar>
double safe_step(const Square<Scalar>& A, const Square<Scalar>& change, double fastest) {
  double step = std::min(1.0, 0.99 / std::max(fastest, 1e-9));
  for (Square<Scalar> tried = A; step > 1e-9; step *= 0.7, tried = A) {
    tried.add(step, change);
    if (tried.factor()) break;
    checkpoint(A.size() * A.size());
  }
  return step < 1 ? 0.95 * step : step;
}

// Newton's step in y, towards the point of the central path at mu. It is empty if there is none.
template <class Scalar>
std::vector<double> dual_step(const Square<Scalar>& X, const Square<Scalar>& Z_inverse, double mu,
                              std::vector<Bound>& bounds) {
  const size_t n = X.size();
  Square<double> schur(n);
  std::vector<double> dy(n);
  for (size_t j = 0; j < n; ++j) {
    Bound& e = bounds[j];
    if (e.ranged) e.give = 1 / (e.u / e.a + e.v / e.b), e.push = mu / e.a - e.u - mu / e.b + e.v;
    for (size_t i = j; i < n; ++i) schur(i, j) = std::real(Z_inverse(i, j) * conjugate(X(i, j)));
    schur(j, j) += e.give;
    dy[j] = std::real(X(j, j) - mu * Z_inverse(j, j)) + e.give * e.push;
  }
  if (!schur.factor()) return {};
  schur.solve(dy.data());
  return dy;
}

// The Hermitian part of Z^-1 diag(dy) X + mu Z^-1 - X.
template <class Scalar>
Square<Scalar> primal_step(const Square<Scalar>& X, const Square<Scalar>& Z_inverse, double mu,
                           const std::vector<double>& dy) {
  const size_t n = X.size();
  Square<Scalar> dX(n);
  std::vector<Scalar> weights(n);
  for (size_t j = 0; j < n; ++j) {
    for (size_t k = 0; k < n; ++k) weights[k] = dy[k] * X(k, j);
    weights[j] += mu;
    Z_inverse.add_columns(weights.data(), 0, n, 0, &dX(0, j));
  }
  for (size_t j = 0; j < n; ++j) {
    for (size_t i = j; i < n; ++i) {
      dX(i, j) = 0.5 * (dX(i, j) + conjugate(dX(j, i))) - X(i, j);
      dX(j, i) = conjugate(dX(i, j));
    }
  }
  return dX;
}

}  // namespace

// The dual variable is Z = Q - diag(y). Both sides stay feasible throughout.
template <class Scalar>
Square<Scalar> solve_semidefinite(const Square<Scalar>& Q, const std::vector<double>& low,
                                  const std::vector<double>& high, double tolerance) {
  const size_t n = Q.size();
  std::vector<double> row_sums(n);
  double largest = 1e-300, constraints = static_cast<double>(n);
  for (size_t j = 0; j < n; ++j) {
    for (size_t i = 0; i < n; ++i) {
      const double size = std::sqrt(std::norm(Q(i, j)));
      row_sums[i] += size, largest = std::max(largest, size);
    }
  }
  Square<Scalar> X(n), Z(n), dZ(n);
  Z.add(1 / largest, Q);
  std::vector<Bound> bounds;
  for (size_t i = 0; i < n; ++i) {
    const double y = -1.1 * row_sums[i] / largest - 0.1;
    bounds.push_back({high[i] > low[i], 1, 1 - y});
    X(i, i) = (low[i] + high[i]) / 2, Z(i, i) -= y, constraints += 2 * bounds[i].ranged;
  }

  double centring = 0.5;
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    double gap = Z.trace_with(X);
    for (size_t i = 0; i < n; ++i) {
      Bound& e = bounds[i];
      if (!e.ranged) continue;
      e.a = std::real(X(i, i)) - low[i], e.b = high[i] - std::real(X(i, i));
      gap += e.a * e.u + e.b * e.v;
    }
    if (!(gap > tolerance)) break;
    const double mu = centring * gap / constraints;

    checkpoint(n * n * n);
    Square<Scalar> root = Z;
    if (!root.factor()) break;
    const Square<Scalar> Z_inverse = root.inverse_of_product();
    const std::vector<double> dy = dual_step(X, Z_inverse, mu, bounds);
    if (dy.empty()) break;
    checkpoint(n * n);
    const Square<Scalar> dX = primal_step(X, Z_inverse, mu, dy);
    if (!std::isfinite(dX.trace_with(dX))) break;

    double primal_loss = 0, dual_loss = 0;
    for (size_t i = 0; i < n; ++i) {
      dZ(i, i) = -dy[i];
      Bound& e = bounds[i];
      if (!e.ranged) continue;
      const double dx = e.give * (e.push - dy[i]);
      e.du = mu / e.a - e.u - e.u / e.a * dx, e.dv = mu / e.b - e.v + e.v / e.b * dx;
      primal_loss = std::max({primal_loss, -dx / e.a, dx / e.b});
      dual_loss = std::max({dual_loss, -e.du / e.u, -e.dv / e.v});
    }
    const double primal = safe_step(X, dX, primal_loss), dual = safe_step(Z, dZ, dual_loss);
    X.add(primal, dX), Z.add(dual, dZ);
    for (Bound& e : bounds) e.u += dual * e.du, e.v += dual * e.dv;
    centring = primal + dual > 1.8 ? 0.1 : primal + dual > 1.2 ? 0.25 : 0.5;
  }
  return X;
}

template Square<double> solve_semidefinite(const Square<double>&, const std::vector<double>&,
                                           const std::vector<double>&, double);
template Square<std::complex<double>> solve_semidefinite(const Square<std::complex<double>>&,
                                                         const std::vector<double>&,
                                                         const std::vector<double>&, double);

}  // namespace mimodet
