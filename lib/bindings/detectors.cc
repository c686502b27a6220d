// The Python face of the detectors. A call comes as the structures of detectors/call.py.
#include <optional>
#include "bindings/part.h"
#include "bindings/scattered.h"
#include "bindings/unlocked.h"
#include "bindings/view.h"
#include "detectors/relaxation.h"
#include "mimodet/kernel.h"

// Reads a field by a name that is made once, since a call on one vector would notice.
#define MIMODET_FIELD(owner, name)                                   \
  [](py::handle of) -> py::object {                                  \
    static const py::handle key = PyUnicode_InternFromString(#name); \
    return of.attr(key);                                             \
  }(owner)

namespace mimodet {
namespace {

// A Python IntEnum, whose members NumPy and lists take as numbers.
template <class Enum>
void bind_enum(py::module_& m, const char* name,
               std::vector<std::pair<const char*, Enum>> members) {
  py::dict values;
  for (const auto& [member, value] : members) values[member] = static_cast<int>(value);
  m.attr(name) = py::module_::import("enum").attr("IntEnum")(
      name, values, py::arg("module") = m.attr("__name__"));
}

template <class Enum>
Enum to_enum(py::handle member, Enum last) {
  const size_t value = member.cast<size_t>();
  require(value <= static_cast<size_t>(last), "there is no such member");
  return static_cast<Enum>(value);
}

template <class T>
T* pointer_or_null(py::handle object) {
  return object.is_none() ? nullptr : object.cast<T*>();
}

std::shared_ptr<Alphabet> make_alphabet(const std::string& kind, py::handle values, cfloat gain,
                                        py::handle symbols, py::handle points) {
  using Kind = Alphabet::Kind;
  return std::make_shared<Alphabet>(kind == "line"   ? Kind::line
                                    : kind == "grid" ? Kind::grid
                                                     : Kind::plane,
                                    to_vector<cfloat>(values), gain, to_vector<uint16_t>(symbols),
                                    to_vector<cfloat>(points));
}

// Without segments, H, the noise and the EVM each have one entry for all vectors, or one for each.
Segment only_segment(int64_t count, int64_t matrices, int64_t noises, size_t evms) {
  return {0, matrices > 1 || noises > 1 || evms > 1 ? count : 1, 0, 0, matrices > 1, 0, noises > 1};
}

bool within(int64_t first, int64_t step, int64_t period, int64_t size) {
  return first >= 0 && first < size && (step == 0 || (step == 1 && period <= size - first));
}

// A Problem's H, which is one array or Scattered.
class Matrices {
 public:
  Matrices(py::handle H, size_t values) : values_(values) {
    if (PyObject_CheckBuffer(H.ptr()))
      array_.emplace(H);
    else
      scattered_ = &H.cast<const Scattered&>();
  }

  int64_t count() const {
    return static_cast<int64_t>((array_ ? array_->size() : scattered_->size()) / values_);
  }

  std::vector<const cfloat*> first_of_each(const std::vector<Segment>& segments) const {
    std::vector<const cfloat*> found(segments.size());
    const int64_t matrices = count();
    for (size_t k = 0; k < found.size(); ++k) {
      const Segment& s = segments[k];
      if (s.matrix < 0) continue;
      if (within(s.matrix, s.matrix_step, s.period, matrices)) {
        const size_t first = static_cast<size_t>(s.matrix) * values_;
        const size_t used = static_cast<size_t>(s.matrix_step ? s.period : 1) * values_;
        found[k] = array_ ? array_->data() + first : scattered_->find(first, used);
      }
      require(found[k], "a segment reaches past H");
    }
    return found;
  }

 private:
  const size_t values_;  // in one matrix
  std::optional<View<const cfloat>> array_;
  const Scattered* scattered_ = nullptr;
};

void check(const std::vector<Segment>& segments, int64_t count, int64_t noises) {
  require(!segments.empty() && segments[0].start == 0, "segments must start at 0");
  int64_t before = 0;
  for (const Segment& s : segments) {
    require(before <= s.start && s.start <= count, "segments must ascend within the vectors");
    require(s.period > 0 && s.period <= INT32_MAX && s.phase >= 0 && s.phase < s.period,
            "a segment's period or phase is wrong");
    require(s.matrix < 0 || within(s.noise, s.noise_step, s.period, noises),
            "a segment reaches past the noise");
    before = s.start;
  }
}

class BoundKernel {
 public:
  BoundKernel(size_t n_rx, std::vector<std::shared_ptr<Alphabet>> alphabets, const Options& options,
              const std::string& target)
      : spec_{n_rx, Streams(std::move(alphabets))} {
    require(n_rx > 0, "n_rx must be positive");
    kernel_ = make_kernel(spec_, options, target);
  }

  Tally run(py::handle given, size_t layers, size_t threads, float clip) const {
    const py::object from = MIMODET_FIELD(given, problem);
    const size_t n_rx = spec_.n_rx, n_tx = spec_.streams.size();
    const View<const cfloat> y(MIMODET_FIELD(from, y));
    const py::object held = MIMODET_FIELD(from, H);
    const Matrices H(held, n_tx * n_rx);
    const View<const uint8_t> noise(MIMODET_FIELD(from, noise));
    const View<uint8_t> out(MIMODET_FIELD(given, out));
    const View<Status> status(MIMODET_FIELD(given, status));

    Call call;
    Problem& problem = call.problem;
    problem.count = y.size() / n_rx, problem.y = y.data();
    problem.noise_kind = to_enum(MIMODET_FIELD(from, noise_kind), Noise::covariance);
    problem.noise = reinterpret_cast<const float*>(noise.data());
    std::optional<View<const float>> prior, scores, evm;
    problem.prior =
        per_vector(MIMODET_FIELD(from, prior), problem.count * spec_.streams.bits(), prior);
    problem.scores = per_vector(MIMODET_FIELD(from, scores),
                                problem.count * n_tx * spec_.streams.widest().M(), scores);

    const auto count = static_cast<int64_t>(problem.count);
    const auto noises =
        static_cast<int64_t>(noise.size() / sizeof(float) / floats_in(problem.noise_kind, n_rx));
    const py::object segments = MIMODET_FIELD(from, segments);
    const py::object evm_db = MIMODET_FIELD(from, evm_db);
    const size_t evms = evm_db.is_none() ? 0 : evm.emplace(evm_db).size();
    problem.segments = segments.is_none()
                           ? std::vector{only_segment(count, H.count(), noises, evms)}
                           : to_vector<Segment>(segments);
    if (evm) {
      require(evms == 1 || evms == (segments.is_none() ? problem.count : problem.segments.size()),
              "evm_db must have one value, or one for each segment");
      problem.evm_db = evm->data();
      (segments.is_none() ? problem.evm_channel_step : problem.evm_segment_step) = evms > 1;
    }

    call.form = to_enum(MIMODET_FIELD(given, form), Form::list_inputs);
    call.out = out.data(), call.status = status.data();
    require(out.size() == problem.count * kernel_->item_bytes(call.form) &&
                status.size() == problem.count,
            "an output array has the wrong size");
    if (problem.count == 0) return {};
    check(problem.segments, count, noises);
    problem.H = H.first_of_each(problem.segments);
    call.extrinsic = MIMODET_FIELD(given, extrinsic).cast<bool>();
    call.llr_scale = MIMODET_FIELD(given, llr_scale).cast<float>();
    call.llr_limit = std::min(MIMODET_FIELD(given, llr_limit).cast<float>(), clip * call.llr_scale);
    call.layers = layers, call.threads = threads;

    const py::object first = MIMODET_FIELD(given, first_cache),
                     last = MIMODET_FIELD(given, last_cache);
    const py::object stop = MIMODET_FIELD(given, stop);
    call.first_cache = pointer_or_null<ChannelCache>(first);
    call.last_cache = pointer_or_null<ChannelCache>(last);
    const py::object meanwhile = MIMODET_FIELD(given, meanwhile);
    if (!meanwhile.is_none()) {
      call.meanwhile = [&meanwhile] {
        const py::gil_scoped_acquire locked;
        meanwhile();
      };
    }
    const py::object unchecked = MIMODET_FIELD(given, unchecked);
    if (const Scattered* parts = pointer_or_null<Scattered>(unchecked))
      call.before = [parts](size_t piece, size_t pieces) { parts->check(piece, pieces); };
    const Unlocked unlocked(pointer_or_null<Stop>(stop));
    return kernel_->run(call);
  }

  SoftDetector soft(size_t layers, size_t threads, float clip) const {
    Call call;
    call.form = Form::llrs, call.llr_limit = std::min(call.llr_limit, clip);
    call.layers = layers, call.threads = threads;
    return {kernel_.get(), spec_.n_rx, spec_.streams.size(), call};
  }

 private:
  static const float* per_vector(py::handle array, size_t size,
                                 std::optional<View<const float>>& view) {
    if (array.is_none()) return nullptr;
    require(view.emplace(array).size() == size, "the prior or the scores have the wrong size");
    return view->data();
  }

  const Spec spec_;
  std::unique_ptr<Kernel> kernel_;
};

double relaxed_minimum(const Alphabet& alphabet, size_t n_tx, py::handle gram, py::handle matched) {
  const View<const double> G(gram), z(matched);
  const size_t n = alphabet.dimensions(n_tx);
  require(n > 0 && G.size() == n * n && z.size() == n, "G or z has the wrong size");
  std::vector<uint8_t> choices(alphabet.units(n_tx));
  return Relaxation(alphabet, n_tx, 1).decide(G.data(), z.data(), choices.data());
}

const Part kPart("detectors", [](py::module_& m) {
  bind_enum<Form>(m, "Form",
                  {{"symbols", Form::symbols},
                   {"bits", Form::bits},
                   {"points", Form::points},
                   {"llrs", Form::llrs},
                   {"posteriors", Form::posteriors},
                   {"estimates", Form::estimates},
                   {"estimates_and_variances", Form::estimates_and_variances},
                   {"scaled_problem", Form::scaled_problem},
                   {"residual_moments", Form::residual_moments},
                   {"list_inputs", Form::list_inputs}});
  bind_enum<Status>(m, "Status",
                    {{"no_signal", Status::no_signal},
                     {"bad_channel", Status::bad_channel},
                     {"zero_channel", Status::zero_channel},
                     {"bad_covariance", Status::bad_covariance},
                     {"foreign_channel", Status::foreign_channel},
                     {"detected", Status::detected},
                     {"first_pass", Status::first_pass},
                     {"searched", Status::searched},
                     {"network", Status::network},
                     {"budget_hit", Status::budget_hit}});
  bind_enum<Noise>(m, "Noise",
                   {{"variance", Noise::variance},
                    {"diagonal", Noise::diagonal},
                    {"covariance", Noise::covariance}});
  m.attr("SEGMENT_OFFSETS") =
      std::map<std::string, size_t>{{"start", offsetof(Segment, start)},
                                    {"period", offsetof(Segment, period)},
                                    {"phase", offsetof(Segment, phase)},
                                    {"matrix", offsetof(Segment, matrix)},
                                    {"matrix_step", offsetof(Segment, matrix_step)},
                                    {"noise", offsetof(Segment, noise)},
                                    {"noise_step", offsetof(Segment, noise_step)}};

  py::class_<Alphabet, std::shared_ptr<Alphabet>>(m, "Alphabet")
      .def(py::init(&make_alphabet), py::arg("kind"), py::arg("values"), py::arg("gain"),
           py::arg("symbols"), py::arg("points"))
      .def_property_readonly("separable", &Alphabet::separable);
  py::register_exception<NotFinite>(m, "NotFinite");
  py::class_<Scattered>(m, "Scattered")
      .def(py::init<const py::tuple&, size_t, py::object>())
      .def("take", &Scattered::take)
      .def("not_finite", &Scattered::not_finite);
  py::class_<ChannelCache>(m, "ChannelCache").def(py::init<>());
  py::class_<SoftDetector>(m, "SoftDetector");
  py::class_<BoundKernel>(m, "Kernel")
      .def(py::init<size_t, std::vector<std::shared_ptr<Alphabet>>, const Options&,
                    const std::string&>(),
           py::arg("n_rx"), py::arg("alphabets"), py::arg("options"), py::arg("target"))
      .def("run", &BoundKernel::run, py::arg("call"), py::arg("layers"), py::arg("threads"),
           py::arg("clip"))
      .def("soft", &BoundKernel::soft, py::keep_alive<0, 1>());
  m.def("relaxed_minimum", &relaxed_minimum);
});

}  // namespace
}  // namespace mimodet
