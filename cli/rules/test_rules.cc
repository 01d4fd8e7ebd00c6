#include <algorithm>
#include <cmath>
#include <map>
#include <tuple>

#include "silverback/base/duration.h"
#include "silverback/base/logging.h"
#include "silverback/cli/console.h"
#include "silverback/cli/rules/commands.h"
#include "silverback/cli/rules/temporary_store.h"
#include "silverback/cli/rules/test_file.h"
#include "silverback/query/number_text.h"
#include "silverback/query/promql/histogram_text.h"
#include "silverback/query/promql/printer.h"
#include "silverback/server/relabel/label_set.h"
#include "silverback/server/rules/subquery_step.h"

namespace silverback::cli {
namespace {

// These apply to each test.
constexpr size_t kMaxInputValues = 5'000'000;
constexpr int64_t kMaxTestEvaluations = 1'000'000;

std::string DescribeForTest(const ExpectedAlert& alert) {
  std::string text = server::LabelSet::FromKey(alert.labels).ToString();
  for (const auto& [name, value] : alert.annotations)
    text += fmt::format("\n      {}: {}", name, query::promql::QuotedString(value));
  return text;
}

std::string DescribeForTest(const KeyedValue& sample) {
  const auto* const histogram = std::get_if<FloatHistogram>(&sample.value);
  return fmt::format("{} {}", server::LabelSet::FromKey(sample.key).ToString(),
                     histogram == nullptr ? query::FormatGenerally(std::get<double>(sample.value))
                                          : fmt::format("{} of schema {}",
                                                        query::promql::FormatHistogram(*histogram),
                                                        histogram->layout->schema));
}

template <typename Item>
std::string DescribeDifference(const std::vector<Item>& expected, const std::vector<Item>& found) {
  const auto list = [](const std::vector<Item>& items) {
    std::string text = items.empty() ? " nothing" : "";
    for (const Item& item : items) text += "\n    " + DescribeForTest(item);
    return text;
  };
  return fmt::format("\n  expected:{}\n  got:{}", list(expected), list(found));
}

bool AreSameValues(const query::SampleValue& a, const query::SampleValue& b, bool is_fuzzy) {
  if (a.index() != b.index()) return false;
  if (const auto* const histogram = std::get_if<FloatHistogram>(&a))
    return histogram->Equals(std::get<FloatHistogram>(b));
  const double x = std::get<double>(a);
  const double y = std::get<double>(b);
  return (is_fuzzy ? std::nextafter(x, y) : x) == y || (std::isnan(x) && std::isnan(y));
}

// Runs one test on a database of its own.
class TestRun {
 public:
  TestRun(const TestFile& file, const RuleTest& test) : file_(file), test_(test) {}

  // Returns a message for each failure.
  std::vector<std::string> Run() && {
    if (const Status status = EvaluateRules(); !status.ok()) {
      failures_.emplace_back(MessageOf(status));
    } else {
      for (const ExpressionCase& expected : test_.expression_cases) CheckExpression(expected);
    }
    return std::move(failures_);
  }

 private:
  struct Input {
    server::YamlNode node;
    std::vector<query::PlacedValue> values;
    size_t next = 0;
  };

  Status Prepare() {
    size_t room = kMaxInputValues;
    for (const InputSeries& series : test_.series) {
      SB_ASSIGN_OR_RETURN(
          std::vector<query::PlacedValue> values,
          series.node["values"].Locate(query::ParseSeriesValues(series.values, room)));
      room -= values.size();
      inputs_[series.key] = {series.node, std::move(values)};
    }
    for (const server::RuleGroupConfig& group : file_.groups) {
      SB_ASSIGN_OR_RETURN(groups_.emplace_back(), server::RuleGroup::Create(group, test_.options));
    }
    SB_ASSIGN_OR_RETURN(store_, TemporaryStore::Create());
    return OkStatus();
  }

  // As in promtool, every group runs at the file's interval, and input arrives just before it does.
  Status EvaluateRules() {
    int64_t end = 0;
    for (const AlertCase& one : test_.alert_cases) end = std::max(end, one.elapsed_ms);
    for (const ExpressionCase& one : test_.expression_cases) end = std::max(end, one.elapsed_ms);
    const int64_t interval = file_.evaluation_interval_ms;
    if (end / interval > kMaxTestEvaluations)
      return test_.node.Invalid("the test needs over {} evaluations", kMaxTestEvaluations);
    SB_RETURN_IF_ERROR(Prepare());
    for (int64_t elapsed = 0; elapsed <= end; elapsed += interval) {
      for (auto& [key, input] : inputs_)
        SB_RETURN_IF_ERROR(input.node.Locate(WriteInput(key, input, elapsed)));
      for (const std::unique_ptr<server::RuleGroup>& group : groups_) {
        if (group->Evaluate(test_.start_ms + elapsed, *store_) > 0)
          return FailureOf(*group, elapsed);
      }
      for (const AlertCase& expected : test_.alert_cases) {
        if (expected.elapsed_ms / interval == elapsed / interval) CheckAlerts(expected);
      }
    }
    return OkStatus();
  }

  Status WriteInput(const std::string& key, Input& input, int64_t elapsed) {
    storage::WriteBatch batch;
    for (; input.next < input.values.size(); ++input.next) {
      const auto& [position, value] = input.values[input.next];
      if (position > elapsed / test_.interval_ms) break;
      const int64_t time = test_.start_ms + position * test_.interval_ms;
      if (const auto* const histogram = std::get_if<FloatHistogram>(&value)) {
        Histograms column;
        histogram->AppendTo(column);
        SB_RETURN_IF_ERROR(Validate(column[0]));
        batch.AddHistogram(time, column[0]);
        batch.EndHistogramRun(key);
      } else {
        batch.samples.Add(time, std::get<double>(value));
        batch.EndRun(key);
      }
    }
    return batch.runs.empty() ? OkStatus() : store_->Write(batch);
  }

