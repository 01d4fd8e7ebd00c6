// Prometheus's rule files.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/status.h"

namespace silverback::server {

// Labels or annotations, by name.
using TextByName = std::map<std::string, std::string>;

struct RuleConfig {
  enum class Kind : uint8_t { kRecording, kAlerting };

  bool operator==(const RuleConfig&) const = default;

  Kind kind = Kind::kRecording;
  std::string name = {};  // The value of `record` or `alert`.
  std::string expression = {};
  int64_t for_ms = 0;
  int64_t keep_firing_for_ms = 0;
  // These include the group's labels, unless the rule has its own of the same name.
  TextByName labels = {};
  TextByName annotations = {};
};

struct RuleGroupConfig {
  bool operator==(const RuleGroupConfig&) const = default;

  std::string file = {};
  std::string name = {};
  int64_t interval_ms = 60'000;  // It is positive.
  int64_t query_offset_ms = 0;
  // The most series or alerts that one rule may give. Zero is no limit.
  uint64_t limit = 0;
  std::vector<RuleConfig> rules = {};
};

// Returns the name by which a group is scheduled and assigned to a node. It leaves out the file's
// folder, in which nodes and commands may differ.
std::string ScheduledNameOf(const RuleGroupConfig& group);

// What a group gets if it does not set its own.
struct RuleGroupDefaults {
  int64_t interval_ms = 60'000;
  int64_t query_offset_ms = 0;
};

// Checks all that Prometheus does, expressions and templates included. An error names the file and
// the line.
StatusOr<std::vector<RuleGroupConfig>> LoadRuleFile(const std::string& path,
                                                    const RuleGroupDefaults& defaults = {});
// The same for a file's contents.
StatusOr<std::vector<RuleGroupConfig>> ParseRuleFile(std::string_view text, const std::string& path,
                                                     const RuleGroupDefaults& defaults = {});

}  // namespace silverback::server
