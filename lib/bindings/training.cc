// The Python face of the kernels that learn from training symbols and pilots. They run without the
// GIL.
#include "bindings/frames.h"
#include "bindings/part.h"

namespace mimodet::ofdm::training {

namespace {

ByChance by_chance_of(py::handle function) {
  return
      [function](double values, double chance) { return function(values, chance).cast<float>(); };
}

Training make_training(py::handle X, py::handle inverse, py::handle basis, py::handle left,
                       float freedom, float error, size_t n_rx, size_t idle, py::handle by_chance) {
  const auto [n_tx, symbols, K] = shape_of<3>(X);
  Training t{n_rx,
             n_tx,
             symbols,
             idle,
             K,
             K,
             to_vector<cfloat>(X),
             to_vector<cfloat>(inverse),
             {},
             {},
             to_vector<float>(left),
             freedom,
             error,
             {}};
  if (!basis.is_none()) t.basis = to_vector<cfloat>(basis), t.taps = shape_of<2>(basis)[0];
  require(n_rx && n_tx && t.taps && t.inverse.size() == t.X.size() && t.left.size() == K &&
              (basis.is_none() || t.basis.size() == t.taps * K),
          Arrays::kWrongSize);
  for (size_t i = 0; i < t.basis.size(); ++i)
    t.conjugate.push_back(std::conj(t.basis[i % t.taps * K + i / t.taps]));
  t.tests = NoiseTests(n_rx, double(n_rx) * t.left[K / 4], by_chance_of(by_chance));
  return t;
}

void estimate(const Training& t, py::handle Y, py::handle idle, py::handle out,
              const std::string& target) {
  Arrays arrays;
  const Estimates e = arrays.estimates(out, t);
  const auto training = arrays.per_frame<const cfloat>(Y, e.frames, t.n_rx * t.symbols * t.K);
  const auto silence = arrays.per_frame<const cfloat>(idle, e.frames, t.n_rx * t.idle * t.K);
  const py::gil_scoped_release unlocked;
  estimate_channels(t, training, silence, e, target);
}

void refilter(const Training& t, py::handle errors, py::handle out, const std::string& target) {
  Arrays arrays;
  const Estimates e = arrays.estimates(out, t);
  const float* const variances = arrays.values<const float>(errors, e.frames);
  const py::gil_scoped_release unlocked;
  filter_channels(t, variances, e, target);
}

void whiteners(py::handle residual, float freedom, py::handle signal, py::handle by_chance,
               py::handle out, const std::string& target) {
  Arrays arrays;
  const auto [frames, n_rx, columns] = shape_of<3>(residual);
  const Whitening job{frames,
                      n_rx,
                      arrays.per_frame<const cfloat>(residual, frames, n_rx * columns),
                      arrays.per_frame<const float>(signal, frames, n_rx),
                      freedom,
                      NoiseTests(n_rx, 1, by_chance_of(by_chance)).correlated,
                      arrays.per_frame<cfloat>(out, frames, n_rx * n_rx)};
  const py::gil_scoped_release unlocked;
  measure_whiteners(job, target);
}

void timing_moves(py::handle H, py::handle subcarriers, size_t fft_len, size_t guard,
                  py::handle out, const std::string& target) {
  Arrays arrays;
  const auto [frames, rows, K] = shape_of<3>(H);
  const SymbolTimings job{frames,
                          fft_len,
                          guard,
                          subcarriers_of(subcarriers, fft_len),
                          arrays.per_frame<const cfloat>(H, frames, rows * K),
                          arrays.values<int64_t>(out, frames)};
  require(job.subcarriers.size() == K && fft_len >= 8 && guard <= fft_len, Arrays::kWrongSize);
  const py::gil_scoped_release unlocked;
  time_symbols(job, target);
}

Pilots make_pilots(py::handle numerology, size_t n_rx, py::handle subcarriers, py::handle indices,
                   size_t leading, py::handle values, py::handle by_chance) {
  const auto fft_len = numerology.attr("fft_size").cast<size_t>();
  const size_t K = py::len(numerology.attr("subcarriers"));
  const auto [period, count, streams] = shape_of<3>(values);
  const double each_symbol = double(count * n_rx);
  const Pilots p{fft_len,
                 numerology.attr("cyclic_prefix").cast<size_t>(),
                 n_rx,
                 subcarriers_of(subcarriers, fft_len),
                 indices_below(indices, K),
                 K,
                 leading,
                 period,
                 streams,
                 to_vector<cfloat>(values),
                 by_chance_of(by_chance)(2 * each_symbol, 0.01),
                 by_chance_of(by_chance)(each_symbol, 1e-3)};
  require(
      period && leading <= INT32_MAX && p.subcarriers.size() == count && p.indices.size() == count,
      Arrays::kWrongSize);
  return p;
}

void follow(const Pilots& p, py::handle stream, int64_t end, std::pair<double, double> windows,
            py::handle channel, py::handle H, py::handle tracked, const std::string& target) {
  Arrays arrays;
  PilotTracking job = arrays.tracking(p, stream, end, windows, tracked);
  const Estimates& e = job.frames.estimate;
  const size_t size = p.subcarriers.size() * p.n_rx;
  job.channel = arrays.per_frame<const cfloat>(channel, e.frames, size * p.streams);
  job.H = arrays.per_frame<const cfloat>(H, e.frames, size * e.n_tx);
  const py::gil_scoped_release unlocked;
  track_pilots(p, job, target);
}

const Part kPart("training", [](py::module_& m) {
  m.attr("MAX_SFO") = kMaxSfo;
  m.attr("LEAST_NOISE") = kLeastNoise;
  py::class_<Training>(m, "Training")
      .def(py::init(&make_training))
      .def("estimate", estimate)
      .def("refilter", refilter);
  py::class_<Pilots>(m, "Pilots").def(py::init(&make_pilots)).def("track", follow);
  m.def("whiteners", whiteners);
  m.def("timing_moves", timing_moves);
});

}  // namespace

}  // namespace mimodet::ofdm::training
