// One update of one layer: its prior is fitted to the grid, and its channel is filtered by that.
//
// The prior's modes in time and between antennas turn the filter into a small one for each pair
// of modes, over the taps. The taps' powers and the antennas' covariance follow the fixed-point
// rule of MacKay: the energy of the estimate, over the degrees of freedom that it has used.
#if defined(MIMODET_ESTIMATION_WIENER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_ESTIMATION_WIENER_INL_H
#undef MIMODET_ESTIMATION_WIENER_INL_H
#else
#define MIMODET_ESTIMATION_WIENER_INL_H
#endif

#include "estimation/evidence-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::estimation::HWY_NAMESPACE {

class Wiener {
 public:
  // While `blind`, the noise is not known, and other layers may not have been subtracted.
  static void update(Scene& scene, Layer& layer, bool blind, size_t steps, Scratch scratch) {
    for (bool done = false; !done;) {
      Scratch own = scratch;
      const Evidence evidence(scene, layer, own);
      done = !(evidence.weight > 0) || Wiener(scene, layer, evidence, blind).run(steps, own);
    }
  }

 private:
  // A mode or a tap with less than this SNR, over a whole subband, is left out.
  static constexpr float kFaint = 0.03f;
  static constexpr float kTapCost = 0.2f;  // in degrees of freedom; it lets weak taps die out

  Wiener(Scene& scene, Layer& layer, const Evidence& evidence, bool blind)
      : scene_(scene),
        layer_(layer),
        profile_(*layer.profile),
        evidence_(evidence),
        n_(layer.n_rx),
        blind_(blind) {}

  Matrix residual(size_t i) const { return scene_.residual_at(layer_.known_symbols[i]); }
  void add_to_residual(float sign) const {
    layer_.add_signal(sign, layer_.response, [this](size_t i) { return residual(i); });
  }
  float span() const { return static_cast<float>(layer_.span); }
  float subbands() const { return static_cast<float>(profile_.subbands()); }

  // Returns false if it must begin again, with narrower subbands.
  bool run(size_t steps, Scratch scratch) {
    const bool moves = layer_.looks() > 1;
    if (blind_)
      layer_.doppler.spread =
          (moves && evidence_.is_product && layer_.cover == 1 ? Doppler::kFirstGuess
                                                              : Doppler::kNarrowest) /
          span();
    profile_.weigh(evidence_.by_subcarrier);
    layer_.doppler.find_modes(evidence_.by_symbol, time_);
    find_modes(layer_.antennas, &evidence_.W, space_, scratch);

    const Matrix z = evidence_.take_rows(scratch);
    evidence_.match([this](size_t i) { return residual(i); }, z, scratch);
    if (!find_taps(z, scratch) && blind_ && profile_.halve()) return false;
    evidence_.add_channel(layer_.response, z);
    add_to_residual(1);
    layer_.response.in_time.rows = 0, layer_.leverage = layer_.snr = 0;
    if (!profile_.taps() || !steps) return true;

    const Matrix G = profile_.gram(scratch);
    const Matrix b = take(scratch, z.rows * profile_.subbands(), profile_.taps());
    profile_.analyse(z.with_rows(b.rows), b, scratch);
    if (moves) fit_doppler(b, G, scratch);
    for (size_t step = 1; step <= steps; ++step) {
      Scratch own = scratch;
      const TapFilter filter(profile_, G, mode_gains(), own);
      const Matrix u = take(own, kept_ * n_ * profile_.subbands(), profile_.taps());
      project(b, filter, u, own);
      filter.solve(u, u, own);
      if (step == steps) {
        expand(u, filter, layer_.response, own);
        add_to_residual(-1);
        if (!evidence_.is_product) refine(u, filter, z, own);
        measure_error(filter, G, own);
      }
      // The antennas' covariance needs more independent taps than there are antennas.
      const bool with_antennas = n_ > 1 && !blind_ && step == 1 &&
                                 filter.first_mode_freedom(n_) > 2 * static_cast<float>(n_);
      learn(u, filter, with_antennas, step == steps, own);
      if (with_antennas && step < steps) find_modes(layer_.antennas, &evidence_.W, space_, own);
    }
    return true;
  }

