#include "silverback/server/scrape/scheduler.h"

#include <algorithm>
#include <fstream>
#include <tuple>

#include "silverback/base/hash.h"
#include "silverback/base/logging.h"
#include "silverback/formats/series_printer.h"
#include "silverback/formats/text/time_text.h"
#include "silverback/server/scrape/negotiation.h"

namespace silverback::server::scrape {
namespace {

// A scrape that starts this close to its time is stamped with that time, which compresses better.
constexpr int64_t kSnapMs = 2;
constexpr size_t kFailureLinesPerMinute = 10;

ScrapeFailure FailureOf(const ScrapeOutcome& outcome) {
  switch (outcome.scrape.code()) {
    case StatusCode::kOk:
      return ScrapeFailure::kWrite;
    case StatusCode::kDeadlineExceeded:
      return ScrapeFailure::kTimeout;
    case StatusCode::kInvalidArgument:
      return ScrapeFailure::kMalformed;
    case StatusCode::kOutOfRange:
      return ScrapeFailure::kLimit;
    case StatusCode::kResourceExhausted:
      return ScrapeFailure::kMemory;
    default:
      return ScrapeFailure::kRequest;
  }
}

void WriteFailureLine(uint64_t count, std::string_view latest) {
  if (count > 1) Log(Severity::kWarning, "left {} failing targets out of the log", count - 1);
  LogLine(Severity::kWarning, latest);
}

// The file is opened for each line, so it may be rotated at any time.
Status AppendToFailureFile(const Target& target, const TargetStatus& status) {
  std::string line = R"({"time":")";
  formats::AppendIsoTime(line, status.time);
  formats::AppendJsonString(line += R"(","level":"ERROR","msg":)", MessageOf(status.error));
  formats::AppendJsonString(line += R"(,"scrape_pool":)", target.config->job_name);
  formats::AppendJsonString(line += R"(,"target":)", target.url);
  const std::string& path = target.config->scrape_failure_log_file;
  std::ofstream file(path, std::ios::app);
  if (file << line + "}\n" << std::flush) return OkStatus();
  return Error(StatusCode::kUnavailable, "cannot write the scrape_failure_log_file {}", path);
}

}  // namespace

Scheduler::Scheduler(ScrapeEnv& env, HttpClient& client, Post post, const Assignment& assignment,
                     const Clock& clock)
    : env_(env),
      client_(client),
      post_(std::move(post)),
      assignment_(assignment),
      clock_(clock),
      failure_log_(clock, kFailureLinesPerMinute, WriteFailureLine) {}

void Scheduler::SetPool(const std::string& name, ResolvedTargets targets) {
  auto resolved = std::make_shared<const ResolvedTargets>(std::move(targets));
  const std::vector<std::shared_ptr<const Target>>& active = resolved->active;
  const auto identity = [](const std::shared_ptr<const Target>& target) {
    return std::tie(target->labels, target->url);
  };
  const MutexLock lock(mutex_);
  if (is_stopped_) return;
  Pool& pool = pools_[name];
  std::vector<LoopPtr> loops(active.size());
  for (const LoopPtr& loop : pool.loops) {
    const auto same = std::ranges::lower_bound(active, identity(loop->target), {}, identity);
    if (same != active.end() && identity(*same) == identity(loop->target)) {
      loops[same - active.begin()] = loop;
    } else {
      Remove(loop);
    }
  }
  for (size_t i = 0; i < active.size(); ++i) {
    if (loops[i] == nullptr) loops[i] = LoopFor(active[i]->labels);
    SetTarget(loops[i], active[i]);
  }
  pool = {std::move(resolved), std::move(loops)};
}

void Scheduler::RemovePool(const std::string& name) {
  const MutexLock lock(mutex_);
  const auto pool = pools_.find(name);
  if (pool == pools_.end()) return;
  for (const LoopPtr& loop : pool->second.loops) Remove(loop);
  pools_.erase(pool);
}

void Scheduler::Stop() {
  const MutexLock lock(mutex_);
  is_stopped_ = true;
}

bool Scheduler::is_stopped() const {
  const MutexLock lock(mutex_);
  return is_stopped_;
}

