// The Python face of the decoders.
#include <algorithm>

#include "bindings/part.h"
#include "bindings/view.h"
#include "codes/bcjr.h"
#include "codes/ldpc.h"
#include "codes/parity.h"
#include "codes/viterbi.h"

namespace mimodet {
namespace {

Convolutional make_convolutional(const std::vector<bool>& sent, bool tail_biting) {
  const auto kept = static_cast<size_t>(std::count(sent.begin(), sent.end(), true));
  require(sent.size() % 2 == 0 && 2 * kept > sent.size(), "the rate must be below 1");
  return {sent, tail_biting};
}

void decode_convolutional(const Convolutional& code, size_t k, py::handle received,
                          py::handle decided, const std::string& target) {
  const View<const float> llrs(received);
  const View<uint8_t> bits(decided);
  require(k > 0 && k <= bits.size() && bits.size() % k == 0, "bits must hold whole messages");
  const size_t words = bits.size() / k;
  require(llrs.size() == words * code.coded_bits(k), "llrs has the wrong size");
  const py::gil_scoped_release unlocked;
  viterbi(code, k, words, llrs.data(), bits.data(), target);
}

void make_extrinsic(const Convolutional& code, size_t k, py::handle values,
                    const std::string& target) {
  const View<float> llrs(values);
  require(k > 0 && k <= llrs.size() && llrs.size() % code.coded_bits(k) == 0,
          "llrs must hold whole words");
  const py::gil_scoped_release unlocked;
  for (size_t i = 0; i < llrs.size(); i += code.coded_bits(k))
    bcjr(code, k, llrs.data() + i, target);
}

// `edges` has a row, a column and a shift for each block that is not zero, sorted by row.
Ldpc make_ldpc(size_t n, size_t k, size_t z, py::handle table) {
  const View<const uint32_t> edges(table);
  require(z > 0 && n % z == 0 && k < n && n <= Ldpc::kLongest, "the code's sizes do not agree");
  require(edges.size() > 0 && edges.size() % 3 == 0, "an edge has three numbers");
  std::vector<Ldpc::Block> blocks;
  for (const uint32_t* e = edges.data(); e < edges.data() + edges.size(); e += 3) {
    require(e[1] < n / z && e[2] < z, "an edge lies outside the matrix");
    require(blocks.empty() ||
                std::pair(e[0], e[1]) > std::pair(blocks.back().row, blocks.back().column),
            "edges must ascend");
    blocks.push_back({e[0], e[1], e[2]});
  }
  return Ldpc(n, k, z, blocks);
}

void decode_ldpc(const Ldpc& code, py::handle received, size_t iterations, bool calibrated,
                 py::handle decided, py::handle validity, py::handle soft,
                 const std::string& target) {
  const View<const float> llrs(received);
  const View<uint8_t> bits(decided), valid(validity);
  const View<float> extrinsic(soft);
  Ldpc::Batch batch;
  batch.words = valid.size(), batch.iterations = iterations, batch.calibrated = calibrated;
  batch.llrs = llrs.data(), batch.bits = bits.data(), batch.valid = valid.data();
  batch.extrinsic = extrinsic.size() ? extrinsic.data() : nullptr;
  require(llrs.size() == batch.words * code.n && bits.size() == llrs.size() &&
              (!batch.extrinsic || extrinsic.size() == llrs.size()),
          "an array has the wrong size");
  const py::gil_scoped_release unlocked;
  code.decode(batch, target);
}

Parity make_parity(size_t length, py::handle pivots, py::handle ends, py::handle places,
                   py::handle masks) {
  const Parity p{length, to_vector<uint32_t>(pivots), to_vector<uint32_t>(ends),
                 to_vector<uint32_t>(places), to_vector<uint64_t>(masks)};
  require(!p.places.empty() && p.places.size() == p.masks.size() && !p.ends.empty() &&
              p.ends.size() == p.pivots.size() && p.ends.back() == p.places.size() &&
              std::is_sorted(p.ends.begin(), p.ends.end()) &&
              *std::max_element(p.places.begin(), p.places.end()) < length &&
              *std::max_element(p.pivots.begin(), p.pivots.end()) / 64 < length,
          "the equations' sizes do not agree");
  return p;
}

void fill_parity(const Parity& parity, py::handle packed) {
  const View<uint64_t> words(packed);
  require(words.size() % parity.length == 0, "the array must hold whole words");
  const py::gil_scoped_release unlocked;
  for (size_t i = 0; i < words.size(); i += parity.length) parity.fill(words.data() + i);
}

void bind(py::module_& m) {
  py::class_<Convolutional>(m, "Convolutional")
      .def(py::init(&make_convolutional))
      .def("coded_bits", &Convolutional::coded_bits)
      .def("make_extrinsic", &make_extrinsic)
      .def("decode", &decode_convolutional);
  py::class_<Ldpc>(m, "Ldpc").def(py::init(&make_ldpc)).def("decode", &decode_ldpc);
  py::class_<Parity>(m, "Parity").def(py::init(&make_parity)).def("fill", &fill_parity);
}

const Part kPart("codes", bind);

}  // namespace
}  // namespace mimodet
