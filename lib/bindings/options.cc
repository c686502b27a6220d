// The Python face of each algorithm's options.
#include "mimodet/options.h"
#include "bindings/part.h"
#include "bindings/view.h"

namespace mimodet {
namespace {

// Binds an aggregate, whose fields are given by keyword.
template <class Struct, class... Fields, class... Names>
void bind_struct(py::module_& m, const char* name, Names... names) {
  py::class_<Struct>(m, name).def(py::init<Fields...>(), py::arg(names)...);
}

Network make_network(size_t layers, size_t hidden, size_t state,
                     const std::map<std::string, py::object>& weights) {
  Network network{layers, hidden, state, {}};
  for (const auto& [name, array] : weights) network.weights[name] = to_vector<float>(array);
  return network;
}

const Part kPart("options", [](py::module_& m) {
  using namespace options;
  py::class_<Network>(m, "Network")
      .def(py::init(&make_network), py::arg("layers"), py::arg("hidden"), py::arg("state"),
           py::arg("weights"));
  bind_struct<MatchedFilter>(m, "MatchedFilter");
  bind_struct<ZeroForcing>(m, "ZeroForcing");
  bind_struct<Mmse, bool>(m, "Mmse", "widely_linear");
  bind_struct<MmsePic, bool>(m, "MmsePic", "widely_linear");
  bind_struct<DecisionFeedback>(m, "DecisionFeedback");
  bind_struct<Amp, size_t>(m, "Amp", "iterations");
  bind_struct<Ep, size_t, float>(m, "Ep", "iterations", "damping");
  bind_struct<Sdr, size_t>(m, "Sdr", "draws");
  bind_struct<KBest, size_t, float>(m, "KBest", "k", "clip");
  bind_struct<Sphere, size_t, float>(m, "Sphere", "max_nodes", "clip");
  bind_struct<Exact>(m, "Exact");
  bind_struct<TwoStreams, float>(m, "TwoStreams", "clip");
  bind_struct<Dense, Network>(m, "Dense", "network");
  bind_struct<Shared, Network>(m, "Shared", "network");
  bind_struct<Robust, Network>(m, "Robust", "network");
  bind_struct<FullyCon, Network, float>(m, "FullyCon", "network", "tolerance");
  bind_struct<ListNet, Network, size_t, size_t>(m, "ListNet", "network", "k", "max_nodes");
  bind_struct<External>(m, "External");
  bind_struct<Residuals>(m, "Residuals");
  bind_struct<Auto, size_t, std::variant<Ep, Robust>, bool>(m, "Auto", "max_nodes", "fallback",
                                                            "fallback_first");
});

}  // namespace
}  // namespace mimodet
