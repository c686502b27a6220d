// The first attempt at PPDUs whose headers are read, from their samples to their MPDUs.
#pragma once

#include "mimodet/kernel.h"
#include "ofdm/tracking.h"
#include "wifi/data_field.h"
#include "wifi/mpdus.h"
#include "wifi/preamble.h"

namespace mimodet::wifi {

// The tables of one format, number of space-time streams, guard interval and number of antennas.
// python/mimodet/wifi/estimation.py makes them, and says what they are.
struct Ltf {
  ofdm::Training smoothed, unsmoothed;
  ofdm::Pilots pilots;
  LegacyLtf l_ltf;
  bool short_gi;
  std::vector<double> windows;  // L-LTF's two come first, and the training's last
  std::vector<int32_t> known, data;
  std::vector<size_t> data_indices;   // among the known
  std::vector<cfloat> cyclic_shifts;  // (known, n_sts)
  std::vector<cfloat> to_pilots;      // (known, pilots)
  std::vector<float> pilot_training;  // (symbols, pilots), unless each stream has its own pilots
};

struct Ppdu {
  const DataField* field;
  const SoftDetector* detector;  // or null, to stop before detection
  size_t longest_mpdu;           // for `split`
};

struct Batch {
  std::vector<Ppdu> ppdus;
  // Its `channel` and `H` are filled in here, and its start is moved for a short guard interval.
  ofdm::PilotTracking tracking;
  const float* roughest;  // H is smoothed where its roughness is below this
  float* roughness;
  ofdm::PerFrame<cfloat> csi;  // (data, n_rx, n_sts), with the cyclic shifts
};

struct Attempt {
  std::vector<uint8_t> octets;  // as in Decoding
  Mpdus mpdus{{}, false};
  std::vector<float> llrs;  // unless it is whole
};

std::vector<Attempt> receive(const Ltf& ltf, const Batch& batch, const std::string& target);

}  // namespace mimodet::wifi