  // out = conj(the first `count` modes in time) z, for z with its known symbols outermost.
  void project_in_time(const Matrix& z, size_t count, const Matrix& out) const {
    Left modes = conjugated(time_.modes().some_rows(0, count));
    modes.picked = layer_.known_symbols.data();
    multiply(modes, z.with_rows(layer_.known_symbols.size()), out.with_rows(count));
  }

  // Multiplies each of `count` blocks, which have a row for each antenna.
  void mix_antennas(const Left& mix, const Matrix& in, size_t count, const Matrix& out) const {
    for (size_t i = 0; i < count; ++i)
      multiply(mix, in.with_rows(count * n_).some_rows(i * n_, n_),
               out.with_rows(count * n_).some_rows(i * n_, n_));
  }

  // Gives power to the delays at which the residual stands above the noise.
  bool find_taps(const Matrix& z, Scratch scratch) {
    const size_t count = time_.gains[1] > 0.1f * time_.gains[0] ? 2 : 1,
                 candidates = profile_.candidates();
    const Matrix in_time = take(scratch, count * n_, z.cols),
                 modes = take(scratch, count * n_, z.cols);
    project_in_time(z, count, in_time);
    mix_antennas(conjugated(space_.duals()), in_time, count, modes);
    float noise_gain = 1, signal_gain = 1, lobe = profile_.oversampling();
    if (blind_) {  // the strong taps are still there, and would leak into all others
      float* taper = scratch.take<float>(z.cols + 2 * kLanes);
      profile_.taper(taper);
      scale_columns(taper, modes, modes);
      noise_gain = 0.375f, signal_gain = 0.25f, lobe *= 1.5f;
    }
    float* powers = scratch.take<float>(padded(candidates));
    profile_.periodogram(modes.with_rows(modes.rows * profile_.subbands()), powers, scratch);

    double sum = 0, squares = 0;
    for (size_t t = 0; t < count; ++t) {
      for (const double gain : space_.gains)
        sum += gain * time_.gains[t], squares += std::pow(gain * time_.gains[t], 2);
    }
    const auto scatter = static_cast<float>(std::sqrt(squares / subbands()) / sum);  // of the noise
    const float peak = *std::max_element(powers, powers + candidates);
    auto floor = static_cast<float>(sum * noise_gain);
    if (blind_) {
      std::vector<float> sorted(powers, powers + candidates);
      std::nth_element(sorted.begin(), sorted.begin() + candidates / 4, sorted.end());
      const float quartile = sorted[candidates / 4] / (1 - 0.67f * scatter);
      const float level = std::clamp(quartile, 1e-6f * peak, 0.2f * peak) / floor;
      if (!(level > 1e-12f)) return true;
      space_.scale_metric(1 / level);
      floor *= level;
    }
    // A quantile of the gamma distribution, after Wilson and Hilferty.
    const float root = 1 - scatter * scatter / 9 + 3.7f * scatter / 3;
    float threshold = floor * root * root * root;
    if (!profile_.taps()) threshold = std::max(floor, std::min(threshold, 0.9f * peak));
    const auto unit = static_cast<float>(subbands() / (squares * signal_gain * lobe));
    for (size_t c = 0; c < candidates; ++c)
      powers[c] = powers[c] > threshold ? (powers[c] - floor) * unit : 0;
    return profile_.add(powers);
  }

