// How a channel changes across subcarriers: taps on a grid of delays, each with its own power.
//
// A wide allocation is cut into subbands. They share the power delay profile, and each has taps
// of its own:  h(k) = sum over d of sqrt(power[d]) u[d] exp(-2 pi j k delay[d]),  u ~ CN(0, I).
// Matrices here have a row for each signal and subband.
#if defined(MIMODET_ESTIMATION_DELAYS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_ESTIMATION_DELAYS_INL_H
#undef MIMODET_ESTIMATION_DELAYS_INL_H
#else
#define MIMODET_ESTIMATION_DELAYS_INL_H
#endif

#include "estimation/factors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::estimation::HWY_NAMESPACE {

class DelayProfile {
 public:
  static constexpr size_t kMostTaps = 72;

  DelayProfile(size_t subcarriers, DelayRange range) : subcarriers_(subcarriers), range_(range) {
    divide(static_cast<size_t>(72.0f / std::max(range.latest - range.earliest, 0.2f)));
  }

  size_t subbands() const { return subbands_; }
  size_t width() const { return width_; }  // of a subband; the last one ends in zeros
  size_t taps() const { return taps_.size(); }
  const std::vector<float>& powers() const { return powers_; }
  float power() const { return std::accumulate(powers_.begin(), powers_.end(), 0.0f); }
  size_t candidates() const { return candidates_; }

  void forget() { taps_.clear(), powers_.clear(); }

  // Forgets the taps, and tells whether the subbands could be made narrower.
  bool halve() {
    if (width_ <= kMostTaps / 2) return false;
    divide(width_ / 2);
    return true;
  }

  // `weights` says how much is known on each subcarrier, and sums to 1.
  void weigh(const float* weights) {
    weights_ = weights;
    used_.clear();
    for (size_t k = 0; k < width_; ++k) {
      float sum = 0;
      for (size_t b = 0; b < subbands_; ++b) sum += weights[b * width_ + k];
      if (sum > 0) used_.push_back(static_cast<int>(k));
    }
  }

  // A Hann window on each subband.
  void taper(float* out) const {
    for (size_t first = 0; first < subcarriers_; first += width_) {
      const size_t count = std::min(width_, subcarriers_ - first);
      for (size_t k = 0; k < width_; k += kLanes) {
        const V place = hn::Iota(Floats(), static_cast<float>(k) + 0.5f) / number(count);
        store_real(where(place < 1.0f, 0.5f - 0.5f * phasor(place).re, zero()), out + first + k);
      }
    }
  }

  // The power of z at every candidate delay, summed over its rows.
  void periodogram(const Matrix& z, float* out, Scratch scratch) const {
    const Matrix b = take(scratch, z.rows, padded(candidates_));
    correlate(z, delays(first_tap_, b.cols, scratch), b, scratch);
    for (size_t d = 0; d < b.cols; d += kLanes) {
      V sum = zero();
      for (size_t i = 0; i < b.rows; ++i) sum += norm(load(b[i] + d));
      store_real(sum, out + d);
    }
  }

  // Adds a power to each candidate's. Tells whether all that have one could be kept.
  bool add(float* more) {
    for (size_t d = 0; d < taps(); ++d) more[taps_[d] - first_tap_] += powers_[d];
    std::vector<float> sorted(more, more + candidates_);
    float least = 0;
    if (candidates_ > kMostTaps) {
      std::nth_element(sorted.begin(), sorted.begin() + kMostTaps, sorted.end(), std::greater());
      least = sorted[kMostTaps];
    }
    taps_.clear(), powers_.clear();
    for (size_t c = 0; c < candidates_; ++c) {
      if (more[c] > least)
        taps_.push_back(first_tap_ + static_cast<int>(c)), powers_.push_back(more[c]);
    }
    return least == 0;
  }

