#pragma once

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/clock.h"
#include "silverback/base/mutex.h"
#include "silverback/server/assignment.h"
#include "silverback/server/outbound/http_client.h"
#include "silverback/server/rate_limited_log.h"
#include "silverback/server/scrape/target_scraper.h"

namespace silverback::server::scrape {

enum class ScrapeFailure : uint8_t { kRequest, kTimeout, kMalformed, kLimit, kMemory, kWrite };
inline constexpr auto kScrapeFailureNames = std::to_array<std::string_view>(
    {"request", "timeout", "malformed", "limit", "memory", "write"});

struct ScrapeCounters {
  uint64_t scrapes = 0;
  std::array<uint64_t, kScrapeFailureNames.size()> failures{};
  uint64_t missed_scrapes = 0;
  int64_t lateness_ms = 0;
  uint64_t duplicate_samples = 0;
  uint64_t invalid_histograms = 0;
};

// How the last scrape of a target went on this node.
struct TargetStatus {
  bool has_run = false;
  Status error = {};
  int64_t time = 0;
  double duration_seconds = 0;
  SharedMetadata metadata = nullptr;
  size_t memory_bytes = 0;
};

struct PoolSnapshot {
  struct Active {
    std::shared_ptr<const Target> target;
    bool is_assigned_here = false;
    TargetStatus status = {};
  };

  std::string name;
  std::shared_ptr<const ResolvedTargets> resolved;
  std::vector<Active> active = {};  // In the order of `resolved->active`.
};

// Scrapes each target at its times. A target takes turns between the client's thread, where it
// waits and its response is parsed, and a writer's thread, so that the client never waits for a
// write. Thread-safe.
class Scheduler {
 public:
  // Runs a task on another thread.
  using Post = std::function<void(std::function<void()>)>;

  // The references must outlive it. After Stop, the client and the posted tasks must end before
  // the scheduler does.
  Scheduler(ScrapeEnv& env, HttpClient& client, Post post, const Assignment& assignment,
            const Clock& clock);

  // Gives a pool its targets. One that has the labels of an earlier target goes on with that one's
  // series. The series of the others are marked stale, unless they come back within two intervals.
  void SetPool(const std::string& name, ResolvedTargets targets);
  void RemovePool(const std::string& name);
  // Starts no more scrapes or writes, and marks nothing stale.
  void Stop();

  std::vector<PoolSnapshot> Snapshot() const;
  ScrapeCounters counters() const;

 private:
  // One target over time. The mutex guards its fields, but for `scraper`, which belongs to whoever
  // has set `is_busy`.
  struct Loop {
    explicit Loop(ScrapeEnv& env) : scraper(env) {}

    std::shared_ptr<const Target> target;
    TargetScraper scraper;
    TargetStatus status;
    // The time of its next scrape, or of the one in progress.
    int64_t due_ms = 0;
    HttpClient::Id timer = 0;
    // Counts the timers, so that one which was cancelled too late does nothing.
    uint64_t timer_count = 0;
    bool is_busy = false;
    // Whether no pool has it, and whether it has since missed the scrape at `due_ms`.
    bool is_removed = false;
    bool awaits_marking = false;
  };
  using LoopPtr = std::shared_ptr<Loop>;
  struct Pool {
    std::shared_ptr<const ResolvedTargets> resolved;
    std::vector<LoopPtr> loops;  // One for each of `resolved->active`.
  };

  void Remove(const LoopPtr& loop) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Returns a removed loop with these labels, or else a new one.
  LoopPtr LoopFor(const LabelSet& labels) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void SetTarget(const LoopPtr& loop, std::shared_ptr<const Target> target)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool HasActive(const LabelSet& labels) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void SetTimer(const LoopPtr& loop, int64_t delay_ms) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Sets the timer for the first of the target's times that is after `time`.
  void ScheduleAfter(const LoopPtr& loop, int64_t time) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  void OnTimer(const LoopPtr& loop, uint64_t timer_number);
  void OnRemovedTimer(const LoopPtr& loop) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void StartScrape(const LoopPtr& loop, const std::shared_ptr<const Target>& target, int64_t time);
  void FinishScrape(const LoopPtr& loop, const Target& target, const Status& transfer,
                    TargetStatus status);
  // Ends a loop's turn, and schedules the next.
  void Release(const LoopPtr& loop, TargetStatus status);
  void PostUnlessStopped(std::function<void()> task);
  bool IsAssignedHere(const Target& target) const;
  bool is_stopped() const;

  ScrapeEnv& env_;
  HttpClient& client_;
  const Post post_;
  const Assignment& assignment_;
  const Clock& clock_;
  RateLimitedLog failure_log_;

  // The client's mutex and that of the writers are taken under it.
  mutable Mutex mutex_;
  std::map<std::string, Pool> pools_ ABSL_GUARDED_BY(mutex_);
  std::multimap<LabelSet, LoopPtr> removed_ ABSL_GUARDED_BY(mutex_);
  ScrapeCounters counters_ ABSL_GUARDED_BY(mutex_);
  bool is_stopped_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace silverback::server::scrape
