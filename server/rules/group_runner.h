#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "silverback/base/clock.h"
#include "silverback/base/mutex.h"
#include "silverback/server/assignment.h"
#include "silverback/server/rules/rule_group.h"

namespace silverback::server {

struct RuleCounters {
  std::atomic<uint64_t> evaluations = 0;
  std::atomic<uint64_t> failures = 0;
  std::atomic<uint64_t> iterations = 0;
  std::atomic<uint64_t> missed_iterations = 0;
};

// What all the groups of a server share.
struct RunnerContext {
  const Clock& clock;
  const Assignment& assignment;
  RuleStore& store;
  RuleHistory& history;
  Notify notify;
  RuleCounters& counters;
  // A node waits this long before it takes a group, so that the last one can finish with it.
  int64_t handover_ms = 0;
};

// Does for one group whatever is due: taking it over, evaluating it, filling gaps, and giving it
// up. It has no thread. One thread at a time may call the methods that are not const, while any
// call the others.
class GroupRunner {
 public:
  struct Snapshot {
    // It is null once the group has been removed.
    std::shared_ptr<const RuleGroup> group = nullptr;
    bool runs_here = false;
    std::optional<int64_t> evaluated_at = std::nullopt;
    double evaluation_seconds = 0;
    // How long after its time the last evaluation began.
    int64_t lateness_ms = 0;
  };

  // `name` is the same on every node. `context` must outlive the runner.
  GroupRunner(std::string name, const RunnerContext& context)
      : name_(std::move(name)), context_(context) {}

  // Gives the runner its group, which takes over the state of the last one. Null removes the group.
  void Replace(std::shared_ptr<RuleGroup> group);
  // Returns when to call it again, or nothing once the last trace of a removed group is gone.
  std::optional<int64_t> Run();

  Snapshot snapshot() const;

 private:
  // Series that are to get stale markers, because their rules are gone.
  struct Orphans {
    std::vector<std::string> keys;
    int64_t written_at;
    int64_t stale_at;
    int64_t due_at;
  };

  Schedule schedule() const { return {name_, group_->config().interval_ms}; }
  int64_t RunGroup(int64_t now);
  void StandBy(int64_t now);
  Status FindGap(int64_t now);
  // Evaluates the recording rules from the start of the gap to `last`.
  Status FillGap(int64_t last);
  void Evaluate(int64_t time);
  void LogFailures();
  void EndOrphans(int64_t now);

  const std::string name_;
  const RunnerContext& context_;
  std::shared_ptr<RuleGroup> group_;

  std::optional<int64_t> assigned_since_;
  // The time of the next evaluation. It is set while the group runs here.
  std::optional<int64_t> next_time_;
  // Whether the group has state from a time when it ran here.
  bool has_state_ = false;
  bool has_looked_for_gap_ = false;
  // The first evaluation to be done again, once the samples for it have had until `refill_at_` to
  // arrive.
  std::optional<int64_t> gap_since_;
  int64_t refill_at_ = 0;
  std::optional<int64_t> failures_logged_at_;
  std::vector<Orphans> orphans_;

  mutable Mutex mutex_;
  Snapshot snapshot_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::server