  // Multiplies the powers, and drops the taps that are left with `least` or less.
  void rescale(const float* factors, float least) {
    size_t kept = 0;
    for (size_t d = 0; d < taps(); ++d) {
      if (const float power = powers_[d] * factors[d]; power > least)
        taps_[kept] = taps_[d], powers_[kept++] = power;
    }
    taps_.resize(kept), powers_.resize(kept);
  }

  // out = z conj(A), where A[k][d] = exp(-2 pi j k delay[d]).
  void analyse(const Matrix& z, const Matrix& out, Scratch scratch) const {
    float* own = scratch.take<float>(padded(taps()));
    for (size_t d = 0; d < padded(taps()); ++d)
      own[d] = d < taps() ? step_ * static_cast<float>(taps_[d]) : 0;
    correlate(z, own, out, scratch);
  }

  // out = g A^T
  void synthesise(const Matrix& g, const Matrix& out, Scratch scratch) const {
    float* rates = scratch.take<float>(padded(width_));
    for (size_t k = 0; k < padded(width_); ++k) rates[k] = -step_ * static_cast<float>(k);
    const Matrix waves = take(scratch, taps(), padded(width_));
    fill_waves(taps_.data(), rates, waves);
    multiply(g, waves.some_cols(0, width_), out);
  }

  // G = A^H diag(weights) A of each subband, whose entry (i, j) is in column lag(i, j).
  Matrix gram(Scratch& scratch) const {
    const Matrix G = take(scratch, subbands_, lag(taps() - 1, 0) + 1);
    Scratch temporary = scratch;
    const Matrix weights = take(temporary, subbands_, width_);
    std::copy_n(weights_, weights.size(), weights.data);
    correlate(weights, delays(0, padded(G.cols), temporary), G, temporary);
    return G;
  }
  size_t lag(size_t i, size_t j) const { return static_cast<size_t>(taps_[i] - taps_[j]); }

  // How many candidates lie within the resolution of a subband.
  float oversampling() const { return 1 / (step_ * static_cast<float>(width_)); }

 private:
  void divide(size_t widest) {
    const auto shares = [](size_t whole, size_t part) { return (whole + part - 1) / part; };
    width_ = shares(shares(subcarriers_, shares(subcarriers_, widest)), 12) * 12;
    subbands_ = shares(subcarriers_, width_);
    // A narrow allocation has few taps to spare, so each should lie close to a true delay.
    const auto width = static_cast<float>(width_);
    step_ = 1 / (2.0f * width);
    const float finest = std::max(range_.latest - range_.earliest, 0.2f) / 48.0f;
    step_ = std::min(step_, std::max(finest, step_ / 4.0f));
    first_tap_ = static_cast<int>(std::lround(range_.earliest / step_));
    candidates_ = static_cast<size_t>(std::lround(range_.latest / step_) - first_tap_) + 1;
    taps_.clear(), powers_.clear();
  }

  const float* delays(int first, size_t count, Scratch& scratch) const {
    float* out = scratch.take<float>(count);
    for (size_t d = 0; d < count; ++d)
      out[d] = step_ * static_cast<float>(first + static_cast<int>(d));
    return out;
  }

  void correlate(const Matrix& z, const float* at, const Matrix& out, Scratch scratch) const {
    const Matrix waves = take(scratch, used_.size(), padded(out.cols));
    fill_waves(used_.data(), at, waves);
    Left left(z);
    left.picked = used_.data();
    multiply(left, waves.some_cols(0, out.cols), out);
  }

  const size_t subcarriers_;
  const DelayRange range_;
  size_t subbands_, width_, candidates_;
  float step_;  // between candidates
  int first_tap_;
  std::vector<int> taps_, used_;  // the candidates that have power; a subband's weighed subcarriers
  std::vector<float> powers_;
  const float* weights_ = nullptr;
};

