// The Python face of the Wi-Fi kernel.
#include "bindings/part.h"
#include "bindings/unlocked.h"
#include "bindings/view.h"
#include "wifi/data_field.h"

namespace mimodet::wifi {

namespace {

// What the PPDUs of one mode and codeword length share.
struct Coding {
  std::vector<int32_t> places;
  std::optional<Convolutional> bcc;
  std::optional<Ldpc> ldpc;
};

Coding make_coding(py::handle places, py::handle code) {
  Coding coding{to_vector<int32_t>(places), {}, {}};
  for (const int32_t place : coding.places)
    require(size_t(place) < coding.places.size(), "a place is out of range");
  if (py::isinstance<Ldpc>(code)) coding.ldpc = code.cast<Ldpc>();
  if (!coding.ldpc) coding.bcc = code.cast<Convolutional>();
  return coding;
}

// It keeps its Coding alive.
DataField make_field(const Coding& coding, uint32_t n_sym, uint32_t n_pld, uint32_t k,
                     uint32_t n_cw, uint32_t n_shrt, uint32_t n_punc, uint32_t n_rep) {
  const DataField f{&coding.places,
                    coding.bcc ? &*coding.bcc : nullptr,
                    coding.ldpc ? &*coding.ldpc : nullptr,
                    n_sym,
                    n_pld,
                    k,
                    n_cw,
                    n_shrt,
                    n_punc,
                    n_rep};
  const size_t parity = f.ldpc && k < f.ldpc->n ? f.n_cw * (f.ldpc->n - k) : 0;
  require(
      f.n_pld >= 8 && (f.bcc ? !f.bcc->tail_biting && f.bcc->coded_bits(n_pld) <= f.coded_bits()
                             : f.n_punc + f.n_cw <= parity && f.n_cw * k == f.n_pld + f.n_shrt &&
                                   f.n_pld + parity - f.n_punc + f.n_rep == f.coded_bits()),
      "the field's sizes do not agree");
  return f;
}

// The arrays have the PPDUs' values one after another. `known` and `feedback` may be empty.
void decode_fields(const std::vector<const DataField*>& fields, py::handle received,
                   py::handle decoded, py::handle right, py::handle soft, const Stop* stop,
                   const std::string& target) {
  const View<const float> llrs(received);
  const View<uint8_t> octets(decoded);
  const View<const uint8_t> known(right);
  const View<float> feedback(soft);
  size_t bits = 0, count = 0;
  for (const DataField* field : fields) {
    require(field, "a field is missing");
    bits += field->coded_bits(), count += field->octets();
  }
  require(llrs.size() == bits && octets.size() == count &&
              (!known.size() || known.size() == count) &&
              (!feedback.size() || feedback.size() == bits),
          "an array has the wrong size");
  const Unlocked unlocked(stop);
  bits = count = 0;
  for (const DataField* field : fields) {
    decode(
        *field,
        {llrs.data() + bits, octets.data() + count, known.size() ? known.data() + count : nullptr,
         feedback.size() ? feedback.data() + bits : nullptr},
        target);
    bits += field->coded_bits(), count += field->octets();
  }
}

const Part kPart("wifi", [](py::module_& m) {
  py::class_<Coding>(m, "Coding").def(py::init(&make_coding));
  py::class_<DataField>(m, "DataField").def(py::init(&make_field), py::keep_alive<1, 2>());
  m.def("decode", decode_fields);
});

}  // namespace

}  // namespace mimodet::wifi
