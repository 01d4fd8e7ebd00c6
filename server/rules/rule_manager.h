#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "silverback/base/executor.h"
#include "silverback/server/rules/group_runner.h"
#include "silverback/server/rules/notifier.h"
#include "silverback/server/rules/service_store.h"

namespace silverback::server {

using RuleGroups = std::vector<std::shared_ptr<RuleGroup>>;

// Reads and parses the rule files of a configuration.
StatusOr<RuleGroups> LoadRuleGroups(const PrometheusConfig& config,
                                    const std::string& external_url);

// Runs the groups, each at its times, on threads that serve nothing else. Thread-safe.
class RuleManager {
 public:
  // The references after `settings` must outlive the manager.
  RuleManager(const Settings& settings, std::string external_url, IngestService& ingest,
              const Lifecycle& lifecycle, const Clock& clock, const Assignment& assignment);
  // Cancels the evaluations in progress, and waits for them.
  ~RuleManager();

  // Takes the result of LoadRuleGroups. A group that is as before runs on undisturbed, and one that
  // has changed first finishes its evaluation, which this waits for only briefly. Calls must not
  // overlap.
  void Apply(const PrometheusConfig& config, const RuleGroups& groups);

  // Returns the groups in the order of their files and names.
  std::vector<GroupRunner::Snapshot> groups() const;
  const RuleCounters& counters() const { return counters_; }
  const Notifier& notifier() const { return notifier_; }

 private:
  struct Job {
    Job(const std::string& name, const RunnerContext& context) : runner(name, context) {}

    GroupRunner runner;
    int64_t due_at = 0;
    bool is_running = false;
    // The group that takes over when the job ceases to run. A null one removes the group.
    std::optional<std::shared_ptr<RuleGroup>> replacement;
  };

  void ReplaceGroup(Job& job) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Dispatch();
  void RunJob(const std::string& name, const std::shared_ptr<Job>& job);

  const Clock& clock_;
  ServiceStore store_;
  Notifier notifier_;
  RuleCounters counters_;
  const RunnerContext context_;

  mutable Mutex mutex_;
  // By the name that Assignment and Schedule go by.
  std::map<std::string, std::shared_ptr<Job>> jobs_ ABSL_GUARDED_BY(mutex_);
  int64_t wakes_at_ ABSL_GUARDED_BY(mutex_) = 0;
  bool is_stopping_ ABSL_GUARDED_BY(mutex_) = false;
  CondVar schedule_changed_;
  CondVar group_replaced_;

  // The threads come last, so that they end first.
  Executor workers_;
  std::jthread dispatcher_;
  std::jthread renewer_;
};

}  // namespace silverback::server