  // Compares the known symbols on the taps and antenna modes that stand above the noise.
  void fit_doppler(const Matrix& b, const Matrix& G, Scratch scratch) {
    const size_t symbols = layer_.known_symbols.size(), taps = profile_.taps();
    const std::vector<float>& powers = profile_.powers();
    const float to_snr = evidence_.weight / subbands();
    float* by_tap = scratch.take<float>(padded(taps));
    std::fill_n(by_tap, padded(taps), 0.0f);
    float tap_sum = 0, tap_squares = 0, mode_sum = 0, mode_squares = 0;
    for (size_t i = 0; i < taps; ++i) {
      const float snr = powers[i] * space_.gains[0] * to_snr;
      tap_sum += by_tap[i] = snr / (1 + snr);
      for (size_t j = 0; j <= i; ++j)
        tap_squares +=
            (i == j ? 1 : 2) * by_tap[i] * by_tap[j] * std::norm(G[0][profile_.lag(i, j)]);
    }
    if (!(tap_sum > 1e-6f)) return;
    const float independent_taps =
        tap_squares > 0 ? tap_sum * tap_sum * std::norm(G[0][0]) / tap_squares : 1;
    for (size_t d = 0; d < taps; ++d) by_tap[d] = std::sqrt(by_tap[d] / tap_sum);
    const Matrix mix = take(scratch, n_, n_), rows = take(scratch, b.rows, taps);
    for (size_t a = 0; a < n_; ++a) {
      const float snr = profile_.power() * space_.gains[a] * to_snr / independent_taps,
                  share = snr / (1 + snr);
      scale(std::sqrt(share / space_.gains[a]), space_.duals()[a], n_, mix[a]);
      mode_sum += share, mode_squares += share * share;
    }
    mix_antennas(conjugated(mix), b, symbols, rows);
    scale_columns(by_tap, rows, rows);

    const size_t looks = layer_.looks();
    const Matrix sums = take(scratch, looks, rows.size() / symbols),
                 M = take(scratch, looks, looks);
    std::vector<float> weights(looks);
    std::vector<int> times(looks);
    sums.clear(), M.clear();
    for (size_t i = symbols; i-- > 0;) {
      add_scaled(1, rows.with_rows(symbols)[i], sums.cols, sums[i / layer_.cover]);
      times[i / layer_.cover] = layer_.known_symbols[i];
      weights[i / layer_.cover] += evidence_.by_symbol[layer_.known_symbols[i]] / evidence_.weight;
    }
    for (size_t i = 0; i < looks; ++i) {
      const bool seen = weights[i] > 1e-12f;
      scale(seen ? 1 / std::sqrt(weights[i] * evidence_.weight * mode_sum) : 0, sums[i], sums.cols,
            sums[i]);
      M[i][i] = !seen;
    }
    add_gram(sums, M);
    const float snapshots = subbands() * independent_taps * mode_sum * mode_sum / mode_squares;
    const TimeCovariance seen{M, times.data(), weights.data(), snapshots};
    layer_.doppler.fit_shift(seen, scratch);
    if (!blind_) layer_.doppler.fit_spread(seen, span(), scratch);
    layer_.doppler.find_modes(evidence_.by_symbol, time_);
  }

  // Keeps the modes in time that can be seen, and returns the gain of each pair of modes.
  std::vector<float> mode_gains() {
    const float least = 0.1f * subbands() / (space_.gains[0] * profile_.power());
    const size_t most = std::min(Doppler::kRays, layer_.looks());
    for (kept_ = 1; kept_ < most && time_.gains[kept_] > std::max(least, 1e-8f * time_.gains[0]);)
      ++kept_;
    std::vector<float> gains(kept_ * n_);
    for (size_t i = 0; i < gains.size(); ++i) gains[i] = time_.gains[i / n_] * space_.gains[i % n_];
    return gains;
  }

  // From taps for each symbol and antenna to the coordinates u, in which the prior is CN(0, I).
  void project(const Matrix& b, const TapFilter& filter, const Matrix& out, Scratch scratch) const {
    const Matrix in_time = take(scratch, out.rows, out.cols);
    project_in_time(b, kept_, in_time);
    mix_antennas(conjugated(space_.duals()), in_time, kept_, out);
    scale_columns(filter.roots, out, out);
  }

