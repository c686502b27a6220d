// The Python face of the OFDM kernels. They run without the GIL.
#include <algorithm>
#include <array>

#include "bindings/frames.h"
#include "bindings/part.h"
#include "ofdm/cleaner.h"
#include "ofdm/kernels.h"
#include "ofdm/peaks.h"

namespace mimodet::ofdm {

namespace {

using Input = View<const cfloat>;
using Output = View<cfloat>;
using Unlocked = py::gil_scoped_release;

template <class T>
Antennas<T> antennas(py::handle array, const View<T>& view) {
  const auto [count, length] = shape_of<2>(array);
  require(count && view.size() == count * length, "expected samples as (antennas, count)");
  return {view.data(), count, length};
}

void run_cleaner(Cleaner& cleaner, py::handle samples, size_t first, size_t blocks,
                 const std::string& target) {
  const Output view(samples);
  const auto y = antennas(samples, view);
  require(2 * y.count == cleaner.levels.size(), "the cleaner is for another number of antennas");
  require(first >= kSearched && first <= y.length && blocks <= (y.length - first) / kBlock &&
              (cleaner.blocks || first + kOpening <= y.length),
          "the blocks, or the samples around them, are missing");
  const Unlocked unlocked;
  clean(cleaner, y, first, blocks, target);
}

void find(py::handle samples, const std::vector<std::array<size_t, 3>>& repeats, size_t first,
          float head_start, py::handle evidence, py::handle turns, const std::string& target) {
  const Input y(samples);
  const View<float> scores(evidence);
  const Output phasors(turns);
  Search search{antennas(samples, y), {}, first, scores.size(), head_start, scores.data(),
                phasors.data()};
  for (const auto& [start, period, length] : repeats) {
    require(period && length && std::max({start, period, length}) < 4096,
            "a repeat is out of range");
    search.repeats.push_back({start, period, length});
  }
  require(first <= search.y.length && phasors.size() == repeats.size() * scores.size(),
          "the places do not fit the arrays");
  const Unlocked unlocked;
  find_repeats(search, target);
}

py::bytes pick_peaks(PeakPicker& picker, py::handle evidence) {
  const View<const float> scores(evidence);
  require(scores.size() >= 2 * kReach, "the evidence is too short");
  std::vector<int64_t> picked;
  {
    const Unlocked unlocked;
    picked = picker.pick(scores.data(), scores.size() - 2 * kReach);
  }
  return {reinterpret_cast<const char*>(picked.data()), picked.size() * sizeof(int64_t)};
}

void demodulate_all(py::handle samples, py::handle starts, py::handle phases, py::handle frequency,
                    size_t fft_len, py::handle subcarriers, bool vectors, py::handle out,
                    const std::string& target) {
  const Input y(samples);
  const View<const double> at(starts), turned(phases), offsets(frequency);
  const Output values(out);
  const auto [frames, symbols] = shape_of<2>(starts);
  const Demodulation job{antennas(samples, y),
                         frames,
                         symbols,
                         fft_len,
                         at.data(),
                         turned.data(),
                         offsets.data(),
                         subcarriers_of(subcarriers, fft_len),
                         vectors,
                         values.data()};
  require(turned.size() == at.size() && offsets.size() == frames &&
              values.size() == at.size() * job.subcarriers.size() * job.y.count,
          "the arrays' sizes do not agree");
  const Unlocked unlocked;
  demodulate(job, target);
}

// With four axes, the last is the subcarriers'.
template <size_t Axes>
void product(py::handle left, py::handle right, py::handle out, const std::string& target) {
  const Input a(left), b(right);
  const Output c(out);
  const auto A = shape_of<Axes>(left), B = shape_of<Axes>(right), C = shape_of<Axes>(out);
  const size_t subcarriers = Axes == 4 ? C.back() : 1;
  require((A[0] == 1 || A[0] == C[0]) && (B[0] == 1 || B[0] == C[0]) && A[1] == C[1] &&
              A[2] == B[1] && B[2] == C[2] &&
              (Axes == 3 || (A.back() == subcarriers && B.back() == subcarriers)),
          "the matrices' sizes do not agree");
  const Product p{{a.data(), A[0] > 1 ? a.size() / A[0] : 0},
                  {b.data(), B[0] > 1 ? b.size() / B[0] : 0},
                  C[0],
                  C[1],
                  A[2],
                  C[2],
                  subcarriers,
                  c.data()};
  const Unlocked unlocked;
  (Axes == 4 ? multiply_on_subcarriers : multiply)(p, target);
}

template <class T, void (*Reduce)(const Rows&, T*, const std::string&)>
void reduce(py::handle values, py::handle out, const std::string& target) {
  const Input a(values);
  const View<T> sums(out);
  const auto [frames, rows, columns] = shape_of<3>(values);
  require(sums.size() == frames * (std::is_same_v<T, float> ? columns : rows * rows),
          "the result has the wrong size");
  const Unlocked unlocked;
  Reduce({a.data(), frames, rows, columns}, sums.data(), target);
}

void invert_all(py::handle matrices) {
  const View<std::complex<double>> values(matrices);
  const auto [count, rows, columns] = shape_of<3>(matrices);
  require(rows == columns, "the matrices must be square");
  const Unlocked unlocked;
  invert(values.data(), count, rows);
}

void pick(py::handle values, py::handle places, py::handle factors, size_t period, py::handle out) {
  const View<const float> from(values), scales(factors);
  const View<float> to(out);
  const std::vector<int32_t> order = to_vector<int32_t>(places);
  const auto [frames, length] = shape_of<2>(values);
  require(scales.size() == order.size() && to.size() == frames * order.size(),
          "the arrays' sizes do not agree");
  const Unlocked unlocked;
  for (const int32_t place : order) require(size_t(place) < length, "a place is out of range");
  gather({from.data(), frames, length, order.data(), scales.data(), order.size(),
          std::clamp<size_t>(period, 1, order.size() + 1), to.data()});
}

const Part kPart("ofdm", [](py::module_& m) {
  m.attr("STEP") = kStep;
  m.attr("BLOCK") = kBlock;
  m.attr("SEARCHED") = kSearched;
  m.attr("OPENING") = kOpening;
  py::class_<Cleaner>(m, "Cleaner")
      .def(py::init<size_t>())
      .def("run", run_cleaner)
      .def_readonly("blanked", &Cleaner::blanked)
      .def("frequencies", [](const Cleaner& cleaner) {
        std::vector<double> frequencies;
        for (const Tone& tone : cleaner.tones.all()) frequencies.push_back(tone.frequency);
        return frequencies;
      });
  m.attr("REACH") = kReach;
  py::class_<PeakPicker>(m, "PeakPicker")
      .def(py::init<float, float, float, size_t>())
      .def("pick", pick_peaks);
  m.def("find", find);
  m.def("demodulate", demodulate_all);
  m.def("gather", pick);
  m.def("multiply", product<3>);
  m.def("multiply_on_subcarriers", product<4>);
  m.def("invert", invert_all);
  m.def("gram", reduce<cfloat, gram>);
  m.def("column_energy", reduce<float, column_energy>);
});

}  // namespace

}  // namespace mimodet::ofdm
