// Shares a call among threads, and keeps the channel work that they share or that outlives it.
#define HWY_TARGET_INCLUDE "engine/engine.cc"
#include <hwy/foreach_target.h>

#include <atomic>
#include <thread>
#include "engine/worker-inl.h"
#include "runtime/threads.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

namespace {

constexpr size_t kGrain = 16;  // vectors; fills the widest lanes
// A search takes longer on some vectors than on others, so each thread gets many pieces.
constexpr size_t kPiecesPerThread = 16;

uint64_t unique_id() {
  static std::atomic<uint64_t> last{0};
  return ++last;
}

class Engine final : public Kernel {
 public:
  explicit Engine(MethodPtr method) : method_(std::move(method)) {}

  size_t item_bytes(Form form) const override { return HWY_NAMESPACE::item_bytes(*method_, form); }

  Tally run(const Call& call) const override {
    const size_t count = call.problem.count, grains = (count + kGrain - 1) / kGrain;
    const size_t threads = std::min(std::max<size_t>(call.threads, call.meanwhile ? 2 : 1), grains);
    const size_t piece =
        threads > 1 ? std::max<size_t>(grains / (kPiecesPerThread * threads), 1) * kGrain : count;

    std::vector<V*> prepared(call.problem.segments.size());
    std::vector<ChannelCache> shared;
    fill_caches(call, piece, prepared, shared);

    const std::vector<size_t> cuts = cut(call.problem, piece, prepared);
    return share_out(call, prepared, threads, call.meanwhile, cuts.size() - 1,
                     [&](Worker& worker, size_t k) HWY_ATTR {
                       if (call.before) call.before(k, cuts.size() - 1);
                       worker.run(cuts[k], cuts[k + 1]);
                     });
  }

 private:
  static bool reuses_channels(const Problem& problem, size_t k) {
    const Segment& s = problem.segments[k];
    return s.matrix >= 0 && end_of(problem, k) > static_cast<size_t>(s.start + s.period);
  }

  // Prepares the segments that have a cache, and those that several pieces would each prepare.
  void fill_caches(const Call& call, size_t piece, std::vector<V*>& prepared,
                   std::vector<ChannelCache>& shared) const {
    const Problem& problem = call.problem;
    const size_t rows = Loader(*method_, problem).rows();
    std::vector<std::pair<size_t, size_t>> tasks;  // a segment, and its first channel
    std::vector<ChannelCache*> filled;
    for (size_t k = 0; k < problem.segments.size(); ++k) {
      const Segment& s = problem.segments[k];
      if (s.matrix < 0) continue;
      ChannelCache* cache = k + 1 == problem.segments.size() ? call.last_cache : nullptr;
      if (!cache && k == 0 && call.first_cache != call.last_cache) cache = call.first_cache;
      const size_t period = static_cast<size_t>(s.period);
      if (!cache && reuses_channels(problem, k) &&
          end_of(problem, k) - static_cast<size_t>(s.start) > piece) {
        cache = &shared.emplace_back();
      } else if (cache) {
        filled.push_back(cache);
      } else {
        continue;
      }
      std::optional<float> evm_db;
      if (problem.evm_db) evm_db = problem.evm_db[k * problem.evm_segment_step];
      if (cache->owner != id_ || cache->noise_kind != problem.noise_kind ||
          cache->period != period || cache->evm_db != evm_db) {
        *cache = {0, problem.noise_kind, period, evm_db,
                  allocate<float>((period + kLanes - 1) / kLanes * rows * kLanes)};
        for (size_t first = 0; first < period; first += kLanes) tasks.emplace_back(k, first);
      }
      prepared[k] = reinterpret_cast<V*>(cache->records.get());
    }
    if (tasks.empty()) return;
    // Waking a thread takes as long as preparing some tens of small records.
    const size_t worthwhile = 1 + tasks.size() * rows / 4096;
    share_out(call, prepared, std::min({call.threads, tasks.size(), worthwhile}), nullptr,
              tasks.size(), [&tasks](Worker& worker, size_t k) HWY_ATTR {
                worker.prepare(tasks[k].first, tasks[k].second);
              });
    for (ChannelCache* cache : filled) cache->owner = id_;
  }

  // Pieces end where no channel's work is split, and after whole turns through the channels.
  static std::vector<size_t> cut(const Problem& problem, size_t piece,
                                 const std::vector<V*>& prepared) {
    std::vector<size_t> cuts{0};
    while (cuts.back() < problem.count) {
      size_t at = cuts.back() + piece;
      if (const size_t k = segment_of(problem.segments, at); reuses_channels(problem, k)) {
        const size_t period = static_cast<size_t>(problem.segments[k].period);
        const size_t into = at - static_cast<size_t>(problem.segments[k].start);
        const size_t turn_end =
            period > kGrain && period <= piece ? at + period - into % period : at;
        at = prepared[k] ? std::min(turn_end, end_of(problem, k)) : end_of(problem, k);
      }
      cuts.push_back(std::min(at, problem.count));
    }
    return cuts;
  }

  // Runs step(worker, k) for each k below `steps`, and sums the workers' tallies.
  template <class Step>
  Tally share_out(const Call& call, const std::vector<V*>& prepared, size_t threads,
                  const std::function<void()>& meanwhile, size_t steps, Step step) const {
    std::atomic<size_t> next{0};
    const std::thread::id caller = std::this_thread::get_id();
    std::mutex mutex;
    Tally sum{};
    run_together(threads, [&]() HWY_ATTR {
      if (meanwhile && std::this_thread::get_id() == caller) meanwhile();
      Worker worker(*method_, call, prepared, workspaces_);
      for (size_t k; (k = next++) < steps;) step(worker, k);
      const std::lock_guard lock(mutex);
      for (size_t k = 0; k < sum.size(); ++k) sum[k] += worker.tally[k];
    });
    return sum;
  }

  const MethodPtr method_;
  mutable Workspaces workspaces_;
  const uint64_t id_ = unique_id();
};

}  // namespace

std::unique_ptr<Kernel> make_engine(MethodPtr method) {
  return std::make_unique<Engine>(std::move(method));
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
