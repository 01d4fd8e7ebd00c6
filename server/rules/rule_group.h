#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "silverback/server/rules/rule_file.h"
#include "silverback/server/rules/rule_state.h"
#include "silverback/server/rules/rule_store.h"

namespace silverback::server {

class Rule;

struct RuleOptions {
  bool operator==(const RuleOptions&) const = default;

  TextByName external_labels = {};
  std::string external_url = {};
  // How long it takes after an outage until every series has two fresh samples.
  int64_t warm_up_ms = 0;
};

// Takes the notifications of one rule, once its state has been written.
using Notify = std::function<void(std::vector<Notification>)>;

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

 private:
  RuleGroup(RuleGroupConfig config, RuleOptions options);

  const RuleGroupConfig config_;
  const RuleOptions options_;
  std::vector<std::unique_ptr<Rule>> rules_;
};

}  // namespace silverback::server
