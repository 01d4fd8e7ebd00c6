#include "silverback/server/rules/rule.h"

#include <chrono>
#include <utility>

#include "silverback/query/labels.h"
#include "silverback/query/promql/parser.h"
#include "silverback/query/promql/printer.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server {

StatusOr<std::vector<query::promql::Series>> SamplesOf(StatusOr<query::promql::Result> result) {
  using query::promql::Type;
  SB_RETURN_IF_ERROR(result.status());
  if (result->type != Type::kInstantVector && result->type != Type::kScalar)
    return Invalid("rule result is not a vector or scalar");
  return std::move(result->series);
}

Status Rule::Prepare() {
  SB_ASSIGN_OR_RETURN(query_, query::promql::InstantQuery::Parse(config_.expression));
  SB_ASSIGN_OR_RETURN(const auto written, query::promql::ParseAsWritten(config_.expression));
  SB_ASSIGN_OR_RETURN(expression_text_,
                      query::promql::Print(written, query::promql::kMaxPrintedBytes));
  return OkStatus();
}

Status Rule::Evaluate(int64_t time, RuleStore& store, const Notify& notify) {
  const auto start = std::chrono::steady_clock::now();
  Status status = Run(time, store, notify);
  const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
  const MutexLock lock(outcome_mutex_);
  outcome_.evaluated_at = time;
  outcome_.evaluation_seconds = taken.count();
  outcome_.status = status;
  return status;
}

RuleState Rule::state() const {
  const MutexLock lock(outcome_mutex_);
  RuleState state = outcome_;
  state.expression = expression_text_;
  return state;
}

void Rule::TakeStateFrom(Rule& old) {
  output_.Adopt(old.output_.TakeKeys());
  RuleState outcome = old.Rule::state();
  const MutexLock lock(outcome_mutex_);
  outcome_ = std::move(outcome);
}

StatusOr<std::vector<query::promql::Series>> Rule::Query(int64_t time, RuleStore& store) const {
  return SamplesOf(store.Evaluate(query_, SampleTime(time)));
}

Status Rule::CheckLimit(size_t count, std::string_view things) const {
  if (group_.limit == 0 || count <= group_.limit) return OkStatus();
  return Error(StatusCode::kResourceExhausted, "exceeded limit of {} with {} {}", group_.limit,
               count, things);
}

Status RecordingRule::Record(int64_t time, RuleStore& store, RuleOutput& output) const {
  SB_ASSIGN_OR_RETURN(std::vector<query::promql::Series> result, Query(time, store));
  SB_RETURN_IF_ERROR(CheckLimit(result.size(), "series"));
  for (query::promql::Series& series : result) {
    series.key = query::WithLabel(series.key, storage::kNameLabel, config().name);
    for (const auto& [name, value] : config().labels)
      series.key = query::WithLabel(series.key, name, value);
  }
  return output.Write(std::move(result), SampleTime(time), store);
}

storage::Selector RecordingRule::OutputSelector() const {
  storage::Selector selector = {
      storage::Matcher::Equal(std::string(storage::kNameLabel), config().name)};
  for (const auto& [name, value] : config().labels)
    selector.push_back(storage::Matcher::Equal(name, value));
  return selector;
}

}  // namespace silverback::server
