#include "silverback/query/correlation.h"
#include "silverback/server/http/api_routes.h"

namespace silverback::server::api {
namespace {

Status Evaluate(QueryService& queries, ApiCall& call, TimeRange range,
                std::optional<int64_t> step_ms) {
  const Parameters& parameters = call.parameters;
  SB_ASSIGN_OR_RETURN(const std::string expression, parameters.RequiredText("query"));
  std::optional<int64_t> lookback_ms;
  if (parameters.Text("lookback_delta") != "0") {
    SB_ASSIGN_OR_RETURN(lookback_ms, parameters.Duration("lookback_delta"));
  }
  SB_ASSIGN_OR_RETURN(const size_t limit, parameters.Limit());

  SB_ASSIGN_OR_RETURN(const query::Resolution resolution,
                      query::ParseResolution(parameters.Text("resolution")));
  SB_ASSIGN_OR_RETURN(const QuerySession* session, call.OpenSession(queries));
  const query::promql::Query query{
      expression, range, step_ms, lookback_ms.value_or(session->default_lookback_ms()), resolution};
  SB_ASSIGN_OR_RETURN(query::promql::Result result, session->Evaluate(query));
  call.annotations = std::move(result.annotations);
  Truncate(limit, result.series, call.annotations);
  // The evaluation has reserved the usual size of the reply, but escaped labels take more.
  return AppendResult(call.out, result, range.last, [&] {
    SB_RETURN_IF_ERROR(session->ReserveReply(call.out.size()));
    return session->interrupt()();
  });
}

StatusOr<query::Measure> MeasureNamed(std::string_view name) {
  if (name.empty() || name == "auto") return query::Measure::kByName;
  if (name == "mean") return query::Measure::kMean;
  if (name == "rate") return query::Measure::kRate;
  return Invalid("the parameter measure must be auto, mean or rate");
}

}  // namespace

Status InstantQuery(QueryService& queries, ApiCall& call) {
  SB_ASSIGN_OR_RETURN(const int64_t time, call.parameters.Time("time", queries.NowMs()));
  return Evaluate(queries, call, {time, time}, std::nullopt);
}

Status RangeQuery(QueryService& queries, ApiCall& call) {
  for (const char* name : {"start", "end", "step"}) {
    SB_RETURN_IF_ERROR(call.parameters.RequiredText(name).status());
  }
  SB_ASSIGN_OR_RETURN(const TimeRange range, call.parameters.Range());
  SB_ASSIGN_OR_RETURN(const std::optional<int64_t> step_ms, call.parameters.Duration("step"));
  return Evaluate(queries, call, range, step_ms);
}

Status Correlate(QueryService& queries, ApiCall& call) {
  const Parameters& parameters = call.parameters;
  query::CorrelationSearch search;
  SB_ASSIGN_OR_RETURN(search.target, parameters.RequiredText("query"));
  SB_ASSIGN_OR_RETURN(const std::vector<storage::Selector> selectors, parameters.Selectors());
  if (selectors.size() > 1) return Invalid("the parameter match[] may be given only once here");
  if (!selectors.empty()) search.candidates = selectors[0];
  SB_ASSIGN_OR_RETURN(const int64_t end, parameters.Time("end", queries.NowMs()));
  SB_ASSIGN_OR_RETURN(search.range, parameters.Range(query::HourUpTo(end)));
  SB_ASSIGN_OR_RETURN(search.step_ms, parameters.Duration("step"));
  SB_ASSIGN_OR_RETURN(search.measure, MeasureNamed(parameters.Text("measure")));
  SB_ASSIGN_OR_RETURN(search.limit, parameters.Limit(search.limit));

  SB_ASSIGN_OR_RETURN(const QuerySession* session, call.OpenSession(queries));
  SB_ASSIGN_OR_RETURN(query::Matches matches, session->Correlate(std::move(search)));

  std::string& out = call.out;
  call.annotations = std::move(matches.annotations);
  AppendLabels(out += R"({"target":)", matches.target_key);
  AppendString(out += R"(,"targetExpression":)", matches.target_expression);
  out += fmt::format(R"(,"step":{},"candidates":{},"result":)", query::Seconds(matches.step_ms),
                     matches.candidate_count);
  AppendArray(out, matches.best, [&](const query::Match& match) {
    AppendLabels(out += R"({"metric":)", match.key);
    out += fmt::format(R"(,"correlation":{},"points":{},"measure":"{}")",
                       match.correlation.coefficient, match.correlation.points,
                       match.is_rate ? "rate" : "mean");
    AppendString(out += R"(,"expression":)", match.expression);
    out += '}';
  });
  out += '}';
  return OkStatus();
}

}  // namespace silverback::server::api