// The Wiener filter of each mode and subband, one in each lane:
//   u = M^-1 b,  M = I + gain P^1/2 G P^1/2,  P = diag(powers).
class TapFilter {
 public:
  TapFilter(const DelayProfile& profile, const Matrix& G, const std::vector<float>& gains,
            Scratch& scratch)
      : taps_(profile.taps()),
        count_(gains.size() * G.rows),
        subbands_(G.rows),
        factors_(scratch.take<C>(vectors_for(count_) * LaneMatrix::size(taps_))),
        shrinks_(scratch.take<V>(vectors_for(count_))),
        tap_freedom(scratch.take<float>(taps_)),
        row_freedom(scratch.take<float>(padded(count_))),
        roots(scratch.take<float>(padded(taps_))) {
    for (size_t d = 0; d < padded(taps_); ++d)
      roots[d] = d < taps_ ? std::sqrt(profile.powers()[d]) : 0;
    Scratch temporary = scratch;
    C* lags = temporary.take<C>(G.cols);
    V *diagonal = temporary.take<V>(taps_), *by_tap = temporary.take<V>(taps_);
    std::fill_n(by_tap, taps_, zero());
    for (size_t first = 0; first < count_; first += kLanes) {
      const cfloat* rows[kLanes];
      V gain = zero();
      for (size_t l = 0; l < kLanes; ++l) {
        rows[l] = G[(first + l) % G.rows];
        if (first + l < count_) lane(gain, l) = gains[(first + l) / G.rows];
      }
      to_rows(rows, G.cols, lags);
      // Beyond float32's range, a mode is treated as weaker than it is.
      const V shrink = 1.0f / max(profile.power() / LaneMatrix::kLargest * gain * lags[0].re, 1.0f);
      shrinks_[first / kLanes] = shrink;
      const LaneMatrix M = matrix(first);
      for (size_t i = 0; i < taps_; ++i) {
        const V row_gain = roots[i] * shrink * gain;
        for (size_t j = 0; j <= i; ++j) M[i][j] = roots[j] * row_gain * lags[profile.lag(i, j)];
        M[i][i].re = M[i][i].re + 1.0f;
      }
      M.invert_factor();
      M.inverse_diagonal(diagonal);
      V by_row = zero();
      for (size_t d = 0; d < taps_; ++d) {
        const V freedom = max(1.0f - diagonal[d], 0.0f);
        by_row += freedom, by_tap[d] += freedom;
      }
      store_real(by_row, row_freedom + first);
    }
    for (size_t d = 0; d < taps_; ++d) tap_freedom[d] = total(by_tap[d]);
  }

  void solve(const Matrix& b, const Matrix& u, Scratch scratch) const {
    C *in = scratch.take<C>(taps_), *out = scratch.take<C>(taps_);
    cfloat* spare = scratch.take<cfloat>(taps_);
    for (size_t first = 0; first < count_; first += kLanes) {
      cfloat *from[kLanes], *to[kLanes];
      for (size_t l = 0; l < kLanes; ++l) {
        from[l] = b[std::min(first + l, count_ - 1)];
        to[l] = first + l < count_ ? u[first + l] : spare;
      }
      to_rows(from, taps_, in);
      for (size_t d = 0; d < taps_; ++d) in[d] = shrinks_[first / kLanes] * in[d];
      matrix(first).solve(in, out);
      from_rows(out, taps_, to);
    }
  }

  // That of the strongest of `n_rx` modes between the antennas.
  float first_mode_freedom(size_t n_rx) const {
    float sum = 0;
    for (size_t i = 0; i < count_; i += n_rx * subbands_)
      sum = std::accumulate(row_freedom + i, row_freedom + i + subbands_, sum);
    return sum;
  }
  float freedom() const { return std::accumulate(tap_freedom, tap_freedom + taps_, 0.0f); }

 private:
  LaneMatrix matrix(size_t first) const {
    return {factors_ + first / kLanes * LaneMatrix::size(taps_), taps_};
  }

  const size_t taps_, count_, subbands_;
  C* const factors_;
  V* const shrinks_;

 public:
  // The degrees of freedom that the fit uses: diag(I - M^-1), summed for each tap and each row.
  float *const tap_freedom, *const row_freedom;
  float* const roots;  // of the powers
};

}  // namespace mimodet::estimation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
