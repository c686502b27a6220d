// The steps of estimation.h, for other kernels to join. A lane is a frame.
#if defined(MIMODET_OFDM_ESTIMATION_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_OFDM_ESTIMATION_INL_H
#undef MIMODET_OFDM_ESTIMATION_INL_H
#else
#define MIMODET_OFDM_ESTIMATION_INL_H
#endif

#include "ofdm/estimation.h"
#include "ofdm/waves-inl.h"
#include "simd/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::ofdm::HWY_NAMESPACE {

// The frame in each lane. Where there are too few, the last one repeats.
struct Group {
  Group(size_t first, size_t end) {
    for (size_t l = 0; l < kLanes; ++l) frames[l] = std::min(first + l, end - 1);
  }

  template <class T, class Row>
  void load(PerFrame<T> from, Row* rows) const {
    const float* arrays[kLanes];
    for (size_t l = 0; l < kLanes; ++l) arrays[l] = reinterpret_cast<const float*>(from[frames[l]]);
    to_lanes(arrays, from.size * sizeof(T) / sizeof(float), reinterpret_cast<V*>(rows));
  }

  template <class T, class Row>
  void store(const Row* rows, PerFrame<T> to) const {
    float* arrays[kLanes];
    for (size_t l = 0; l < kLanes; ++l) arrays[l] = reinterpret_cast<float*>(to[frames[l]]);
    from_lanes(reinterpret_cast<const V*>(rows), to.size * sizeof(T) / sizeof(float), arrays);
  }

  template <class T>
  void store(V value, T* to) const {
    for (size_t l = 0; l < kLanes; ++l) to[frames[l]] = static_cast<T>(lane(value, l));
  }

  size_t frames[kLanes];
};

HWY_INLINE V ones_at(Mask lanes) { return where(lanes, splat(1.0f), zero()); }

// out = L Y, for a lower triangle L and (n, columns) values Y. The two may be one.
void multiply_lower(const C* L, size_t n, const C* Y, size_t columns, C* out);
// Replaces the lower triangle of a Hermitian matrix by its Cholesky factor.
void cholesky(C* A, size_t n);
// b = L^-1 b, for values that are `stride` apart.
void solve_lower(const C* L, size_t n, C* b, size_t stride);
// The value that would be at `rank` if they were sorted.
V order_statistic(const V* values, size_t count, size_t rank, Scratch scratch);

// On subcarrier k, the covariance is levels[k] root root^H.
struct NoiseModel {
  NoiseModel(size_t antennas, size_t subcarriers, Scratch& scratch);

  // Measures the covariance in an (n_rx, columns) residual, which has `freedom` independent values
  // on each antenna. `signal` has the antennas' powers. `correlated` is that of NoiseTests.
  void measure(const C* residual, size_t columns, float freedom, const V* signal, float correlated);
  // Tells where the noise's powers on the subcarriers are not level.
  Mask uneven(const V* powers, const NoiseTests& tests, Scratch scratch) const;
  // In these lanes, sets each subcarrier's level over that of the quiet ones.
  void set_levels(Mask lanes, const V* powers, const NoiseTests& tests, Scratch scratch);

  const size_t n_rx, K;
  C *const root, *const whitener;
  V* const levels;
  V white, rank;
};

// Least squares on each subcarrier, then a Wiener filter over the delays that the frame shows.
class ChannelEstimator {
 public:
  ChannelEstimator(const Training& training, Scratch& scratch);

  // Sets `rough` from (n_rx, symbols, K) values.
  void least_squares(const C* Y);
  // Also sets `taps` to the best fit of that, and H to the channel that they make.
  void fit(const C* Y);
  // Sets everything, once `fit` has had this Y.
  void estimate(const C* Y, const C* idle, Scratch scratch);
  // Sets everything but the noise from `rough`, whose entries have this variance over the noise's.
  void refilter(V error, Scratch scratch);
  // The first stores what `refilter` sets, and the second everything.
  void store_channel(const Group& group, const Estimates& out) const;
  void store(const Group& group, const Estimates& out) const;

 private:
  const Training& t_;
  const size_t rows_ = t_.n_rx * t_.n_tx;

  void weigh_taps(Mask weighted, Scratch scratch);
  void to_subcarriers(const C* from, C* to) const;
  void fit_noise(const C* Y, const C* idle, V* powers, Scratch scratch);
  void filter(V error, Scratch scratch);

 public:
  C *const rough, *const H, *const whitened;  // (n_rx, n_tx, K)
  C* const taps;                              // (n_rx, n_tx, taps)
  V* const snr;                               // (n_rx)
  NoiseModel noise;
  V inflation, combined_snr;
};

// Returns the whole samples by which to move the FFT windows, so that the paths of a whitened
// (rows, subcarriers) H fit the guard interval.
class SymbolTiming {
 public:
  SymbolTiming(const std::vector<int32_t>& subcarriers, size_t fft_len, size_t guard);

  V moves(const C* H, size_t rows, Scratch scratch) const;

 private:
  static constexpr size_t kAtOnce = 8;  // moves, and so the shortest FFT

  const std::vector<int32_t>& subcarriers_;
  const size_t N_;
  const Fft fft_;
  std::vector<float> taper_, costs_;
};

}  // namespace mimodet::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
