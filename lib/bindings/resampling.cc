// The Python face of the polyphase resampler.
#include "bindings/part.h"
#include "bindings/view.h"
#include "ofdm/polyphase.h"

namespace mimodet {

static const Part kPart("resampling", [](py::module_& m) {
  m.attr("LENGTH_MULTIPLE") = ofdm::Polyphase::kLengthMultiple;
  m.def("resample", [](py::handle samples, py::handle filter, size_t length, uint32_t first,
                       uint32_t up, uint32_t down, py::handle result) {
    const View<const std::complex<float>> in(samples);
    const View<const float> taps(filter);
    const View<std::complex<float>> out(result);
    require(length && length % ofdm::Polyphase::kLengthMultiple == 0 && length <= taps.size() / 2,
            "the filter has the wrong length");
    require(up && std::max(out.size(), taps.size()) <= UINT32_MAX, "a size is out of range");
    require(!out.size() || (first + (out.size() - 1) * down) / up + length <= in.size(),
            "there are too few samples");
    const py::gil_scoped_release released;
    ofdm::resample({in.data(), out.data(), taps.data(), out.size(), taps.size() / (2 * length),
                    length, first, up, down});
  });
});

}  // namespace mimodet
