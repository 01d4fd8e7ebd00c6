#include "silverback/cli/rules/test_file.h"

#include <algorithm>
#include <charconv>
#include <map>

#include "silverback/base/clock.h"
#include "silverback/base/duration.h"
#include "silverback/base/histogram_notation.h"
#include "silverback/formats/text/time_text.h"
#include "silverback/query/labels.h"
#include "silverback/server/config/config_files.h"

namespace silverback::cli {
namespace {

using server::YamlMap;
using server::YamlNode;

void ReadSeriesKey(YamlMap& map, std::string_view name, std::string& key) {
  std::string text;
  map.Read(name, text);
  const StatusOr<std::string> parsed = query::ParseSeriesKey(text);
  if (!parsed.ok()) map.Fail(name, "'{}': {}", text, MessageOf(parsed.status()));
  key = parsed.value_or("");
}

// Go's longest duration is some days over kLongestDuration, and a test may count up to it.
void ReadEvaluationTime(YamlMap& map, int64_t& ms) {
  constexpr int64_t kDayMs = 24 * kHourMs;
  constexpr int64_t kMostDays = INT64_MAX / 1'000'000 / kDayMs;
  const std::string text = map.Take("eval_time").text();
  uint32_t days = 0;
  const auto [unit, error] = std::from_chars(text.data(), text.data() + text.size(), days);
  if (error == std::errc() && std::string_view(unit) == "d" && days <= kMostDays) {
    ms = days * kDayMs;
  } else {
    map.ReadDuration("eval_time", ms);
  }
}

StatusOr<InputSeries> ParseInputSeries(const YamlNode& node) {
  InputSeries series{node};
  YamlMap map(node, "an input series");
  map.Require("series");
  ReadSeriesKey(map, "series", series.key);
  map.Read("values", series.values);
  SB_RETURN_IF_ERROR(map.Finish());
  return series;
}

StatusOr<ExpectedAlert> ParseExpectedAlert(const YamlNode& node, const std::string& alert_name) {
  ExpectedAlert alert;
  server::TextByName labels;
  YamlMap map(node, "an expected alert");
  map.Read("exp_labels", labels);
  map.Read("exp_annotations", alert.annotations);
  SB_RETURN_IF_ERROR(map.Finish());
  labels["alertname"] = alert_name;
  for (const auto& [name, value] : labels)
    alert.labels = query::WithLabel(alert.labels, name, value);
  return alert;
}

StatusOr<AlertCase> ParseAlertCase(const YamlNode& node) {
  AlertCase test{node};
  YamlMap map(node, "a test of an alert");
  ReadEvaluationTime(map, test.elapsed_ms);
  map.Read("alertname", test.name);
  if (test.name.empty()) map.Fail("alertname", "a test of an alert needs an alertname");
  map.ReadEach("exp_alerts", test.alerts,
               [&](const YamlNode& alert) { return ParseExpectedAlert(alert, test.name); });
  SB_RETURN_IF_ERROR(map.Finish());
  return test;
}

StatusOr<KeyedValue> ParseExpectedSample(const YamlNode& node) {
  KeyedValue sample;
  std::string histogram;
  YamlMap map(node, "an expected sample");
  ReadSeriesKey(map, "labels", sample.key);
  map.Read("value", std::get<double>(sample.value));
  map.Read("histogram", histogram);
  SB_RETURN_IF_ERROR(map.Finish());
  if (!histogram.empty()) {
    histogram.erase(histogram.find_last_not_of(" \n") + 1);
    SB_ASSIGN_OR_RETURN(sample.value, node["histogram"].Locate(ParseHistogramNotation(histogram)));
  }
  return sample;
}

StatusOr<ExpressionCase> ParseExpressionCase(const YamlNode& node) {
  ExpressionCase test{node};
  YamlMap map(node, "a test of an expression");
  map.Require("expr");
  map.Read("expr", test.expression);
  ReadEvaluationTime(map, test.elapsed_ms);
  map.ReadEach("exp_samples", test.samples, ParseExpectedSample);
  SB_RETURN_IF_ERROR(map.Finish());
  return test;
}

StatusOr<RuleTest> ParseRuleTest(const YamlNode& node, int64_t evaluation_interval_ms) {
  RuleTest test{node};
  std::string start = "0";
  YamlMap map(node, "a test");
  map.Read("name", test.name);
  map.ReadDuration("interval", test.interval_ms);
  if (test.interval_ms == 0) test.interval_ms = evaluation_interval_ms;
  map.Read("start_timestamp", start);
  std::optional<formats::ParsedTime> time =
      formats::ParseUnixTime(start, formats::TimeUnit::kSeconds);
  if (!time) time = formats::ParseIsoTime(start);
  if (time && time->ms >= -kLongestDuration && time->ms <= kLongestDuration) {
    test.start_ms = time->ms;
  } else {
    map.Fail("start_timestamp", "'{}' is neither Unix seconds nor an RFC 3339 time", start);
  }
  map.Read("external_labels", test.options.external_labels);
  map.Read("external_url", test.options.external_url);
  map.ReadEach("input_series", test.series, ParseInputSeries);
  map.ReadEach("alert_rule_test", test.alert_cases, ParseAlertCase);
  map.ReadEach("promql_expr_test", test.expression_cases, ParseExpressionCase);
  SB_RETURN_IF_ERROR(map.Finish());
  return test;
}

// As in promtool, a group that is not listed ranks with the first that is.
Status OrderGroups(const YamlNode& order, std::vector<server::RuleGroupConfig>& groups) {
  std::map<std::string, size_t> ranks;
  for (const YamlNode& name : order.items()) {
    if (!ranks.emplace(name.text(), ranks.size()).second)
      return name.Invalid("the group {} is repeated in group_eval_order", name.text());
  }
  std::ranges::stable_sort(groups, {},
                           [&](const server::RuleGroupConfig& group) { return ranks[group.name]; });
  return OkStatus();
}

}  // namespace

StatusOr<TestFile> LoadTestFile(const std::string& path) {
  SB_ASSIGN_OR_RETURN(const YamlNode root, YamlNode::ReadFile(path));
  TestFile file;
  std::vector<std::string> patterns;
  YamlMap map(root, "a test file");
  map.Read("rule_files", patterns);
  map.ReadDuration("evaluation_interval", file.evaluation_interval_ms);
  if (file.evaluation_interval_ms == 0) file.evaluation_interval_ms = kMinuteMs;
  map.TakeList("group_eval_order");
  map.Read("fuzzy_compare", file.is_fuzzy);
  map.ReadEach("tests", file.tests, [&](const YamlNode& test) {
    return ParseRuleTest(test, file.evaluation_interval_ms);
  });
  SB_RETURN_IF_ERROR(map.Finish());

  for (const std::string& pattern : patterns) {
    SB_ASSIGN_OR_RETURN(const std::vector<std::string> matches,
                        server::ExpandFilePattern(server::ResolvePath(path, pattern)));
    if (matches.empty()) {
      file.warnings.push_back(
          fmt::format("{}: warning: no file matches {}", root["rule_files"].location(), pattern));
    }
    for (const std::string& match : matches) {
      SB_ASSIGN_OR_RETURN(const auto groups,
                          server::LoadRuleFile(match, {file.evaluation_interval_ms}));
      file.groups.insert(file.groups.end(), groups.begin(), groups.end());
    }
  }
  SB_RETURN_IF_ERROR(OrderGroups(root["group_eval_order"], file.groups));
  return file;
}

}  // namespace silverback::cli
