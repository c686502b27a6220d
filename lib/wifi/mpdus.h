// The MPDUs in a PSDU (IEEE 802.11-2020, 9.7).
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace mimodet::wifi {

struct Mpdus {
  struct Span {
    size_t offset, length;
  };

  std::vector<Span> spans;  // of those that pass their FCS
  bool whole = true;        // nothing else was there
};

// `longest` is the format's longest MPDU if this is an A-MPDU, and else 0.
Mpdus split(const uint8_t* psdu, size_t size, size_t longest, bool check_fcs = true);

}  // namespace mimodet::wifi
