// The Python face of the Wi-Fi kernels. Tables come as keyword arguments.
#include "bindings/frames.h"
#include "bindings/part.h"
#include "bindings/unlocked.h"
#include "wifi/receiver.h"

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
  require(f.octets() >= kServiceOctets &&
              (f.bcc ? !f.bcc->tail_biting && f.bcc->coded_bits(n_pld) <= f.coded_bits()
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

using ofdm::Arrays, ofdm::indices_below, ofdm::subcarriers_of;

py::bytes bytes_of(const void* data, size_t size) { return {static_cast<const char*>(data), size}; }

py::tuple split_psdu(py::handle given, size_t longest, bool check_fcs) {
  const View<const uint8_t> psdu(given);
  require(longest <= UINT16_MAX, "no MPDU is so long");
  const Mpdus found = split(psdu.data(), psdu.size(), longest, check_fcs);
  py::dict mpdus;
  for (const auto [at, length] : found.spans)
    mpdus[py::int_(at)] = bytes_of(psdu.data() + at, length);
  return py::make_tuple(mpdus, found.whole);
}

LegacyLtf make_l_ltf(const py::kwargs& tables) {
  const LegacyLtf ltf{subcarriers_of(tables["l_ltf_subcarriers"], kFftLen),
                      to_vector<float>(tables["l_ltf"])};
  require(ltf.values.size() == ltf.subcarriers.size(), Arrays::kWrongSize);
  return ltf;
}

Preamble make_preamble(const py::kwargs& tables) {
  const auto training = tables["training"].cast<ofdm::Training>();
  const Preamble p{make_l_ltf(tables),
                   training,
                   to_vector<double>(tables["windows"]),
                   indices_below(tables["pilots"], training.K),
                   indices_below(tables["data"], training.K),
                   to_vector<float>(tables["pilot_values"]),
                   tables["code"].cast<Convolutional>()};
  require(p.l_ltf.values.size() == training.K && training.n_tx == 1 && !training.idle &&
              training.symbols == p.kLtfSymbols &&
              p.windows.size() == p.kLtfSymbols + p.kSignalSymbols &&
              p.pilots.size() == p.kPilots && p.data.size() == p.kData &&
              p.pilot_values.size() == p.kSignalSymbols * p.kPilots &&
              p.code.kept() == p.code.sent.size(),
          Arrays::kWrongSize);
  return p;
}

void read(const Preamble& p, py::handle samples, py::handle out, const std::string& target) {
  Arrays a;
  const size_t n = py::len(out);
  const ofdm::Stream stream = a.stream(samples, p.training.n_rx);
  const Headers headers{n,
                        a.member<int64_t>(out, "start", n),
                        a.member<double>(out, "cfo", n),
                        a.member<double>(out, "snr", n),
                        a.member<double>(out, "power", n),
                        a.member<int64_t>(out, "l_sig", n),
                        a.member<Field>(out, "field", n),
                        a.member<int64_t>(out, "bits", n),
                        a.member<uint8_t>(out, "sure", n)};
  const py::gil_scoped_release unlocked;
  read_headers(p, stream, headers, target);
}

Ltf make_ltf(const py::kwargs& tables) {
  const auto smoothed = tables["smoothed"].cast<ofdm::Training>();
  const py::object numerology = tables["numerology"];
  const Ltf t{smoothed,
              tables["unsmoothed"].cast<ofdm::Training>(),
              tables["pilots"].cast<ofdm::Pilots>(),
              make_l_ltf(tables),
              tables["short_gi"].cast<bool>(),
              to_vector<double>(tables["windows"]),
              subcarriers_of(numerology.attr("subcarriers"), kFftLen),
              subcarriers_of(numerology.attr("data"), kFftLen),
              indices_below(numerology.attr("data_indices"), smoothed.K),
              to_vector<cfloat>(tables["cyclic_shifts"]),
              to_vector<cfloat>(tables["to_pilots"]),
              to_vector<float>(tables["pilot_training"])};
  const auto sizes = [](const ofdm::Training& x) {
    return std::tuple(x.n_rx, x.n_tx, x.symbols, x.idle, x.K);
  };
  const size_t K = t.known.size(), P = t.pilots.subcarriers.size(), S = smoothed.symbols;
  require(
      sizes(smoothed) == sizes(t.unsmoothed) && smoothed.idle <= 1 && smoothed.K == K &&
          t.pilots.K == K && t.pilots.n_rx == smoothed.n_rx && t.pilots.fft_len == kFftLen &&
          t.windows.size() >= std::max<size_t>(S, 2) && t.data.size() == t.data_indices.size() &&
          t.cyclic_shifts.size() == K * smoothed.n_tx && t.to_pilots.size() == K * P &&
          (t.pilot_training.empty() ? t.pilots.streams == smoothed.n_tx
                                    : t.pilots.streams == 1 && t.pilot_training.size() == S * P),
      Arrays::kWrongSize);
  return t;
}

// Returns each PPDU's MPDUs, and by their rows those that are not whole. These have their LLRs and
// octets, which are empty if there was no detector.
py::tuple receive_all(const Ltf& ltf, py::handle stream, int64_t end,
                      std::pair<double, double> windows, const py::tuple& ppdus, py::handle tracked,
                      py::handle roughest, py::handle roughness, py::handle csi, const Stop* stop,
                      const std::string& target) {
  Arrays a;
  const size_t n = ppdus.size(), n_rx = ltf.pilots.n_rx, n_tx = ltf.smoothed.n_tx;
  Batch batch{{},
              a.tracking(ltf.pilots, stream, end, windows, tracked),
              a.values<const float>(roughest, n),
              a.values<float>(roughness, n),
              a.per_frame<cfloat>(csi, n, ltf.data.size() * n_rx * n_tx)};
  const ofdm::Tracked& frames = batch.tracking.frames;
  require(frames.symbols.size() == n && frames.estimate.n_tx == n_tx, Arrays::kWrongSize);
  for (size_t f = 0; f < n; ++f) {
    const auto& [field, detector, longest] = batch.ppdus.emplace_back(ppdus[f].cast<const Ppdu&>());
    require(field->n_sym == frames.symbols[f], Arrays::kWrongSize);
    require(!detector || (detector->n_rx == n_rx && detector->n_tx == n_tx &&
                          detector->kernel->item_bytes(Form::llrs) * ltf.data.size() ==
                              field->places->size() * sizeof(float)),
            "the detector does not fit the PPDU");
  }
  std::vector<Attempt> attempts;
  {
    const Unlocked unlocked(stop);
    attempts = receive(ltf, batch, target);
  }
  py::list all(n);
  py::dict failed;
  for (size_t f = 0; f < n; ++f) {
    const auto& [octets, found, llrs] = attempts[f];
    py::list mpdus;
    for (const auto [at, length] : found.spans)
      mpdus.append(bytes_of(&octets[kServiceOctets + at], length));
    all[f] = mpdus;
    if (found.whole) continue;
    failed[py::int_(f)] = py::make_tuple(bytes_of(llrs.data(), llrs.size() * sizeof(float)),
                                         bytes_of(octets.data(), octets.size()));
  }
  return py::make_tuple(all, failed);
}

// It keeps the field and the detector alive.
Ppdu make_ppdu(const DataField& field, const SoftDetector* detector, uint16_t longest_mpdu) {
  return {&field, detector, longest_mpdu};
}

const Part kPart("wifi", [](py::module_& m) {
  py::class_<Coding>(m, "Coding").def(py::init(&make_coding));
  py::class_<DataField>(m, "DataField").def(py::init(&make_field), py::keep_alive<1, 2>());
  py::class_<Ppdu>(m, "Ppdu").def(py::init(&make_ppdu), py::keep_alive<1, 2>(),
                                  py::keep_alive<1, 3>());
  py::class_<Preamble>(m, "Preamble").def(py::init(&make_preamble)).def("read", read);
  py::class_<Ltf>(m, "Ltf").def(py::init(&make_ltf)).def("receive", receive_all);
  m.def("decode", decode_fields);
  m.def("split", split_psdu);
  m.attr("RL_SIG") = int(Field::rl_sig), m.attr("HT_SIG") = int(Field::ht_sig);
  m.attr("VHT_SIG_A") = int(Field::vht_sig_a);
  m.attr("GREENFIELD_HT_SIG") = int(Field::greenfield_ht_sig);
});

}  // namespace

}  // namespace mimodet::wifi
