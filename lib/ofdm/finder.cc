// Looks for stretches that repeat. A lane is a place at which a preamble may begin.
//
// For each repeat, R is the antennas' covariance over both copies, and P the mean of later times
// earlier^H. An antenna's correlation rho = P / R weighs it by its own power, which is its noise
// wherever finding is hard. All antennas see one phase, u, so the log-likelihood ratio against
// noise is -samples * sum(log(1 - Re(rho u*)^2)). If a weak frame is equally weak on all antennas,
// it is samples * |sum(rho)|^2 / antennas, which noise passes less often.
//
// Anything narrow in frequency repeats too. So samples count only as far as they are independent,
// by the correlation Q of neighbours.
#define HWY_TARGET_INCLUDE "ofdm/finder.cc"
#include <hwy/foreach_target.h>

#include "ofdm/kernels.h"
#include "ofdm/waves-inl.h"
#include "simd/scratch.h"
#include "simd/targets.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::ofdm::HWY_NAMESPACE {

namespace {

constexpr size_t kGroup = 4;      // antennas that cancel interference together; the cost is square
constexpr size_t kStretch = 128;  // places at a time, so that their sums stay in the cache
constexpr float kTiny = 1e-36f;

// Rows of complex values, one for each step, from which lanes are read at any step.
class Table {
 public:
  Table(size_t rows, size_t steps)
      : width_((vectors_for(steps) + 1) * kLanes), values_(allocate<float>(2 * rows * width_)) {}

  HWY_INLINE C get(size_t row, size_t step) const {
    const float* at = &values_[2 * row * width_ + step];
    return {hn::LoadU(Floats(), at), hn::LoadU(Floats(), at + width_)};
  }

  HWY_INLINE void set(size_t row, size_t step, C c) {
    float* at = &values_[2 * row * width_ + step];
    hn::StoreU(c.re, Floats(), at), hn::StoreU(c.im, Floats(), at + width_);
  }

  HWY_INLINE C sum(size_t row, size_t step, size_t count) const {
    C all = czero();
    for (size_t k = 0; k < count; ++k) all = all + get(row, step + k);
    return all;
  }

 private:
  size_t width_;
  hwy::AlignedFreeUniquePtr<float[]> values_;
};

// Takes out of each antenna what it shares with those before it, as in Gram and Schmidt's
// method, so that a spare antenna sees past an interferer. A weak likeness is left alone, since
// it may be a weak frame's.
void cancel(size_t n, C R[kGroup][kGroup], C P[kGroup][kGroup], C Q[kGroup][kGroup]) {
  for (size_t i = 0; i < n; ++i) {
    for (size_t j = i + 1; j < n; ++j) {
      const C a = (1.0f / R[i][i].re) * R[j][i];
      const C share = where(norm(a) * R[i][i].re > 0.25f * R[j][j].re, a, czero());
      for (auto* M : {R, P, Q}) {
        for (size_t k = i; k < n; ++k) M[j][k] = minus_product(M[j][k], share, M[i][k]);
        for (size_t k = i; k < n; ++k) M[k][j] = minus_product(M[k][j], conjugate(share), M[k][i]);
      }
      R[j][j].re = max(R[j][j].re, kTiny);
    }
  }
}

class Finder {
 public:
  Finder(const Search& search, size_t span)
      : job_(search),
        span_(span),
        group_(std::min(kGroup, search.y.count)),
        samples_(group_ * kStep, kStretch + 2 * span + kLanes),
        products_(3 * group_ * group_, kStretch + span + kLanes),
        rho_(2 * search.repeats.size() * search.y.count, kStretch) {}

  void run(size_t first, size_t places) {
    const size_t steps = vectors_for(places) * kLanes + span_, n_rx = job_.y.count;
    for (size_t antenna = 0; antenna < n_rx; antenna += kGroup) {
      const size_t n = std::min(kGroup, n_rx - antenna);
      read(antenna, n, job_.first + first * kStep, steps + kLanes);
      multiply(n, 0, 0, steps);
      multiply(n, 2 * n * n, 1, steps);
      for (size_t k = 0; k < job_.repeats.size(); ++k) {
        const Repeat& repeat = job_.repeats[k];
        multiply(n, n * n, repeat.period * kStep, steps - repeat.period);
        for (size_t place = 0; place < places; place += kLanes)
          correlate(n, repeat, place, k * n_rx + antenna);
      }
    }
    for (size_t place = 0; place < places; place += kLanes)
      weigh(place, first + place, std::min(kLanes, places - place));
  }

 private:
  void read(size_t antenna, size_t n, size_t sample, size_t steps) {
    static const cfloat silence[kStep] = {};
    for (size_t i = 0; i < n; ++i) {
      for (size_t step = 0; step < steps; step += kLanes) {
        const cfloat* starts[kLanes];
        for (size_t l = 0; l < kLanes; ++l) {
          const size_t at = sample + (step + l) * kStep;
          starts[l] = at + kStep <= job_.y.length ? job_.y[antenna + i] + at : silence;
        }
        C rows[kStep];
        to_rows(starts, kStep, rows);
        for (size_t t = 0; t < kStep; ++t) samples_.set(i * kStep + t, step, rows[t]);
      }
    }
  }