  // From u to the channel.
  void expand(const Matrix& u, const TapFilter& filter, Response& out, Scratch scratch) const {
    const Matrix g = take(scratch, u.rows, u.cols);
    mix_antennas(transposed(space_.modes()), u, kept_, g);
    scale_columns(filter.roots, g, g);
    out.in_time.shape(kept_, scene_.shape.symbols);
    for (size_t t = 0; t < kept_; ++t)
      std::copy_n(time_.modes()[t], out.in_time.cols, out.in_time[t]);
    out.across.shape(kept_ * n_, profile_.subbands() * profile_.width());
    profile_.synthesise(g, out.across.with_rows(g.rows), scratch);
  }

  // Where the weights are no product, the filter so far is the preconditioner of conjugate
  // gradients. They end when what is left to gain is small beside the estimate's own error.
  void refine(const Matrix& u, const TapFilter& filter, const Matrix& z, Scratch scratch) {
    const auto like_u = [&]() HWY_ATTR { return take(scratch, u.rows, u.cols); };
    const Matrix r = like_u(), filtered = like_u(), direction = like_u(), curved = like_u();
    const Matrix b = take(scratch, z.rows * profile_.subbands(), u.cols);
    const auto gradient = [&](auto&& rows_of, const Matrix& out) HWY_ATTR {
      evidence_.match(rows_of, z, scratch);
      profile_.analyse(z.with_rows(b.rows), b, scratch);
      project(b, filter, out, scratch);
    };
    gradient([this](size_t i) { return residual(i); }, r);
    add_scaled(-1, u.data, u.size(), r.data);
    direction.clear();

    const Matrix signal = take(scratch, z.rows, scene_.residual.cols);
    const auto signal_at = [&](size_t i) { return signal.some_rows(i * n_, n_); };
    Response change;
    size_t step = 0;
    for (float before = 1; step < 12; ++step) {
      filter.solve(r, filtered, scratch);
      const float left = inner(r.data, filtered.data, u.size()).real();
      if (!(left > 0.1f * filter.freedom())) break;
      scale(left / before, direction.data, u.size(), direction.data);
      add_scaled(1, filtered.data, u.size(), direction.data);
      expand(direction, filter, change, scratch);
      signal.clear();
      layer_.add_signal(1, change, signal_at);
      gradient(signal_at, curved);
      add_scaled(1, direction.data, u.size(), curved.data);
      const float curvature = inner(direction.data, curved.data, u.size()).real();
      if (!(curvature > 1e-3f * left)) break;
      add_scaled(left / curvature, direction.data, u.size(), u.data);
      add_scaled(-left / curvature, curved.data, u.size(), r.data);
      before = left;
    }
    if (!step) return;
    add_to_residual(1);
    expand(u, filter, layer_.response, scratch);
    add_to_residual(-1);
  }

  // The posterior's variance. The modes in time that were left out are all error.
  void measure_error(const TapFilter& filter, const Matrix& G, Scratch scratch) const {
    const size_t subbands = G.rows, symbols = scene_.shape.symbols;
    const float power = profile_.power(), share = 1 / static_cast<float>(layer_.span * subbands);
    float* by_antenna = scratch.take<float>(n_);
    std::fill_n(by_antenna, n_, 0.0f);
    layer_.errors.assign(symbols * subbands, 0.0f);
    float mean = 0;
    for (size_t t = 0; t < Doppler::kRays; ++t) {
      const cfloat *mode = time_.modes()[t], *sending = mode + layer_.first_symbol;
      const float energy = share * inner(sending, sending, layer_.span).real();
      for (size_t band = 0; band < subbands; ++band) {
        float whitened = 0;
        for (size_t a = 0; a < n_; ++a) {
          const float gain = time_.gains[t] * space_.gains[a] * G[band][0].real();
          const bool seen = t < kept_ && gain * power > 1e-3f;
          const float error =
              seen ? filter.row_freedom[(t * n_ + a) * subbands + band] / gain : power;
          by_antenna[a] += energy * error, whitened += space_.gains[a] * error;
        }
        for (size_t s = 0; s < symbols; ++s)
          layer_.errors[s * subbands + band] += std::norm(mode[s]) * whitened;
        mean += energy * whitened;
      }
    }
    for (float& error : layer_.errors) error = mean > 0 ? error / mean : 0;
    sum_modes(space_.modes(), by_antenna, layer_.error_cov, scratch);
    const auto n = static_cast<float>(n_);
    layer_.snr = power * std::accumulate(space_.gains.begin(), space_.gains.end(), 0.0f) / n;
    layer_.leverage = filter.freedom() / (n * evidence_.weight);
  }

