// The Python face of the NR uplink's bit processing.
#include "nr/ulsch.h"

#include "bindings/part.h"
#include "bindings/view.h"
#include "nr/gold.h"

namespace mimodet {
namespace {

// Fills each row of `out` with the QPSK symbols r(first), r(first + 1)... of TS 38.211,
// 6.4.1.1.1.1, for one c_init.
void dmrs_sequences(const std::vector<uint32_t>& c_inits, size_t first, py::handle out) {
  const View<std::complex<float>> rows(out);
  require(!c_inits.empty() && rows.size() % c_inits.size() == 0 && first < 1 << 16,
          "the array must have a row for each sequence");
  const size_t count = rows.size() / c_inits.size();
  constexpr float kLevels[2] = {0.70710678f, -0.70710678f};
  for (size_t row = 0; row < c_inits.size(); ++row) {
    const GoldSequence c(c_inits[row], 2 * (first + count));
    for (size_t n = 0; n < count; ++n) {
      const uint32_t bits = c.from(2 * (first + n));
      rows.data()[row * count + n] = {kLevels[bits & 1], kLevels[bits >> 1 & 1]};
    }
  }
}

size_t full_length(const Ulsch& u) { return (u.graph.back().column + 1) * u.z; }

// `table` has a row, a column and a shift for each block of the lifted base graph.
Ulsch make_ulsch(py::handle table, size_t z, size_t systematic_columns, size_t tb_size,
                 size_t code_blocks, size_t n_cb, size_t k0, size_t n_data, size_t layers,
                 size_t bits_per_symbol) {
  const View<const uint32_t> edges(table);
  Ulsch u{{},     z,      systematic_columns, tb_size, code_blocks, n_cb, k0,
          n_data, layers, bits_per_symbol};
  require(edges.size() > 0 && edges.size() % 3 == 0, "an edge has three numbers");
  uint32_t first_parity_shift = 0;
  for (const uint32_t* e = edges.data(); e < edges.data() + edges.size(); e += 3) {
    require(e[1] <= systematic_columns + std::max<size_t>(e[0], Ulsch::kCoreRows - 1) && e[2] < z,
            "an edge lies outside the matrix");
    require(u.graph.empty() ||
                std::pair(e[0], e[1]) > std::pair(u.graph.back().row, u.graph.back().column),
            "edges must ascend");
    if (e[0] < Ulsch::kCoreRows && e[1] == systematic_columns) first_parity_shift ^= e[2];
    u.graph.push_back({e[0], e[1], e[2]});
  }
  require(u.graph.front().row == 0 && u.graph.back().row >= Ulsch::kCoreRows &&
              first_parity_shift < z && z > 1 && full_length(u) <= Ldpc::kLongest &&
              u.graph.back().column == systematic_columns + u.graph.back().row,
          "this is no base graph of NR");
  require(code_blocks > 0 && u.message_bytes() % code_blocks == 0 && 8 * u.block_bytes() > 2 * z &&
              8 * u.block_bytes() <= systematic_columns * z && k0 < n_cb &&
              2 * z + n_cb <= full_length(u),
          "the code's sizes do not agree");
  require(bits_per_symbol % 2 == 0 && bits_per_symbol >= 2 && bits_per_symbol <= 8 && layers > 0 &&
              layers <= 4 && n_data < 1 << 16,
          "the transmission's sizes are out of range");
  return u;
}

void encode_block(const Ulsch& u, py::handle bytes, uint32_t c_init, py::handle out,
                  const std::string& target) {
  const View<const uint8_t> payload(bytes);
  const View<uint8_t> labels(out);
  require(payload.size() == u.tb_size && labels.size() == u.n_data * u.layers,
          "an array has the wrong size");
  const py::gil_scoped_release unlocked;
  u.encode(payload.data(), c_init, labels.data(), target);
}

// The arrays of a Ulsch::Reception, in its order.
class ReceptionArrays {
 public:
  explicit ReceptionArrays(const py::tuple& a)
      : llrs_(a[0]), earlier_(a[1]), soft_(a[2]), extrinsic_(a[3]), passed_(a[4]), message_(a[5]) {}

  Ulsch::Reception checked(const Ulsch& u) const {
    const size_t length = soft_.size() / u.code_blocks, earlier = earlier_.size() / u.code_blocks;
    require(llrs_.size() == u.coded_bits(), "llrs has the wrong size");
    require(passed_.size() == u.code_blocks && message_.size() == u.message_bytes() &&
                extrinsic_.size() == soft_.size() && length % u.z == 0 && earlier <= length &&
                length >= u.length_in_use() && length <= full_length(u),
            "an array has the wrong size");
    return {llrs_.data(),      earlier_.data(), earlier,        soft_.data(),
            extrinsic_.data(), length,          passed_.data(), message_.data()};
  }

 private:
  const View<const float> llrs_, earlier_;
  const View<float> soft_, extrinsic_;
  const View<uint8_t> passed_, message_;
};

bool decode_block(const Ulsch& u, const py::tuple& state, uint32_t c_init, size_t iterations,
                  const std::string& target) {
  const ReceptionArrays arrays(state);
  const Ulsch::Reception reception = arrays.checked(u);
  const py::gil_scoped_release unlocked;
  return u.decode(reception, c_init, iterations, target);
}

void block_priors(const Ulsch& u, const py::tuple& state, uint32_t c_init, py::handle out,
                  const std::string& target) {
  const ReceptionArrays arrays(state);
  const Ulsch::Reception reception = arrays.checked(u);
  const View<float> result(out);
  require(result.size() == u.coded_bits(), "priors has the wrong size");
  const py::gil_scoped_release unlocked;
  u.priors(reception, c_init, result.data(), target);
}

void bind_ulsch(py::module_& m) {
  m.def("dmrs_sequences", &dmrs_sequences);
  m.attr("CERTAIN") = Ulsch::kCertain;
  py::class_<Ulsch>(m, "Ulsch")
      .def(py::init(&make_ulsch))
      .def("length_in_use", &Ulsch::length_in_use)
      .def("encode", &encode_block)
      .def("decode", &decode_block)
      .def("priors", &block_priors);
}

const Part kPart("ulsch", bind_ulsch);

}  // namespace
}  // namespace mimodet
