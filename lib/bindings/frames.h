// The dataclasses of python/mimodet/ofdm/, as the views of ofdm/frames.h.
#pragma once

#include <deque>

#include "bindings/view.h"
#include "ofdm/tracking.h"

namespace mimodet::ofdm {

// Checks the arrays of one call, and holds them while it lasts.
class Arrays {
 public:
  template <class T>
  T* values(py::handle array, size_t count) {
    return static_cast<T*>(hold(array, count, sizeof(T), !std::is_const_v<T>));
  }
  template <class T>
  T* member(py::handle owner, const char* name, size_t count) {
    return values<T>(owner.attr(name), count);
  }
  template <class T>
  PerFrame<T> per_frame(py::handle array, size_t frames, size_t size) {
    return {values<T>(array, frames * size), size};
  }

  Stream stream(py::handle given, size_t n_rx) {
    const py::object samples = given.attr("samples");
    const size_t length = shape_of<2>(samples)[1];
    return {{values<const cfloat>(samples, n_rx * length), n_rx, length},
            given.attr("origin").cast<int64_t>()};
  }

  Noises noises(py::handle given, size_t frames, size_t n_rx, size_t K) {
    return {per_frame<cfloat>(given.attr("root"), frames, n_rx * n_rx),
            per_frame<cfloat>(given.attr("whitener"), frames, n_rx * n_rx),
            per_frame<float>(given.attr("levels"), frames, K),
            member<uint8_t>(given, "white", frames), member<int64_t>(given, "rank", frames)};
  }

  Estimates estimates(py::handle given) {
    const auto [frames, n_rx, n_tx, K] = shape_of<4>(given.attr("H"));
    return {frames,
            n_rx,
            n_tx,
            K,
            per_frame<cfloat>(given.attr("H"), frames, n_rx * n_tx * K),
            per_frame<cfloat>(given.attr("whitened"), frames, n_rx * n_tx * K),
            per_frame<cfloat>(given.attr("rough"), frames, n_rx * n_tx * K),
            noises(given.attr("noise"), frames, n_rx, K),
            per_frame<float>(given.attr("snr"), frames, n_rx),
            member<float>(given, "inflation", frames),
            member<float>(given, "combined_snr", frames)};
  }

  Estimates estimates(py::handle given, const Training& t) {
    const Estimates e = estimates(given);
    require(e.n_rx == t.n_rx && e.n_tx == t.n_tx && e.K == t.K, kWrongSize);
    return e;
  }

  Tracks tracks(py::handle given, size_t frames, size_t symbols) {
    return {member<float>(given, "phases", symbols), member<float>(given, "gains", symbols),
            member<float>(given, "errors", symbols), member<double>(given, "sfo", frames),
            member<double>(given, "cfo", frames),    member<double>(given, "median_error", frames)};
  }

  Impairments impairments(py::handle given, const Estimates& e) {
    return {noises(given.attr("noise"), e.frames, e.n_rx, e.K),
            member<float>(given, "evm", e.frames), member<float>(given, "excess", e.frames)};
  }

  // All but `channel` and `H`.
  PilotTracking tracking(const Pilots& pilots, py::handle samples, int64_t end,
                         std::pair<double, double> windows, py::handle given) {
    const Estimates e = estimates(given.attr("estimate"));
    const std::vector<size_t> symbols = to_vector<size_t>(given.attr("symbols"));
    require(symbols.size() == e.frames && e.n_rx == pilots.n_rx && e.K == pilots.K, kWrongSize);
    require(windows.second >= 1 && windows.second < 1e6, "the windows' step is out of range");
    size_t all = 0;
    for (const size_t count : symbols)
      require(0 < count && count <= INT32_MAX, kWrongSize), all += count;
    const py::object timing = given.attr("timing");
    const Timings timings{member<int64_t>(timing, "start", e.frames),
                          member<double>(timing, "cfo", e.frames),
                          member<double>(timing, "sfo", e.frames)};
    return {stream(samples, e.n_rx),
            end,
            {windows.first, windows.second},
            {},
            {},
            {symbols, timings, e, tracks(given.attr("track"), e.frames, all),
             member<float>(given, "levels", all), impairments(given.attr("impairments"), e)}};
  }

  static constexpr char kWrongSize[] = "the arrays' sizes do not agree";

 private:
  void* hold(py::handle array, size_t count, size_t size, bool writable) {
    const auto& bytes = held_.emplace_back(array);
    require(bytes.size() == count * size && bytes.item_size() == size, kWrongSize);
    require(!writable || !bytes.read_only(), "an array is read-only");
    return const_cast<uint8_t*>(bytes.data());
  }

  std::deque<View<const uint8_t>> held_;
};

inline std::vector<size_t> indices_below(py::handle array, size_t end) {
  std::vector<size_t> indices = to_vector<size_t>(array);
  for (const size_t index : indices) require(index < end, "an index is out of range");
  return indices;
}

inline std::vector<int32_t> subcarriers_of(py::handle array, size_t fft_len) {
  require(fft_len >= 2 && fft_len <= 65536 && !(fft_len & (fft_len - 1)),
          "the FFT's length must be a power of two");
  std::vector<int32_t> subcarriers = to_vector<int32_t>(array);
  const auto half = static_cast<int32_t>(fft_len / 2);
  for (const int32_t k : subcarriers)
    require(-half <= k && k < half, "a subcarrier is out of range");
  return subcarriers;
}

}  // namespace mimodet::ofdm
