// The steps declared in worker-inl.h.
#define HWY_TARGET_INCLUDE "engine/worker.cc"
#include <hwy/foreach_target.h>

#include "engine/worker-inl.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::HWY_NAMESPACE {

constexpr size_t kSmallMatrix = 64;  // values

Worker::Worker(const Method& method, const Call& call, const std::vector<V*>& prepared,
               Workspaces& workspaces)
    : method_(method),
      call_(call),
      prepared_(prepared),
      loader_(method, call.problem),
      writer_(method, call),
      workspace_(workspaces),
      rows_(loader_.rows()),
      item_bytes_(item_bytes(method, call.form)),
      result_rows_(std::max(method.n_tx * std::max<size_t>(method.alphabet.M(), 3),
                            item_bytes_ / sizeof(float))) {
  Scratch records(workspace_->records);
  record_ = records.take<V>(rows_), spare_ = records.take<V>(rows_);
}

HWY_INLINE Worker::Channels Worker::channels_of(size_t segment) const {
  const Problem& problem = call_.problem;
  const Segment& s = problem.segments[segment];
  const size_t floats = floats_in(problem.noise_kind, method_.n_rx);
  return {{problem.H[segment], problem.noise + static_cast<size_t>(s.noise) * floats,
           problem.evm_db + segment * problem.evm_segment_step},
          static_cast<size_t>(s.matrix_step) * method_.n_rx * method_.n_tx,
          static_cast<size_t>(s.noise_step) * floats,
          problem.evm_channel_step};
}

void Worker::prepare(size_t segment, size_t first) {
  const Segment& s = call_.problem.segments[segment];
  const size_t live = std::min(kLanes, static_cast<size_t>(s.period) - first);
  Job jobs[kLanes];
  const Channels channels = channels_of(segment);
  for (size_t l = 0; l < live; ++l) jobs[l].source = channels[first + l];
  checkpoint();
  prepare(jobs, live, prepared_[segment] + first / kLanes * rows_);
}

void Worker::prepare(const Job* jobs, size_t live, V* record) {
  Loader::Source sources[kLanes];
  const float* common = jobs[0].source.noise;
  for (size_t l = 0; l < kLanes; ++l) {
    sources[l] = jobs[l < live ? l : 0].source;
    if (sources[l].noise != common) common = nullptr;
  }
  prepare(sources, common, record);
}

// `common` is the noise entry that all have, or null.
void Worker::prepare(const Loader::Source* sources, const float* common, V* record) {
  const bool same_noise = record == record_ && common && common == whitened_;
  loader_.prepare(sources, same_noise, record, Scratch(workspace_->temporary));
  if (record == record_) whitened_ = common;
}

void Worker::run(size_t begin, size_t end) {
  Job jobs[kLanes];
  size_t live = 0;
  const auto finish = [&]() HWY_ATTR {
    if (live == 0) return;
    prepare(jobs, live, record_);
    run_jobs(jobs, live, record_);
    live = 0;
  };

  const std::vector<Segment>& segments = call_.problem.segments;
  for (size_t k = segment_of(segments, begin); k < segments.size(); ++k) {
    const Segment& s = segments[k];
    const size_t start = static_cast<size_t>(s.start), period = static_cast<size_t>(s.period);
    if (start >= end) break;
    const size_t from = std::max(start, begin), to = std::min(end_of(call_.problem, k), end);
    if (from >= to) continue;
    if (s.matrix < 0) {
      for (size_t item = from; item < to; ++item) report(item, Status::no_signal);
      continue;
    }
    const size_t phase = (static_cast<size_t>(s.phase) + from - start) % period;
    const size_t turns = (to - from) / period, rest = (to - from) % period;
    const Channels channels = channels_of(k);
    const auto job_at = [&](size_t channel) HWY_ATTR {
      const size_t turn = channel >= phase ? channel - phase : channel + period - phase;
      return Job{channels[channel], from + turn, period, turns + (turn < rest)};
    };
    if (prepared_[k]) {
      finish();
      for (size_t first = 0; first < period; first += kLanes) {
        const size_t count = std::min(kLanes, period - first);
        for (size_t l = 0; l < count; ++l) jobs[l] = job_at(first + l);
        run_jobs(jobs, count, prepared_[k] + first / kLanes * rows_);
      }
      continue;
    }
    // Small matrices take longer to arrive from memory than to factor, so they are asked for early.
    const cfloat* const next = k + 1 < segments.size() ? call_.problem.H[k + 1] : nullptr;
    const size_t step = channels.H_step, fetched = step <= kSmallMatrix ? step : 0;
    // GCC drops a call that only prefetches, unless it is inlined first.
    const auto fetch = [&](size_t ahead) HWY_ATTR __attribute__((always_inline)) {
      if (const cfloat* H = ahead < period ? channels.first.H : next) {
        H += (ahead < period ? ahead : ahead - period) * step;
        for (size_t value = 0; value < fetched; value += 8) __builtin_prefetch(H + value);
      }
    };
    for (size_t left = std::min(period, to - from), channel = phase; left > 0;) {
      // A row of channels with one vector each needs no plan.
      if (to - from <= period && std::min(left, period - channel) >= kLanes) {
        Loader::Source sources[kLanes];
        size_t items[kLanes];
        for (size_t l = 0; l < kLanes; ++l) {
          sources[l] = channels[channel + l], items[l] = to - left + l;
          fetch(channel + l + kLanes);
        }
        prepare(sources, channels.noise_step ? nullptr : channels.first.noise, record_);
        detect(record_, items, kLanes, kLanes);
        left -= kLanes, channel += kLanes;
      } else {
        fetch(channel + kLanes);
        jobs[live++] = job_at(channel++), --left;
        if (live == kLanes) finish();
      }
      if (channel == period) channel = 0;
    }
  }
  finish();
}

