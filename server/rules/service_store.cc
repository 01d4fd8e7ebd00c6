#include "silverback/server/rules/service_store.h"

#include <utility>

#include "silverback/query/scan/series_reader.h"

namespace silverback::server {
namespace {

// A query service takes a quarter of the limit that it is told.
Settings WithHalfTheMemory(Settings settings) {
  settings.storage.memory.limit /= 2;
  return settings;
}

Status CheckWholeAndFresh(const QuerySession& session) {
  const ReadWarnings warnings = session.warnings();
  return warnings.messages.empty() ? OkStatus() : absl::UnavailableError(warnings.messages[0]);
}

}  // namespace

ServiceStore::ServiceStore(const Settings& settings, IngestService& ingest,
                           const Lifecycle& lifecycle, const Clock& clock)
    : ingest_(ingest), queries_(WithHalfTheMemory(settings), lifecycle, clock) {}

StatusOr<std::shared_ptr<const QuerySession>> ServiceStore::Open() {
  return queries_.Open({.interrupt = [this] {
    return is_cancelled_ ? absl::CancelledError("the server is stopping") : OkStatus();
  }});
}

StatusOr<query::promql::Result> ServiceStore::Evaluate(const query::promql::InstantQuery& query,
                                                       int64_t time) {
  SB_ASSIGN_OR_RETURN(const auto session, Open());
  query::Execution execution = session->NewExecution();
  SB_ASSIGN_OR_RETURN(query::promql::Result result,
                      query.Evaluate(execution, time, session->default_lookback_ms()));
  SB_RETURN_IF_ERROR(CheckWholeAndFresh(*session));
  return result;
}

Status ServiceStore::Write(storage::WriteBatch& batch) {
  ParsedRequest parsed;
  ingest_.Prepare(parsed);
  std::swap(parsed.batch, batch);
  SB_RETURN_IF_ERROR(ingest_.Write(RequestContext(), parsed).status());
  if (parsed.batch.refusals.total() == 0) return OkStatus();
  return Invalid("samples were refused: {}", DescribeRefusals(parsed.batch.refusals));
}

StatusOr<std::vector<query::promql::Series>> ServiceStore::ReadSamples(
    const storage::Selector& selector, TimeRange range) {
  SB_ASSIGN_OR_RETURN(const auto session, Open());
  query::Execution execution = session->NewExecution();
  SB_ASSIGN_OR_RETURN(std::vector<storage::SeriesRef> selected, execution.Select(selector, range));
  query::SeriesReader reader(session->source(), session->interrupt());
  std::vector<query::promql::Series> all;
  for (auto& [locator, key] : selected) {
    SB_RETURN_IF_ERROR(reader.OpenRaw(locator, range));
    Samples samples;
    while (true) {
      SB_ASSIGN_OR_RETURN(const SampleSpan more, reader.Next());
      if (more.empty()) break;
      SB_RETURN_IF_ERROR(execution.ReserveMemory(2 * more.size() * sizeof(Sample)));
      samples.Add(more);
    }
    if (!samples.empty()) all.push_back({std::move(key), std::move(samples)});
  }
  SB_RETURN_IF_ERROR(CheckWholeAndFresh(*session));
  return all;
}

StatusOr<std::vector<RuleHistory::LastSample>> ServiceStore::ReadLastSamples(
    const storage::Selector& selector, TimeRange range) {
  SB_ASSIGN_OR_RETURN(const auto session, Open());
  query::Execution execution = session->NewExecution();
  SB_ASSIGN_OR_RETURN(std::vector<storage::SeriesRef> selected, execution.Select(selector, range));
  query::SeriesReader reader(session->source(), session->interrupt());
  std::vector<LastSample> all;
  for (auto& [locator, key] : selected) {
    SB_RETURN_IF_ERROR(reader.Open(locator, {range}));
    SB_ASSIGN_OR_RETURN(const MixedSpan last, reader.LastMixed(range));
    if (last.empty()) continue;
    const auto times = last.floats.empty() ? last.histograms.times : last.floats.times;
    all.push_back({std::move(key), times.back()});
  }
  SB_RETURN_IF_ERROR(CheckWholeAndFresh(*session));
  return all;
}

}  // namespace silverback::server
