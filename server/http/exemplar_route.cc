#include "silverback/server/http/api_routes.h"
#include "silverback/server/http/point_writer.h"

namespace silverback::server::api {

Status Exemplars(QueryService& queries, ApiCall& call) {
  SB_ASSIGN_OR_RETURN(const std::string expression, call.parameters.RequiredText("query"));
  SB_ASSIGN_OR_RETURN(const TimeRange range, call.parameters.Range());
  SB_ASSIGN_OR_RETURN(const QuerySession* session, call.OpenSession(queries));
  SB_ASSIGN_OR_RETURN(const ExemplarResult result, session->FindExemplars(expression, range));
  call.annotations.warnings.insert(result.warnings.begin(), result.warnings.end());
  size_t result_bytes = 0;
  for (const SeriesExemplars& series : result.series) result_bytes += series.bytes();
  std::string& out = call.out;
  Status status;
  AppendArray(out, result.series, [&](const SeriesExemplars& series) {
    if (!status.ok()) return;
    AppendLabels(out += R"({"seriesLabels":)", series.key);
    AppendArray(out += R"(,"exemplars":)", series.exemplars, [&](const Exemplar& exemplar) {
      if (!status.ok()) return;
      AppendLabels(out += R"({"labels":)", exemplar.labels);
      AppendValue(out += R"(,"value":")", exemplar.value);
      AppendSeconds(out += R"(","timestamp":)", exemplar.time);
      out += '}';
      status = session->ReserveReply(result_bytes + out.size());
    });
    out += '}';
  });
  return status;
}

}  // namespace silverback::server::api
