// Smooths a phase or a gain that is measured once on each OFDM symbol.
//
// It is taken for a random walk, whose pace is the likeliest of a few. So good oscillators are
// averaged over the whole frame, and poor ones are followed from symbol to symbol.
#pragma once

#include <vector>

#include "ofdm/kernels.h"

namespace mimodet::ofdm {

// A weight is the inverse of a measurement's variance, or 0 where there is none.
using Weights = std::vector<float>;

// Of the values above 0, or 0 if there are none.
float positive_median(const float* values, size_t count);

// Writes the phases of `sums`, unwrapped and smoothed: a line plus a random walk.
// Returns the line's slope, in radians for each symbol.
double smooth_phase(const cfloat* sums, const Weights& weights, float* phases);

// Smooths the gains in place. They become 1, unless chance cannot explain them.
void smooth_gain(float* gains, const Weights& weights);

}  // namespace mimodet::ofdm
