// The Python face of the kernels on ragged batches. They run without the GIL.
#include "bindings/frames.h"
#include "bindings/part.h"

namespace mimodet::ofdm::ragged {

namespace {

// (symbols, subcarriers, n) values.
template <class T>
struct Vectors : View<T> {
  explicit Vectors(py::handle array) : View<T>(array), shape(shape_of<3>(array)) {}

  const std::array<size_t, 3> shape;
};

struct Stack : View<const cfloat> {
  Stack(py::handle array, const Ragged& frames, size_t rows, size_t columns) : View(array) {
    const auto [count, each, i, j] = shape_of<4>(array);
    require(count == frames.symbols.size() && (each == 1 || each == frames.subcarriers) &&
                i == rows && (j == columns || !columns),
            "the matrices do not fit the vectors");
    matrices = {data(), each, i, j};
  }

  Matrices matrices;
};

Ragged frames_of(py::handle symbols, const std::array<size_t, 3>& shape) {
  const Ragged frames{to_vector<size_t>(symbols), shape[1]};
  size_t left = shape[0];
  for (const size_t count : frames.symbols) {
    require(0 < count && count <= left, "the frames' lengths do not fit the vectors");
    left -= count;
  }
  require(!left, "the frames' lengths do not fit the vectors");
  return frames;
}

void apply_all(py::handle symbols, py::handle matrices, py::handle vectors, py::handle products) {
  const Vectors<const cfloat> v(vectors);
  const Vectors<cfloat> out(products);
  const Ragged frames = frames_of(symbols, v.shape);
  const Stack M(matrices, frames, out.shape[2], v.shape[2]);
  require(out.shape[0] == v.shape[0] && out.shape[1] == v.shape[1], "the sizes do not agree");
  const py::gil_scoped_release unlocked;
  apply(frames, M.matrices, v.data(), out.data());
}

void correlate_all(py::handle symbols, py::handle left, py::handle right, py::handle sums) {
  const Vectors<const cfloat> a(left), b(right);
  const View<cfloat> out(sums);
  const Ragged frames = frames_of(symbols, a.shape);
  require(a.shape[0] == b.shape[0] && a.shape[1] == b.shape[1] &&
              out.size() == frames.symbols.size() * a.shape[1] * a.shape[2] * b.shape[2],
          "the sizes do not agree");
  const py::gil_scoped_release unlocked;
  correlate(frames, a.data(), a.shape[2], b.data(), b.shape[2], out.data());
}

void track_all(py::handle received, py::handle predicted, py::handle whiteners, py::handle slopes,
               std::pair<double, double> windows, double searched_sfo, py::handle out,
               const std::string& target) {
  Arrays arrays;
  const Vectors<cfloat> y(received);
  const auto [count, K, n_rx] = y.shape;
  const Ragged frames = frames_of(out.attr("symbols"), y.shape);
  const Stack W(whiteners, frames, n_rx, n_rx);
  const Tracking job{frames,
                     y.data(),
                     arrays.values<const cfloat>(predicted, y.size()),
                     W.matrices,
                     arrays.values<const double>(slopes, K),
                     {windows.first, windows.second},
                     searched_sfo,
                     arrays.tracks(out, frames.symbols.size(), count)};
  const py::gil_scoped_release unlocked;
  track(job, target);
}

void smooth_all(py::handle values, py::handle sizes, py::handle smoothed) {
  const View<const cfloat> sums(values);
  const View<const float> strengths(sizes);
  const View<float> phases(smoothed);
  const auto [frames, symbols] = shape_of<2>(values);
  require(strengths.size() == sums.size() && phases.size() == sums.size(),
          "the sizes do not agree");
  const py::gil_scoped_release unlocked;
  smooth_phases(sums.data(), strengths.data(), frames, symbols, phases.data());
}

void fit_all(py::handle symbols, py::handle residuals, py::handle channels, py::handle indices,
             py::handle estimate, py::handle out, const std::string& target) {
  Arrays arrays;
  const Vectors<const cfloat> r(residuals);
  const Ragged frames = frames_of(symbols, r.shape);
  const Estimates e = arrays.estimates(estimate);
  const Stack H(channels, frames, e.n_rx, e.n_tx);
  const Residuals job{
      frames, r.data(), H.matrices, indices_below(indices, e.K), e, arrays.impairments(out, e)};
  require(frames.symbols.size() == e.frames && r.shape[2] == e.n_rx &&
              job.indices.size() == frames.subcarriers && H.matrices.each == frames.subcarriers,
          "the sizes do not agree");
  const py::gil_scoped_release unlocked;
  fit_impairments(job, target);
}

const Part kPart("ragged", [](py::module_& m) {
  m.def("apply", apply_all);
  m.def("correlate", correlate_all);
  m.def("track", track_all);
  m.def("smooth_phases", smooth_all);
  m.def("fit_impairments", fit_all);
});

}  // namespace

}  // namespace mimodet::ofdm::ragged
