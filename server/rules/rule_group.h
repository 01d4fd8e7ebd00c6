#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "silverback/server/rules/rule_file.h"
#include "silverback/server/rules/rule_inputs.h"
#include "silverback/server/rules/rule_state.h"
#include "silverback/server/rules/rule_store.h"
#include "silverback/server/rules/schedule.h"

namespace silverback::server {

class AlertingRule;
class RecordingRule;
class Rule;

struct RuleOptions {
  bool operator==(const RuleOptions&) const = default;

  TextByName external_labels = {};
  std::string external_url = {};
  // How long it takes after an outage until every series has two fresh samples.
  int64_t warm_up_ms = 0;
  // It has one for each rule of the group, or is empty.
  std::vector<RecordedInput> recorded_inputs = {};
};

// The rules of one group and their state. It has no clock and no thread: the caller says when to
// evaluate. One thread at a time may call the methods that are not const, while any call the
// others.
class RuleGroup {
 public:
  // Fails if an expression or a template does not parse.
  static StatusOr<std::unique_ptr<RuleGroup>> Create(RuleGroupConfig config,
                                                     RuleOptions options = {});
  ~RuleGroup();

  // Evaluates the rules in order, and returns how many failed; StateOf says why. Times must rise
  // from call to call. Samples are written at `time` less the query offset.
  size_t Evaluate(int64_t time, RuleStore& store, const Notify& notify = nullptr);

  const RuleGroupConfig& config() const { return config_; }
  // Takes a position in config().rules.
  RuleState StateOf(size_t rule) const;
  const RuleOptions& options() const { return options_; }
  // Returns how long after an outage fresh samples have reached all the recording rules.
  int64_t RecordingWarmUpMs() const;
  // Whether the last evaluation met an error for which IsOutage holds.
  bool met_outage() const { return met_outage_; }

  // Moves the state of the rules of `old` to those here that have the same name and labels. Returns
  // the keys of the series that its other rules last wrote.
  std::vector<std::string> TakeStateFrom(RuleGroup& old);
  // Returns the keys of the series that the rules last wrote, which then get no stale markers.
  std::vector<std::string> TakeOutputKeys();

  // Says that the series may hold a newer state than this object. Alerting rules then fail until
  // Restore has read it, and only Renew tells of the alerts that they have.
  void Suspend();
  // Suspends the group and drops its state.
  void Forget();
  // Reads the alerts of the suspended rules from their series, and sends them.
  void Restore(int64_t now, const Schedule& schedule, RuleStore& store, RuleHistory& history,
               const Notify& notify);
  // Sends again the firing alerts that evaluations have not sent for so long that Alertmanager
  // would soon take them for resolved.
  void Renew(int64_t now, const Notify& notify) const;

  // Returns the time of the last evaluation since `earliest` that left a recorded sample.
  StatusOr<std::optional<int64_t>> FindLastRecording(int64_t earliest, int64_t now,
                                                     const Schedule& schedule,
                                                     RuleHistory& history) const;
  // Evaluates the recording rules at `times.first`, and at each interval from there to
  // `times.last`, but not those that read their own output. It fails only at an outage.
  Status Fill(TimeRange times, RuleStore& store);

 private:
  RuleGroup(RuleGroupConfig config, RuleOptions options);
  RecordedInput InputOf(size_t rule) const;

  const RuleGroupConfig config_;
  const RuleOptions options_;
  std::vector<std::unique_ptr<Rule>> rules_;
  // These point into `rules_`.
  std::vector<RecordingRule*> recording_rules_;
  std::vector<AlertingRule*> alerting_rules_;
  bool met_outage_ = false;
};

}  // namespace silverback::server
