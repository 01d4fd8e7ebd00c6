// The unit tests of rules, in promtool's format. Each `node` tells where a failure is.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "silverback/query/series_notation.h"
#include "silverback/server/config/yaml_reader.h"
#include "silverback/server/rules/rule_group.h"

namespace silverback::cli {

struct InputSeries {
  server::YamlNode node = {};
  std::string key = {};
  std::string values = {};  // They are expanded only when their test runs.
};

struct ExpectedAlert {
  std::string labels = {};  // They are encoded as a series' key is.
  server::TextByName annotations = {};
};

struct AlertCase {
  server::YamlNode node = {};
  int64_t elapsed_ms = 0;
  std::string name = {};
  std::vector<ExpectedAlert> alerts = {};
};

struct KeyedValue {
  std::string key = {};
  query::SampleValue value = 0.0;
};

struct ExpressionCase {
  server::YamlNode node = {};
  int64_t elapsed_ms = 0;
  std::string expression = {};
  std::vector<KeyedValue> samples = {};
};

struct RuleTest {
  server::YamlNode node = {};
  std::string name = {};
  int64_t start_ms = 0;
  int64_t interval_ms = 0;  // The time between the values of an input series.
  server::RuleOptions options = {};
  std::vector<InputSeries> series = {};
  std::vector<AlertCase> alert_cases = {};
  std::vector<ExpressionCase> expression_cases = {};
};

struct TestFile {
  // They are in the order of their evaluation.
  std::vector<server::RuleGroupConfig> groups;
  int64_t evaluation_interval_ms = 0;
  bool is_fuzzy = false;  // A float may be off by its last bit.
  std::vector<RuleTest> tests;
  std::vector<std::string> warnings;
};

// Loads the rule files too.
StatusOr<TestFile> LoadTestFile(const std::string& path);

}  // namespace silverback::cli