void Scheduler::Remove(const LoopPtr& loop) {
  loop->is_removed = true;
  removed_.emplace(loop->target->labels, loop);
}

Scheduler::LoopPtr Scheduler::LoopFor(const LabelSet& labels) {
  const auto removed = removed_.find(labels);
  if (removed == removed_.end()) return std::make_shared<Loop>(env_);
  LoopPtr loop = std::move(removed_.extract(removed).mapped());
  loop->is_removed = false;
  return loop;
}

void Scheduler::SetTarget(const LoopPtr& loop, std::shared_ptr<const Target> target) {
  const bool keeps_times = loop->target != nullptr && !loop->awaits_marking &&
                           loop->target->interval_ms == target->interval_ms;
  loop->target = std::move(target);
  loop->awaits_marking = false;
  if (!keeps_times && !loop->is_busy) ScheduleAfter(loop, clock_.NowMs());
}

bool Scheduler::HasActive(const LabelSet& labels) const {
  const auto labels_of = [](const auto& target) -> const LabelSet& { return target->labels; };
  return std::ranges::any_of(pools_, [&](const auto& pool) {
    return std::ranges::binary_search(pool.second.resolved->active, labels, {}, labels_of);
  });
}

void Scheduler::SetTimer(const LoopPtr& loop, int64_t delay_ms) {
  if (is_stopped_) return;
  if (loop->timer != 0) client_.Cancel(loop->timer);
  loop->timer = client_.Schedule(
      delay_ms, [this, loop, number = ++loop->timer_count] { OnTimer(loop, number); });
}

// The labels alone give a target's place in the interval, so it keeps its times through a restart,
// and when it moves to another node.
void Scheduler::ScheduleAfter(const LoopPtr& loop, int64_t time) {
  const int64_t interval = loop->target->interval_ms;
  const auto offset = static_cast<int64_t>(StableHash(AsBytes(loop->target->labels.ToKey())) %
                                           static_cast<uint64_t>(interval));
  loop->due_ms = offset + interval * BucketNumber(time + 1 - offset, interval);
  SetTimer(loop, std::clamp<int64_t>(loop->due_ms - clock_.NowMs(), 0, interval));
}

void Scheduler::OnTimer(const LoopPtr& loop, uint64_t timer_number) {
  std::shared_ptr<const Target> target;
  int64_t time = 0;
  {
    const MutexLock lock(mutex_);
    if (is_stopped_ || timer_number != loop->timer_count) return;
    loop->timer = 0;
    if (loop->is_removed) return OnRemovedTimer(loop);
    const int64_t now = clock_.NowMs();
    // The clock has been set back.
    if (now < loop->due_ms - kSnapMs) return ScheduleAfter(loop, now);
    target = loop->target;
    const int64_t missed = std::max<int64_t>(now - loop->due_ms, 0) / target->interval_ms;
    loop->due_ms += missed * target->interval_ms;
    time = now - loop->due_ms <= kSnapMs ? loop->due_ms : now;
    counters_.missed_scrapes += missed;
    counters_.lateness_ms += time - loop->due_ms;
    loop->is_busy = true;
  }
  if (IsAssignedHere(*target)) return StartScrape(loop, target, time);
  // Its series go on at another node, so they get no markers.
  loop->scraper.Reset();
  Release(loop, {});
}

// As in Prometheus, the markers are dated at the first missed scrape, and written after the second.
void Scheduler::OnRemovedTimer(const LoopPtr& loop) {
  if (!std::exchange(loop->awaits_marking, true))
    return SetTimer(loop, loop->target->interval_ms + loop->target->interval_ms / 10);
  const LabelSet& labels = loop->target->labels;
  const auto [first, last] = removed_.equal_range(labels);
  removed_.erase(
      std::find_if(first, last, [&](const auto& entry) { return entry.second == loop; }));
  // A target with the same labels is writing these series.
  if (HasActive(labels)) return;
  // Nothing else has the loop any more.
  post_([this, loop] {
    if (is_stopped()) return;
    if (const Status status = loop->scraper.MarkAllStale(loop->due_ms); !status.ok()) {
      failure_log_.Add(1, fmt::format("cannot mark the series of {} stale: {}", loop->target->url,
                                      MessageOf(status)));
    }
  });
}

