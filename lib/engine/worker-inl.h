// One thread's share of a call: it fills the lanes with vectors, and prepares each channel once.
#if defined(MIMODET_WORKER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_WORKER_INL_H
#undef MIMODET_WORKER_INL_H
#else
#define MIMODET_WORKER_INL_H
#endif

#include "engine/loader-inl.h"
#include "engine/workspaces.h"
#include "engine/writer-inl.h"
#include "simd/denormals.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

// The number of the segment that a vector is in.
inline size_t segment_of(const std::vector<Segment>& segments, size_t item) {
  const auto before = [item](const Segment& s) { return static_cast<size_t>(s.start) <= item; };
  return static_cast<size_t>(std::partition_point(segments.begin(), segments.end(), before) -
                             segments.begin() - 1);
}

inline size_t end_of(const Problem& problem, size_t segment) {
  const bool last = segment + 1 == problem.segments.size();
  return last ? problem.count : static_cast<size_t>(problem.segments[segment + 1].start);
}

class Worker {
 public:
  // prepared[k] holds the records of segment k's channels, kLanes to a record, or is null.
  Worker(const Method& method, const Call& call, const std::vector<V*>& prepared,
         Workspaces& workspaces);

  // Fills the record of the kLanes channels from number `first` on in a segment.
  void prepare(size_t segment, size_t first);
  // Detects the vectors from `begin` to before `end`.
  void run(size_t begin, size_t end);

  Tally tally{};

 private:
  // One channel, and the vectors that use it.
  struct Job {
    Loader::Source source;
    size_t first, stride, count;
  };

  // A segment's channels, by their number.
  struct Channels {
    Loader::Source first;
    size_t H_step, noise_step, evm_step;

    Loader::Source operator[](size_t c) const {
      return {first.H + c * H_step, first.noise + c * noise_step, first.evm_db + c * evm_step};
    }
  };

  Channels channels_of(size_t segment) const;
  void prepare(const Job* jobs, size_t live, V* record);
  void prepare(const Loader::Source* sources, const float* common, V* record);
  void run_jobs(const Job* jobs, size_t live, const V* record);
  void pick_lanes(const V* record, const size_t* from, size_t count);
  void detect(const V* record, size_t* items, size_t live, size_t to_next);
  void report(size_t item, Status status);

  const FlushDenormals flush_;
  const Method& method_;
  const Call& call_;
  const std::vector<V*>& prepared_;
  const Loader loader_;
  const Writer writer_;
  const Workspaces::Loan workspace_;
  const size_t rows_, item_bytes_, result_rows_;
  V *record_, *spare_;
  const float* whitened_ = nullptr;  // the one noise entry that record_ has the whitener of
};

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