  // Each step's sum of y[i], `delay` samples later, times conj(y[j]). At no delay it is only for
  // j <= i, and at a delay of 1 only over every other sample.
  void multiply(size_t n, size_t row, size_t delay, size_t steps) {
    const size_t period = delay / kStep, next = delay % kStep;
    for (size_t step = 0; step < steps; step += kLanes) {
      for (size_t i = 0; i < n; ++i) {
        for_tiles<kGroup>(0, delay ? n : i + 1, [&](size_t, auto size) HWY_ATTR {
          C by_re[size], by_im[size];  // apart, so that no sum waits for another
          MIMODET_UNROLL for (size_t j = 0; j < size.value; ++j) by_re[j] = by_im[j] = czero();
          for (size_t t = 0; t < kStep; t += 1 + next) {
            const C later = samples_.get(i * kStep + t + next, step + period);
            MIMODET_UNROLL for (size_t j = 0; j < size.value; ++j) {
              const C earlier = samples_.get(j * kStep + t, step);
              by_re[j] = by_re[j] + earlier.re * later, by_im[j] = by_im[j] + earlier.im * later;
            }
          }
          MIMODET_UNROLL for (size_t j = 0; j < size.value; ++j) {
            const C sum = {by_re[j].re + by_im[j].im, by_re[j].im - by_im[j].re};
            products_.set(row + i * n + j, step, sum);
          }
        });
      }
    }
  }

  void correlate(size_t n, const Repeat& repeat, size_t place, size_t row) {
    const size_t at = place + repeat.start;
    const auto both = [&](size_t sums) HWY_ATTR {
      return products_.sum(sums, at, repeat.length) +
             products_.sum(sums, at + repeat.period, repeat.length);
    };
    C R[kGroup][kGroup], P[kGroup][kGroup], Q[kGroup][kGroup];
    for (size_t i = 0; i < n; ++i) {
      for (size_t j = 0; j < n; ++j) {
        P[i][j] = products_.sum((n + i) * n + j, at, repeat.length);
        Q[i][j] = both((2 * n + i) * n + j);
      }
      for (size_t j = 0; j <= i; ++j) {
        R[i][j] = splat(0.5f) * both(i * n + j);
        R[j][i] = conjugate(R[i][j]);
      }
      R[i][i] = {1.00001f * R[i][i].re + kTiny, zero()};  // above what rounding leaves in `cancel`
    }
    cancel(n, R, P, Q);
    for (size_t i = 0; i < n; ++i) {
      const C rho = (1.0f / R[i][i].re) * P[i][i];
      // OFDM with unused subcarriers has a little of it, which is let off.
      const V likeness = clamp(1.1f * norm((1.0f / R[i][i].re) * Q[i][i]) - 0.1f, 0.0f, 1.0f);
      const Mask sound = norm(rho) < 1.1f;
      const V independent = where(sound, (1.0f - likeness) / (likeness + 1.0f), zero());
      rho_.set(2 * (row + i), place, where(sound, rho, czero()));
      rho_.set(2 * (row + i) + 1, place, {independent, zero()});
    }
  }

  void weigh(size_t place, size_t to, size_t count) const {
    const size_t n_rx = job_.y.count;
    V evidence = zero(), alike = zero();
    for (size_t k = 0; k < job_.repeats.size(); ++k) {
      const V samples = number(job_.repeats[k].length * kStep);
      C turn = czero(), sum = czero();
      for (size_t r = 0; r < n_rx; ++r) {
        const C rho = rho_.get(2 * (k * n_rx + r), place);
        const V share = rho_.get(2 * (k * n_rx + r) + 1, place).re;
        turn = turn + (share * share * sqrt(norm(rho)) / max(1.0f - norm(rho), 0.01f)) * rho;
        sum = sum + share * rho;
      }
      alike += samples * norm(sum) / number(n_rx);
      const C u = (1.0f / sqrt(norm(turn) + kTiny)) * turn;
      for (size_t r = 0; r < n_rx; ++r) {
        const C rho = rho_.get(2 * (k * n_rx + r), place);
        const V share = rho_.get(2 * (k * n_rx + r) + 1, place).re;
        const V along = clamp((rho * conjugate(u)).re, 0.0f, 0.999f);
        evidence -= share * samples * log(1.0f - along * along);
      }
      for (size_t l = 0; l < count; ++l) job_.turns[k * job_.places + to + l] = lane(turn, l);
    }
    evidence = max(evidence, alike + job_.head_start);
    for (size_t l = 0; l < count; ++l) job_.evidence[to + l] = lane(evidence, l);
  }

  const Search& job_;
  size_t span_, group_;
  Table samples_, products_;
  Table rho_;  // for each repeat and antenna: rho, then the share of samples that are independent
};

}  // namespace

void find(const Search& search) {
  size_t span = 0;
  for (const Repeat& r : search.repeats) span = std::max(span, r.start + r.period + r.length);
  Finder finder(search, span);
  for (size_t first = 0; first < search.places; first += kStretch)
    finder.run(first, std::min(kStretch, search.places - first));
}

}  // namespace mimodet::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mimodet::ofdm {

HWY_EXPORT(find);

void find_repeats(const Search& search, const std::string& target) {
  for_target(HWY_DISPATCH_TABLE(find), target)(search);
}

}  // namespace mimodet::ofdm
#endif
