// The Python face of the channel estimator for any pilot pattern.
#include "bindings/part.h"
#include "bindings/unlocked.h"
#include "bindings/view.h"
#include "estimation/estimator.h"

namespace mimodet::estimation {

namespace {

// One grid's estimator, which one thread uses at a time.
class Bound {
 public:
  // It takes `subcarriers` of the grid's, from `first` on.
  Bound(py::handle grid, size_t n_rx, size_t symbols, size_t first, size_t subcarriers,
        size_t layers, std::pair<float, float> delays, const std::string& target)
      : shape_{n_rx, symbols, subcarriers, layers} {
    const View<const cfloat> y(grid);
    require(n_rx && symbols && subcarriers && layers && std::max({n_rx, symbols, layers}) <= 4096,
            "a size is out of range");
    const size_t stride = y.size() / (n_rx * symbols);
    require(first <= stride && subcarriers <= stride - first, "the grid is too small");
    require(-1 <= delays.first && delays.first <= delays.second && delays.second <= 1,
            "the delays are out of range");
    const py::gil_scoped_release released;
    estimator_ =
        make_estimator(shape_, y.data() + first, stride, {delays.first, delays.second}, target);
  }

  void estimate(py::handle means, py::handle variances) {
    const View<const cfloat> x(means);
    const View<const float> v(variances);
    require(x.size() == elements() * shape_.layers && v.size() == x.size(),
            "the symbols do not fit the grid");
    ready_ = false;
    const Unlocked unlocked(nullptr);
    estimator_->estimate(x.data(), v.data());
    ready_ = true;
  }

  void assume_shift(size_t layer, float shift) {
    require(ready_ && layer < shape_.layers && std::abs(shift) <= 1, "the shift is out of range");
    estimator_->assume_shift(layer, shift);
  }

  std::vector<std::array<float, 4>> summaries() const {
    std::vector<std::array<float, 4>> all;
    for (const Summary& s : done().summaries()) all.push_back({s.power, s.noise, s.delay, s.shift});
    return all;
  }

  void write_vectors(size_t first, py::handle places, const std::vector<size_t>& layers,
                     py::handle received, py::handle channels, py::handle variances) const {
    const View<const int32_t> rows(places);
    const View<cfloat> y(received), H(channels);
    const View<float> noise_var(variances);
    const size_t width = rows.size() / shape_.symbols, count = noise_var.size();
    require(first <= shape_.subcarriers && width <= shape_.subcarriers - first,
            "the elements reach past the grid");
    require(y.size() == count * shape_.n_rx && H.size() == y.size() * layers.size(),
            "y, H and noise_var do not fit");
    for (size_t i = 0; i < layers.size(); ++i) {
      require(layers[i] < shape_.layers && (!i || layers[i] > layers[i - 1]),
              "the layers must be the grid's, in order");
    }
    const py::gil_scoped_release released;
    int32_t last = -1;
    for (size_t i = 0; i < rows.size(); ++i) last = std::max(last, rows.data()[i]);
    require(last < 0 || static_cast<size_t>(last) < count, "a row is out of range");
    done().write({first, width, rows.data(), layers, y.data(), H.data(), noise_var.data()});
  }

  void write_arrays(py::handle channels, py::handle variances, py::handle errors,
                    py::handle noise) const {
    const View<cfloat> H(channels), error_cov(errors), noise_cov(noise);
    const View<float> error_var(variances);
    const size_t square = shape_.n_rx * shape_.n_rx;
    require(error_var.size() == elements() * shape_.layers &&
                H.size() == error_var.size() * shape_.n_rx &&
                error_cov.size() == shape_.layers * square &&
                noise_cov.size() == shape_.subcarriers * square,
            "an array does not fit the grid");
    const py::gil_scoped_release released;
    done().write(Arrays{H.data(), error_var.data(), error_cov.data(), noise_cov.data()});
  }

 private:
  size_t elements() const { return shape_.symbols * shape_.subcarriers; }
  const Estimator& done() const {
    require(ready_, "there is no estimate yet");
    return *estimator_;
  }

  const Shape shape_;
  std::unique_ptr<Estimator> estimator_;
  bool ready_ = false;
};

}  // namespace

static const Part kPart("estimation", [](py::module_& m) {
  py::class_<Bound>(m, "Estimator")
      .def(py::init<py::handle, size_t, size_t, size_t, size_t, size_t, std::pair<float, float>,
                    const std::string&>())
      .def("estimate", &Bound::estimate)
      .def("assume_shift", &Bound::assume_shift)
      .def("summaries", &Bound::summaries)
      .def("write_vectors", &Bound::write_vectors)
      .def("write_arrays", &Bound::write_arrays);
});

}  // namespace mimodet::estimation
