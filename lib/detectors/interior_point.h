// The semidefinite program
//   minimise tr(Q X)  over Hermitian X >= 0  with  low <= diag(X) <= high,
// by the primal-dual interior-point method of Helmberg, Rendl, Vanderbei and Wolkowicz (1996).
#pragma once

#include "linalg/dense.h"

namespace mimodet {

// Returns X, to a duality gap of `tolerance` times Q's largest entry. Defined for double and
// std::complex<double>.
template <class Scalar>
Square<Scalar> solve_semidefinite(const Square<Scalar>& Q, const std::vector<double>& low,
                                  const std::vector<double>& high, double tolerance);

}  // namespace mimodet