  Status FailureOf(const server::RuleGroup& group, int64_t elapsed) const {
    const server::RuleGroupConfig& config = group.config();
    size_t rule = 0;
    while (group.StateOf(rule).status.ok()) ++rule;
    return test_.node.Invalid("{}the rule {} of {} failed at {}: {}", Heading(),
                              config.rules[rule].name, config.file, FormatDuration(elapsed),
                              MessageOf(group.StateOf(rule).status));
  }

  void CheckAlerts(const AlertCase& test) {
    std::vector<ExpectedAlert> found;
    std::string hint;
    bool has_rule = false;
    for (const std::unique_ptr<server::RuleGroup>& group : groups_) {
      for (size_t i = 0; i < group->config().rules.size(); ++i) {
        if (group->config().rules[i].name != test.name) continue;
        has_rule = true;
        for (const server::Alert& alert : group->StateOf(i).alerts) {
          if (alert.is_firing()) {
            found.push_back({alert.labels, alert.annotations});
          } else {
            hint += fmt::format("\n  pending since {}: {}",
                                FormatDuration(alert.active_at - test_.start_ms),
                                server::LabelSet::FromKey(alert.labels).ToString());
          }
        }
      }
    }
    if (!has_rule) hint = "\n  no rule has that name";
    std::vector<ExpectedAlert> expected = test.alerts;
    const auto fields = [](const ExpectedAlert& one) {
      return std::tie(one.labels, one.annotations);
    };
    std::ranges::sort(expected, {}, fields);
    std::ranges::sort(found, {}, fields);
    if (std::ranges::equal(expected, found, {}, fields, fields)) return;
    Fail(test.node, "the alert " + test.name, test.elapsed_ms,
         DescribeDifference(expected, found) + hint);
  }

  StatusOr<std::vector<KeyedValue>> SamplesAt(const std::string& expression, int64_t elapsed) {
    SB_ASSIGN_OR_RETURN(const std::string with_steps,
                        server::WithSubqueryStep(expression, file_.evaluation_interval_ms));
    SB_ASSIGN_OR_RETURN(const auto parsed, query::promql::InstantQuery::Parse(with_steps));
    SB_ASSIGN_OR_RETURN(const query::promql::Result result,
                        store_->Evaluate(parsed, test_.start_ms + elapsed));
    using query::promql::Type;
    if (result.type != Type::kInstantVector && result.type != Type::kScalar)
      return Invalid("it is {}, not an instant vector or a scalar", NameOf(result.type));
    std::vector<KeyedValue> samples;
    for (const query::promql::Series& series : result.series) {
      KeyedValue& sample = samples.emplace_back(KeyedValue{series.key});
      if (series.samples.empty()) {
        sample.value.emplace<FloatHistogram>().Assign(series.span().histograms, 0);
      } else {
        sample.value = series.samples.values[0];
      }
    }
    return samples;
  }

  void CheckExpression(const ExpressionCase& test) {
    StatusOr<std::vector<KeyedValue>> found = SamplesAt(test.expression, test.elapsed_ms);
    if (!found.ok()) {
      Fail(test.node, test.expression, test.elapsed_ms,
           fmt::format(" {}", MessageOf(found.status())));
      return;
    }
    std::vector<KeyedValue> expected = test.samples;
    std::ranges::sort(expected, {}, &KeyedValue::key);
    std::ranges::sort(*found, {}, &KeyedValue::key);
    const auto are_same = [&](const KeyedValue& a, const KeyedValue& b) {
      return a.key == b.key && AreSameValues(a.value, b.value, file_.is_fuzzy);
    };
    if (!std::ranges::equal(expected, *found, are_same))
      Fail(test.node, test.expression, test.elapsed_ms, DescribeDifference(expected, *found));
  }

  std::string Heading() const { return test_.name.empty() ? "" : test_.name + ": "; }

  void Fail(const server::YamlNode& node, std::string_view subject, int64_t elapsed,
            std::string_view details) {
    failures_.push_back(fmt::format("{}: {}{} at {}:{}", node.location(), Heading(), subject,
                                    FormatDuration(elapsed), details));
  }

  const TestFile& file_;
  const RuleTest& test_;
  std::map<std::string, Input> inputs_;
  std::vector<std::unique_ptr<server::RuleGroup>> groups_;
  std::unique_ptr<TemporaryStore> store_;
  std::vector<std::string> failures_;
};

// Returns whether all of its tests passed.
bool RunTestFile(const std::string& path) {
  const StatusOr<TestFile> file = LoadTestFile(path);
  if (!file.ok()) {
    fmt::print(stderr, "{}\n", MessageOf(file.status()));
    fmt::print("{}: FAILED to load\n", path);
    return false;
  }
  for (const std::string& warning : file->warnings) fmt::print(stderr, "{}\n", warning);
  int64_t failed = 0;
  for (const RuleTest& test : file->tests) {
    const std::vector<std::string> failures = TestRun(*file, test).Run();
    for (const std::string& failure : failures) fmt::print(stderr, "{}\n", failure);
    if (!failures.empty()) ++failed;
  }
  fmt::print("{}: {} {}\n", path, failed == 0 ? "ok," : fmt::format("FAILED {} of", failed),
             FormatCount(std::ssize(file->tests), "test", "tests"));
  return failed == 0;
}

}  // namespace

int TestRules(const std::vector<std::string>& files) {
  SetUpLogging("error");
  int exit_code = kExitOk;
  for (const std::string& path : files) {
    if (!RunTestFile(path)) exit_code = kExitFailure;
  }
  return exit_code;
}

}  // namespace silverback::cli
