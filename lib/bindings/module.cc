// The extension module. Each part of lib/ has its bindings in a file beside this one.
#include "bindings/part.h"
#include "simd/targets.h"

PYBIND11_MODULE(_kernels, m) {
  if (mimodet::simd_targets().empty()) {
    throw pybind11::import_error(
        "the kernels of gr-mimodet were compiled for SIMD instructions that this processor lacks. "
        "Run scripts/setup again here, or build them without MIMODET_NATIVE.");
  }
  for (const auto& [name, bind] : mimodet::Part::all()) {
    pybind11::module_ part = m.def_submodule(name);
    bind(part);
  }
}