void Scheduler::StartScrape(const LoopPtr& loop, const std::shared_ptr<const Target>& target,
                            int64_t time) {
  PageReader* const reader = &loop->scraper.Begin(target, time);
  auto on_done = [this, loop, target, time,
                  began = std::chrono::steady_clock::now()](const Status& transfer) {
    const std::chrono::duration<double> duration = std::chrono::steady_clock::now() - began;
    const TargetStatus status{.has_run = true, .time = time, .duration_seconds = duration.count()};
    PostUnlessStopped(
        [this, loop, target, transfer, status] { FinishScrape(loop, *target, transfer, status); });
  };
  if (!target->refusal.ok()) return on_done(target->refusal);
  client_.Start(RequestFor(*target),
                {.on_head = [reader](const HttpClient::Head& head) { return reader->OnHead(head); },
                 .on_body = [reader](std::string_view chunk) { return reader->OnBody(chunk); },
                 .on_done = std::move(on_done)});
}

void Scheduler::PostUnlessStopped(std::function<void()> task) {
  const MutexLock lock(mutex_);
  if (!is_stopped_) post_(std::move(task));
}

void Scheduler::FinishScrape(const LoopPtr& loop, const Target& target, const Status& transfer,
                             TargetStatus status) {
  if (is_stopped()) return;
  // If the target has moved meanwhile, a failure may be this node's own, and must mark nothing.
  if (!transfer.ok() && !IsAssignedHere(target)) {
    loop->scraper.Reset();
    return Release(loop, {});
  }
  const ScrapeOutcome outcome = loop->scraper.Finish(transfer, status.duration_seconds);
  status.error = outcome.scrape;
  status.error.Update(WithContext(outcome.write, "storing the samples"));
  status.metadata = loop->scraper.metadata();
  status.memory_bytes = loop->scraper.memory_bytes();
  bool was_up = false;
  {
    const MutexLock lock(mutex_);
    was_up = loop->status.error.ok();
    ++counters_.scrapes;
    if (!status.error.ok()) ++counters_.failures[static_cast<size_t>(FailureOf(outcome))];
    counters_.duplicate_samples += outcome.duplicate_samples;
    counters_.invalid_histograms += outcome.invalid_histograms;
  }
  if (!status.error.ok() && was_up) {
    failure_log_.Add(1, fmt::format("the job {} cannot scrape {}: {}", target.config->job_name,
                                    target.url, MessageOf(status.error)));
  }
  if (!status.error.ok() && !target.config->scrape_failure_log_file.empty()) {
    if (const Status logged = AppendToFailureFile(target, status); !logged.ok())
      failure_log_.Add(1, MessageOf(logged));
  }
  failure_log_.FlushIfDue();
  Release(loop, std::move(status));
}

void Scheduler::Release(const LoopPtr& loop, TargetStatus status) {
  const MutexLock lock(mutex_);
  loop->status = std::move(status);
  loop->is_busy = false;
  // If the scrape has overrun the next one's time, that one starts at once.
  ScheduleAfter(loop, loop->due_ms);
}

bool Scheduler::IsAssignedHere(const Target& target) const {
  return assignment_.IsAssignedHere(target.labels.ToKey());
}

std::vector<PoolSnapshot> Scheduler::Snapshot() const {
  std::vector<PoolSnapshot> pools;
  {
    const MutexLock lock(mutex_);
    for (const auto& [name, pool] : pools_) {
      pools.push_back({name, pool.resolved});
      for (const LoopPtr& loop : pool.loops)
        pools.back().active.push_back({loop->target, false, loop->status});
    }
  }
  for (PoolSnapshot& pool : pools) {
    for (PoolSnapshot::Active& active : pool.active)
      active.is_assigned_here = IsAssignedHere(*active.target);
  }
  return pools;
}

ScrapeCounters Scheduler::counters() const {
  const MutexLock lock(mutex_);
  return counters_;
}

}  // namespace silverback::server::scrape
