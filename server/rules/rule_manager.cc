#include "silverback/server/rules/rule_manager.h"

#include <algorithm>
#include <chrono>
#include <iterator>
#include <optional>
#include <tuple>
#include <utility>

#include "silverback/base/periodic.h"

namespace silverback::server {
namespace {

// A slow group holds a thread, and in a cluster the threads mostly wait.
constexpr size_t kFewestRuleThreads = 8;
constexpr int64_t kHandoverMs = 2 * kSecondMs;
constexpr std::chrono::seconds kRenewalPeriod{10};
// A stop waits for a reload, so a reload must not wait out a slow evaluation.
constexpr std::chrono::seconds kLongestReloadWait{2};

// Data that is not scraped here is taken to come about as often as rules are evaluated.
int64_t WarmUpMs(const PrometheusConfig& config) {
  int64_t longest = 2 * config.global.evaluation_interval_ms;
  for (const ScrapeConfig& job : config.scrape_configs)
    longest = std::max(longest, 2 * job.scrape_interval_ms + job.scrape_timeout_ms);
  return longest;
}

std::map<std::string, std::shared_ptr<RuleGroup>> NameGroups(const RuleGroups& groups) {
  std::map<std::string, std::shared_ptr<RuleGroup>> named;
  for (const std::shared_ptr<RuleGroup>& group : groups) {
    std::string name = ScheduledNameOf(group->config());
    while (!named.try_emplace(name, group).second) name += ';';
  }
  return named;
}

}  // namespace

StatusOr<RuleGroups> LoadRuleGroups(const PrometheusConfig& config,
                                    const std::string& external_url) {
  RuleOptions options{.external_url = external_url, .warm_up_ms = WarmUpMs(config)};
  for (const auto& [name, value] : config.global.external_labels)
    options.external_labels.emplace(name, value);
  const RuleGroupDefaults defaults{config.global.evaluation_interval_ms,
                                   config.global.rule_query_offset_ms};
  std::vector<RuleGroupConfig> configs;
  for (const std::string& path : config.rule_files) {
    SB_ASSIGN_OR_RETURN(std::vector<RuleGroupConfig> in_file, LoadRuleFile(path, defaults));
    std::ranges::move(in_file, std::back_inserter(configs));
  }
  std::vector<std::vector<RecordedInput>> inputs = FindRecordedInputs(configs);
  RuleGroups groups;
  for (size_t i = 0; i < configs.size(); ++i) {
    options.recorded_inputs = std::move(inputs[i]);
    SB_ASSIGN_OR_RETURN(groups.emplace_back(), RuleGroup::Create(std::move(configs[i]), options));
  }
  return groups;
}

RuleManager::RuleManager(const Settings& settings, std::string external_url, IngestService& ingest,
                         const Lifecycle& lifecycle, const Clock& clock,
                         const Assignment& assignment)
    : clock_(clock),
      store_(settings, ingest, lifecycle, clock),
      notifier_(std::move(external_url)),
      context_{clock,
               assignment,
               store_,
               store_,
               [this](const std::vector<Notification>& alerts) { notifier_.Send(alerts); },
               counters_,
               lifecycle.is_in_cluster() ? kHandoverMs : 0},
      workers_(std::max(kFewestRuleThreads, CoreCount())),
      dispatcher_([this] { Dispatch(); }),
      renewer_(RunPeriodically(kRenewalPeriod, [this] {
        for (const GroupRunner::Snapshot& snapshot : groups())
          snapshot.group->Renew(clock_.NowMs(), context_.notify);
      })) {}

RuleManager::~RuleManager() {
  store_.Cancel();
  const MutexLock lock(mutex_);
  is_stopping_ = true;
  schedule_changed_.NotifyOne();
}

void RuleManager::Apply(const PrometheusConfig& config, const RuleGroups& groups) {
  notifier_.Apply(config.alerting, config.global.external_labels);
  auto named = NameGroups(groups);
  const MutexLock lock(mutex_);
  for (const auto& [name, job] : jobs_) named.try_emplace(name, nullptr);
  for (auto& [name, group] : named) {
    std::shared_ptr<Job>& job = jobs_[name];
    if (job == nullptr) job = std::make_shared<Job>(name, context_);
    const std::shared_ptr<const RuleGroup> old = job->runner.snapshot().group;
    if (old != nullptr && group != nullptr && old->config() == group->config() &&
        old->options() == group->options()) {
      job->replacement.reset();
      continue;
    }
    job->replacement = std::move(group);
    if (!job->is_running) ReplaceGroup(*job);
  }
  const auto deadline = std::chrono::steady_clock::now() + kLongestReloadWait;
  const auto awaits_replacement = [](const auto& entry) {
    return entry.second->replacement.has_value();
  };
  while (std::ranges::any_of(jobs_, awaits_replacement)) {
    if (!group_replaced_.WaitUntil(mutex_, deadline)) return;
  }
}

void RuleManager::ReplaceGroup(Job& job) {
  job.runner.Replace(std::exchange(job.replacement, std::nullopt).value_or(nullptr));
  job.due_at = 0;
  schedule_changed_.NotifyOne();
}

std::vector<GroupRunner::Snapshot> RuleManager::groups() const {
  std::vector<GroupRunner::Snapshot> all;
  {
    const MutexLock lock(mutex_);
    for (const auto& [name, job] : jobs_) all.push_back(job->runner.snapshot());
  }
  std::erase_if(all, [](const GroupRunner::Snapshot& one) { return one.group == nullptr; });
  std::ranges::sort(all, {}, [](const GroupRunner::Snapshot& one) {
    return std::tie(one.group->config().file, one.group->config().name);
  });
  return all;
}

void RuleManager::Dispatch() {
  // The wall clock may be set meanwhile.
  constexpr int64_t kLongestSleepMs = 5 * kSecondMs;
  const MutexLock lock(mutex_);
  while (!is_stopping_) {
    const int64_t now = clock_.NowMs();
    wakes_at_ = now + kLongestSleepMs;
    for (const auto& entry : jobs_) {
      Job& job = *entry.second;
      if (job.is_running) continue;
      if (job.due_at > now) {
        wakes_at_ = std::min(wakes_at_, job.due_at);
        continue;
      }
      job.is_running = true;
      workers_.Post([this, entry] { RunJob(entry.first, entry.second); });
    }
    schedule_changed_.WaitUntil(
        mutex_, std::chrono::steady_clock::now() + std::chrono::milliseconds(wakes_at_ - now));
  }
}

void RuleManager::RunJob(const std::string& name, const std::shared_ptr<Job>& job) {
  const std::optional<int64_t> due_at = job->runner.Run();
  const MutexLock lock(mutex_);
  job->is_running = false;
  job->due_at = due_at.value_or(kMaxTime);
  if (job->replacement) {
    ReplaceGroup(*job);
    group_replaced_.NotifyAll();
  } else if (!due_at) {
    jobs_.erase(name);
  } else if (*due_at < wakes_at_) {
    schedule_changed_.NotifyOne();
  }
}

}  // namespace silverback::server
