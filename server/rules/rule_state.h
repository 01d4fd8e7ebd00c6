// What can be seen of rules and alerts from outside.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "silverback/base/status.h"
#include "silverback/server/rules/rule_file.h"

namespace silverback::server {

// It is pending, then firing, then resolved. Times are those of evaluations, in milliseconds.
struct Alert {
  bool is_firing() const { return fired_at && !resolved_at; }

  // They are encoded as a series' key is, with `alertname` and no metric name.
  std::string labels = {};
  TextByName annotations = {};
  double value = 0;
  int64_t active_at = 0;
  std::optional<int64_t> fired_at = std::nullopt;
  // The first evaluation that missed it, while `keep_firing_for` keeps it firing.
  std::optional<int64_t> keep_firing_since = std::nullopt;
  std::optional<int64_t> resolved_at = std::nullopt;
};

// An alert as Alertmanager is told of it.
struct Notification {
  std::string labels;
  TextByName annotations;
  int64_t starts_at = 0;
  int64_t ends_at = 0;
  std::string expression;
};

// Takes the notifications of one rule, once its state has been written. It must not block.
using Notify = std::function<void(std::vector<Notification>)>;

struct RuleState {
  // The expression in its canonical form, on one line.
  std::string expression = {};
  // It is unset until the rule has been evaluated.
  std::optional<int64_t> evaluated_at = std::nullopt;
  double evaluation_seconds = 0;
  // The outcome of the last evaluation.
  Status status = {};
  // Those that are pending or firing, sorted by their labels.
  std::vector<Alert> alerts = {};
};

}  // namespace silverback::server
