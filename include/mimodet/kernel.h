// A detector for y = Hx + w, compiled for one SIMD target.
#pragma once

#include <hwy/aligned_allocator.h>

#include <array>
#include <functional>
#include <memory>
#include <optional>

#include "mimodet/alphabet.h"
#include "mimodet/options.h"

namespace mimodet {

// What is put out for each vector.
enum class Form {
  symbols,
  bits,
  points,
  llrs,
  posteriors,
  estimates,
  estimates_and_variances,  // n_tx complex values, then n_tx real ones
  scaled_problem,           // y, H and noise_var as algorithms get them; options::External only
  residual_moments,         // four values; options::Residuals only
  list_inputs,  // kListInputs for each bit of the widest stream, in each; options::ListNet only
};
constexpr size_t kListInputs = 21;  // the network's inputs, then `beyond` and `sign`

// What became of a vector. Those before `detected` are erasures.
enum class Status : uint8_t {
  no_signal,        // y or a prior is not a number, or there is no H
  bad_channel,      // H or noise_var is not finite, or the EVM is not a number
  zero_channel,     // H is all zeros
  bad_covariance,   // noise_cov is not Hermitian and positive definite
  foreign_channel,  // H is not the channel that the network was trained for
  detected,
  first_pass,  // decision feedback found a vector that no search could improve on
  searched,
  network,
  budget_hit,
};
using Tally = std::array<size_t, static_cast<size_t>(Status::budget_hit) + 1>;

// What one entry of Problem::noise is.
enum class Noise {
  variance,    // one float: E|w|^2 at each antenna, or negative if unknown
  diagonal,    // n_rx floats: E|w|^2, antenna by antenna
  covariance,  // (n_rx, n_rx) complex values: E[w w^H]
};

inline size_t floats_in(Noise kind, size_t n_rx) {
  return kind == Noise::variance ? 1 : kind == Noise::diagonal ? n_rx : 2 * n_rx * n_rx;
}

// Vectors from `start` to the next segment's, which use `period` channels in turn.
struct Segment {
  int64_t start, period, phase;  // the first vector uses channel number `phase`
  int64_t matrix, matrix_step;   // channel c is number matrix + c * matrix_step; none if < 0
  int64_t noise, noise_step;     // likewise in the noise
};

struct Problem {
  size_t count = 0;
  const cfloat* y = nullptr;  // (count, n_rx)
  Noise noise_kind = Noise::variance;
  const float* noise = nullptr;
  const float* prior = nullptr;   // (count, bits) LLRs, or null
  const float* scores = nullptr;  // (count, n_tx, M) log-probabilities; options::External only
  std::vector<Segment> segments;
  std::vector<const cfloat*> H;  // for each segment, where its first (n_rx, n_tx) matrix is

  // The transmitter's EVM in dB, or null. It adds EVM^2 E|x|^2 H H^H to a known noise covariance.
  // Channel c of segment k has the entry k * evm_segment_step + c * evm_channel_step.
  const float* evm_db = nullptr;
  size_t evm_segment_step = 0, evm_channel_step = 0;
};

// Holds the work that depends on a segment's channels alone, from one call to the next.
struct ChannelCache {
  uint64_t owner = 0;  // these four say what the records were made for
  Noise noise_kind = Noise::variance;
  size_t period = 0;
  std::optional<float> evm_db;
  hwy::AlignedFreeUniquePtr<float[]> records;
};

struct Call {
  Problem problem;
  ChannelCache *first_cache = nullptr, *last_cache = nullptr;  // for those segments, or null

  Form form = Form::symbols;
  void* out = nullptr;       // (count, item_bytes(form))
  Status* status = nullptr;  // (count)
  bool extrinsic = false;    // the prior is taken off the LLRs, before their scale and limit
  float llr_scale = 1, llr_limit = 1e4f;
  size_t layers = 0;  // a network's exit layer; 0 for its last
  size_t threads = 1;
  // If set, the calling thread runs this once before it joins in, and there are at least two.
  std::function<void()> meanwhile;
  // If set, this runs before each of the pieces into which the vectors are cut, and may throw.
  std::function<void(size_t piece, size_t pieces)> before;
};

class Kernel {
 public:
  virtual ~Kernel() = default;
  virtual size_t item_bytes(Form form) const = 0;
  // A vector's result depends on its own inputs alone. Safe to call concurrently, and stopped
  // by the calling thread's Watch.
  virtual Tally run(const Call& call) const = 0;
};

// What another kernel needs to ask a detector for LLRs.
struct SoftDetector {
  const Kernel* kernel;
  size_t n_rx, n_tx;
  Call call;  // but for its problem, `out` and `status`
};

// The array and what is sent through it.
struct Spec {
  size_t n_rx;
  Streams streams;
};

// Throws std::invalid_argument for an unknown target, or for options that do not fit.
std::unique_ptr<Kernel> make_kernel(const Spec& spec, const Options& options,
                                    const std::string& target);

}  // namespace mimodet
