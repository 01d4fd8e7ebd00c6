#include "silverback/server/grpc/conversions.h"
#include "silverback/server/grpc/handlers.h"
#include "silverback/server/grpc/sample_packer.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server::rpc {
namespace {

// Fills a response from `cursor` on, and moves the cursor.
void PackExemplars(const ExemplarList& list, ExemplarCursor& cursor,
                   v1::QueryExemplarsResponse& response) {
  for (size_t bytes = 0; cursor.series < list.size() && bytes < kResponseBytes;) {
    const auto& [key, exemplars] = list[cursor.series];
    v1::SeriesExemplars& series = *response.add_series();
    KeyToProto(key, *series.mutable_series());
    bytes += key.size();
    do {
      const Exemplar& exemplar = exemplars[cursor.exemplar++];
      v1::Exemplar& message = *series.add_exemplars();
      message.set_time_ms(exemplar.time);
      message.set_value(exemplar.value);
      for (const auto [name, value] : storage::LabelRange(exemplar.labels))
        (*message.mutable_labels())[std::string(name)] = value;
      bytes += exemplar.bytes();
    } while (cursor.exemplar < exemplars.size() && bytes < kResponseBytes);
    if (cursor.exemplar == exemplars.size()) cursor = {cursor.series + 1, 0};
  }
}

}  // namespace

StatusOr<Producer<v1::QueryExemplarsResponse>> QueryExemplars(
    QueryService& queries, const RequestContext& context,
    const v1::QueryExemplarsRequest& request) {
  if (request.expression().empty()) return Invalid("expression is required");
  SB_ASSIGN_OR_RETURN(const TimeRange range, RangeFromProto(request.range()));
  SB_ASSIGN_OR_RETURN(const auto session, queries.Open(context));
  SB_ASSIGN_OR_RETURN(ExemplarResult found, session->FindExemplars(request.expression(), range));
  size_t bytes = kResponseBytes;
  for (const SeriesExemplars& series : found.series) bytes += series.bytes();
  session->HoldUntilSent(bytes);
  return [result = std::make_shared<ExemplarResult>(std::move(found)), cursor = ExemplarCursor()](
             v1::QueryExemplarsResponse& response) mutable -> StatusOr<bool> {
    for (const std::string& text : std::exchange(result->warnings, {})) response.add_warnings(text);
    PackExemplars(result->series, cursor, response);
    return response.series_size() > 0 || response.warnings_size() > 0;
  };
}

}  // namespace silverback::server::rpc