// Either each lane keeps its channel and works through that channel's vectors, or one channel
// at a time fills all lanes: whichever takes fewer rounds.
void Worker::run_jobs(const Job* jobs, size_t live, const V* record) {
  size_t side_by_side = 0, one_by_one = 0, items[kLanes];
  for (size_t l = 0; l < live; ++l) {
    side_by_side = std::max(side_by_side, jobs[l].count);
    if (jobs[l].count) one_by_one += (live > 1) + (jobs[l].count + kLanes - 1) / kLanes;
  }
  if (side_by_side <= one_by_one) {
    for (size_t round = 0; round < side_by_side; ++round) {
      size_t from[kLanes] = {}, count = 0;
      for (size_t l = 0; l < live; ++l) {
        if (round >= jobs[l].count) continue;
        from[count] = l, items[count++] = jobs[l].first + round * jobs[l].stride;
      }
      const bool gapless = from[count - 1] == count - 1;
      if (!gapless) pick_lanes(record, from, count);
      detect(gapless ? record : spare_, items, count, jobs[0].stride);
    }
    return;
  }
  for (size_t l = 0; l < live; ++l) {
    const Job& job = jobs[l];
    // A record of one channel has it in every lane already.
    for (size_t k = 0; k < rows_ && job.count && live > 1; ++k)
      spare_[k] = splat(lane(record[k], l));
    for (size_t done = 0; done < job.count; done += kLanes) {
      const size_t count = std::min(kLanes, job.count - done);
      for (size_t i = 0; i < count; ++i) items[i] = job.first + (done + i) * job.stride;
      detect(live > 1 ? spare_ : record, items, count, kLanes * job.stride);
    }
  }
}

void Worker::pick_lanes(const V* record, const size_t* from, size_t count) {
  int32_t indices[kLanes];
  for (size_t l = 0; l < kLanes; ++l) indices[l] = static_cast<int32_t>(from[l < count ? l : 0]);
  const auto table = hn::SetTableIndices(Floats(), indices);
  for (size_t k = 0; k < rows_; ++k) spare_[k] = hn::TableLookupLanes(record[k], table);
}

void Worker::detect(const V* record, size_t* items, size_t live, size_t to_next) {
  checkpoint();
  Scratch scratch(workspace_->temporary);
  const Problem& problem = call_.problem;
  // In a flowgraph both buffers were last touched by another core.
  for (size_t l = 0; l < live; ++l) {
    const size_t next = std::min(items[l] + std::min(to_next, size_t{256}), problem.count - 1);
    __builtin_prefetch(problem.y + next * method_.n_rx);
    __builtin_prefetch(static_cast<char*>(call_.out) + next * item_bytes_, 1);
  }
  for (size_t l = live; l < kLanes; ++l) items[l] = items[0];

  V given;
  const Received received = loader_.receive(record, items, given, scratch);
  Result result{call_.form, live, call_.layers, scratch.take<V>(result_rows_), given};
  if (any(hn::And(hn::FirstN(Floats(), live), given == code(Status::detected)))) {
    method_.detect(Loader::of_method(record), received, result, scratch);
    writer_.write(received, result, items, scratch);
  }

  const V status = where(given == code(Status::detected), result.status, given);
  const auto status_of = [&status](size_t l) HWY_ATTR {
    return static_cast<Status>(static_cast<int>(lane(status, l)));
  };
  if (const Status all = status_of(0); all >= Status::detected && !any(status != code(all))) {
    tally[static_cast<size_t>(all)] += live;
    Status* const statuses = call_.status;
    for (size_t l = 0; l < live; ++l) statuses[items[l]] = all;
    return;
  }
  for (size_t l = 0; l < live; ++l) report(items[l], status_of(l));
}

HWY_INLINE void Worker::report(size_t item, Status status) {
  ++tally[static_cast<size_t>(status)];
  call_.status[item] = status;
  if (status < Status::detected) writer_.erase(item);
}

}  // namespace mimodet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
