#include <algorithm>

#include "silverback/query/cardinality.h"
#include "silverback/query/series_listing.h"
#include "silverback/server/http/api_routes.h"
#include "silverback/server/version.h"

namespace silverback::server::api {
namespace {

// Clients choose their features by this version, so it is that of the Prometheus whose API we
// serve.
constexpr std::string_view kApiVersion = "3.14.0";

Status AnswerListing(QueryService& queries, ApiCall& call, query::Listed what,
                     std::string_view label = "") {
  query::Listing listing;
  SB_ASSIGN_OR_RETURN(std::vector<storage::Selector> selectors, call.parameters.Selectors());
  if (!selectors.empty()) listing.selectors = std::move(selectors);
  SB_ASSIGN_OR_RETURN(listing.range, call.parameters.Range());
  SB_ASSIGN_OR_RETURN(const size_t limit, call.parameters.Limit());
  // Asking for one more entry shows whether the limit cut any.
  listing.limit = std::max(limit, limit + 1);
  SB_ASSIGN_OR_RETURN(const QuerySession* session, call.OpenSession(queries));
  SB_ASSIGN_OR_RETURN(std::vector<std::string> entries,
                      session->List(what, label, std::move(listing)));
  const auto append = what == query::Listed::kSeries ? AppendLabels : AppendString;
  Truncate(limit, entries, call.annotations);
  // An entry's JSON is about as long as the entry, unless it needs escapes. Reserving the string
  // spares the copies that growing would make.
  constexpr size_t kPunctuationBytes = 3;
  constexpr size_t kEnvelopeBytes = 4096;
  size_t bytes = 0;
  for (const std::string& entry : entries) bytes += entry.size() + kPunctuationBytes;
  SB_RETURN_IF_ERROR(session->ReserveReply(2 * bytes));
  call.out.reserve(bytes + kEnvelopeBytes);
  Status status;
  AppendArray(call.out, entries, [&](const std::string& entry) {
    if (!status.ok()) return;
    append(call.out, entry);
    status = session->ReserveReply(bytes + call.out.size());
  });
  return status;
}

Status Constant(ApiCall& call, std::string_view json) {
  call.out += json;
  return OkStatus();
}

}  // namespace

Status Series(QueryService& queries, ApiCall& call) {
  SB_RETURN_IF_ERROR(call.parameters.RequiredText("match[]").status());
  return AnswerListing(queries, call, query::Listed::kSeries);
}

Status LabelNames(QueryService& queries, ApiCall& call) {
  return AnswerListing(queries, call, query::Listed::kLabelNames);
}

Status LabelValues(QueryService& queries, ApiCall& call) {
  // The path is /api/v1/label/NAME/values.
  std::string_view encoded = call.request.path;
  encoded = encoded.substr(0, encoded.rfind('/'));
  SB_ASSIGN_OR_RETURN(const std::string name,
                      PercentDecode(encoded.substr(encoded.rfind('/') + 1)));
  return AnswerListing(queries, call, query::Listed::kLabelValues, UnescapeName(name));
}

Status Extent(QueryService& queries, ApiCall& call) {
  SB_RETURN_IF_ERROR(call.parameters.RequiredText("match[]").status());
  SB_ASSIGN_OR_RETURN(const std::vector<storage::Selector> selectors, call.parameters.Selectors());
  SB_ASSIGN_OR_RETURN(const QuerySession* session, call.OpenSession(queries));
  SB_ASSIGN_OR_RETURN(const std::optional<TimeRange> extent, session->FindExtent(selectors));
  if (!extent) return Constant(call, "null");
  call.out += fmt::format(R"({{"firstMs":{},"lastMs":{}}})", extent->first, extent->last);
  return OkStatus();
}

Status DeleteSeries(AdminService& admin, ApiCall& call) {
  SB_RETURN_IF_ERROR(call.parameters.RequiredText("match[]").status());
  SB_ASSIGN_OR_RETURN(const std::vector<storage::Selector> selectors, call.parameters.Selectors());
  // An unset variable in a script must not turn into all of time.
  for (const char* name : {"start", "end"}) {
    if (call.parameters.IsBlank(name)) return Invalid("the parameter {} is empty", name);
  }
  SB_ASSIGN_OR_RETURN(const TimeRange range, call.parameters.Range());
  SB_ASSIGN_OR_RETURN(const auto deletions, admin.Delete(selectors, range));
  for (const storage::Deletion& deletion : deletions) {
    if (deletion.widened_to_ms > 0) call.annotations.AddWarning(deletion.Warning());
  }
  call.out += "null";
  return OkStatus();
}

Status Snapshot(AdminService& admin, ApiCall& call) {
  SB_ASSIGN_OR_RETURN(const std::string path,
                      admin.CreateSnapshot(std::string(call.parameters.Text("name"))));
  AppendString(call.out += R"({"name":)", path.substr(path.rfind('/') + 1));
  call.out += '}';
  return OkStatus();
}

Status TsdbStatus(QueryService& queries, const AdminService& admin, ApiCall& call) {
  SB_ASSIGN_OR_RETURN(const size_t limit, call.parameters.Limit(10));
  SB_ASSIGN_OR_RETURN(const bool is_live, call.parameters.Flag("live"));
  const auto scope = is_live ? storage::SeriesScope::kLive : storage::SeriesScope::kAll;
  SB_ASSIGN_OR_RETURN(const QuerySession* session, call.OpenSession(queries));
  SB_ASSIGN_OR_RETURN(const query::Cardinality found, session->RankLabels(scope, limit));
  SB_ASSIGN_OR_RETURN(const ServerStats server, admin.Stats());
  uint64_t blocks = 0;
  for (const auto& [codec, usage] : server.report.stats.by_codec) blocks += usage.blocks;
  std::string& out = call.out;
  out += fmt::format(R"({{"headStats":{{"numSeries":{},"numLabelPairs":{},"chunkCount":{}}})",
                     found.series, found.label_pairs, blocks);
  for (const auto& [name, ranking] :
       {std::pair("seriesCountByMetricName", &found.series_by_metric_name),
        std::pair("labelValueCountByLabelName", &found.values_by_label_name),
        std::pair("memoryInBytesByLabelName", &found.value_bytes_by_label_name),
        std::pair("seriesCountByLabelValuePair", &found.series_by_label_pair)}) {
    AppendArray(out += fmt::format(R"(,"{}":)", name), *ranking, [&](const auto& entry) {
      AppendString(out += R"({"name":)", entry.name);
      out += fmt::format(R"(,"value":{}}})", entry.count);
    });
  }
  out += '}';
  return OkStatus();
}

// With a member "features", Grafana would take the server for Mimir.
Status BuildInfo(ApiCall& call) {
  return Constant(call, fmt::format(R"({{"version":"{}","revision":"silverback-{}","branch":"",)"
                                    R"("buildUser":"","buildDate":"","goVersion":""}})",
                                    kApiVersion, Version()));
}

Status Metadata(QueryService& queries, ApiCall& call) {
  // On this route, a negative limit means no limit.
  SB_ASSIGN_OR_RETURN(const size_t limit, call.parameters.Text("limit").starts_with('-')
                                              ? SIZE_MAX
                                              : call.parameters.Limit());
  SB_ASSIGN_OR_RETURN(const QuerySession* session, call.OpenSession(queries));
  SB_ASSIGN_OR_RETURN(const MetadataList found,
                      queries.FindMetadata(call.parameters.Text("metric"), limit));
  std::string& out = call.out += '{';
  for (const auto& [name, metadata] : found) {
    AppendString(out += out.back() == '{' ? "" : ",", name);
    AppendString(out += R"(:[{"type":)", metadata.type);
    AppendString(out += R"(,"help":)", metadata.help);
    AppendString(out += R"(,"unit":)", metadata.unit);
    out += "}]";
    SB_RETURN_IF_ERROR(session->ReserveReply(out.size()));
  }
  out += '}';
  return OkStatus();
}

}  // namespace silverback::server::api
