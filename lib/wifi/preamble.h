// From a packet detector's candidates to the bits of their signal fields.
#pragma once

#include "codes/viterbi.h"
#include "ofdm/estimation.h"

namespace mimodet::wifi {

constexpr size_t kFftLen = 64, kGuard = 16;

struct LegacyLtf {
  std::vector<int32_t> subcarriers;
  std::vector<float> values;
};

// The tables of the non-HT preamble, for so many antennas.
struct Preamble {
  static constexpr size_t kLtfSymbols = 2, kSignalSymbols = 3, kPilots = 4, kData = 48;

  LegacyLtf l_ltf;
  ofdm::Training training;
  std::vector<double> windows;       // of L-LTF and the symbols after it, from a PPDU's start
  std::vector<size_t> pilots, data;  // indices of subcarriers; the data's in the decoder's order
  std::vector<float> pilot_values;   // (kSignalSymbols, kPilots)
  Convolutional code;
};

// The field that the constellations of a PPDU's first symbols point to, beside L-SIG.
enum class Field : uint8_t { none, rl_sig, ht_sig, vht_sig_a, greenfield_ht_sig };

// Each array has room for all candidates. Their start and CFO come in, and are refined.
struct Headers {
  size_t candidates;
  int64_t* start;
  double* cfo;
  double* snr;     // at one antenna, on the subcarriers in use; 0 if L-LTF shows no channel
  double* power;   // of L-LTF, over all antennas
  int64_t* l_sig;  // its bits, the first lowest; negative if it is no BPSK
  Field* field;
  int64_t* bits;  // of that field
  uint8_t* sure;  // that the PPDU is not non-HT, whatever that field's CRC says
};

void read_headers(const Preamble& preamble, const ofdm::Stream& stream, const Headers& headers,
                  const std::string& target);

}  // namespace mimodet::wifi