  // Moves the prior toward the one under which the observations are most likely.
  void learn(const Matrix& u, const TapFilter& filter, bool with_antennas, bool prune,
             Scratch scratch) {
    float* factors = scratch.take<float>(padded(u.cols));
    for (size_t d = 0; d < u.cols; d += kLanes) {
      V sum = zero();
      for (size_t i = 0; i < u.rows; ++i) sum += norm(load(u[i] + d));
      store_real(sum, factors + d);
    }
    const float inertia = 1e-3f;
    const float overall =
        (std::accumulate(factors, factors + u.cols, 0.0f) + inertia) / (filter.freedom() + inertia);
    const float level = with_antennas ? learn_antennas(u, filter, overall, scratch) : 1;
    for (size_t d = 0; d < u.cols; ++d) {
      const float factor = (factors[d] + inertia) / (filter.tap_freedom[d] + inertia + kTapCost);
      factors[d] = level * std::max(factor, 1e-3f);
    }
    const float faint = kFaint * subbands() / (space_.gains[0] * time_.gains[0]);
    profile_.rescale(factors, prune ? faint : -1);
  }

  // Returns the factor on the taps' powers that keeps the covariance's trace at n_rx.
  float learn_antennas(const Matrix& u, const TapFilter& filter, float overall,
                       Scratch scratch) const {
    const size_t subbands = profile_.subbands();
    const Matrix N = take(scratch, n_, n_), F = take(scratch, n_, n_), NF = take(scratch, n_, n_);
    N.clear();
    for (size_t t = 0; t < kept_; ++t) add_gram(u.with_rows(kept_ * n_).some_rows(t * n_, n_), N);
    const float inertia = 1.0f;
    add_to_diagonal(inertia * overall, N);
    float most = 0;
    for (size_t a = 0; a < n_; ++a) {
      float freedom = inertia;
      for (size_t t = 0; t < kept_; ++t) {
        const float* own = filter.row_freedom + (t * n_ + a) * subbands;
        freedom = std::accumulate(own, own + subbands, freedom);
      }
      most = std::max(most, freedom);
      const float unit = 1 / std::sqrt(freedom * overall);
      for (size_t i = 0; i < n_; ++i) F[a][i] = unit * std::conj(space_.modes()[a][i]);
    }
    multiply(N, F, NF);
    multiply(conjugated(transposed(F)), NF, layer_.antennas);
    const auto n = static_cast<float>(n_);
    const float level = trace(layer_.antennas) / n, white = std::clamp(0.05f / most, 1e-5f, 0.9f);
    scale((1 - white) / level, layer_.antennas.data, n_ * n_, layer_.antennas.data);
    add_to_diagonal(white, layer_.antennas);
    return level;
  }

  Scene& scene_;
  Layer& layer_;
  DelayProfile& profile_;
  const Evidence& evidence_;
  const size_t n_;
  const bool blind_;
  Modes time_, space_;
  size_t kept_ = 1;  // modes in time
};

}  // namespace mimodet::estimation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
