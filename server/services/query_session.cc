#include "silverback/server/services/query_session.h"

#include <algorithm>
#include <utility>

#include "silverback/server/data_store.h"

namespace silverback::server {
namespace {

// A request can shorten the server's timeout, but not lengthen it.
query::Limits LimitsFor(const RequestContext& context, query::Limits limits) {
  if (context.timeout) limits.timeout = std::min(limits.timeout, *context.timeout);
  return limits;
}

}  // namespace

QuerySession::QuerySession(DataStore& store, const RequestContext& context,
                           const QuerySettings& settings, Executor& helpers)
    : limits_(LimitsFor(context, settings.limits)),
      lookback_ms_(settings.lookback_ms),
      helpers_(helpers),
      start_(context.start),
      cancellation_(context.interrupt),
      deadline_(limits_, cancellation_, start_),
      interrupt_(context.timeout ? Interrupt([this] { return deadline_.Check(); }) : cancellation_),
      querier_(store.Read(interrupt_, context.allows_partial)) {}

StatusOr<query::promql::Result> QuerySession::Evaluate(const query::promql::Query& query) const {
  return query::promql::Execute(resources(), query, cancellation_);
}

StatusOr<query::Matches> QuerySession::Correlate(query::CorrelationSearch search) const {
  search.lookback_ms = lookback_ms_;
  return query::Correlate(resources(), search, cancellation_);
}

StatusOr<std::unique_ptr<query::SampleStream>> QuerySession::ReadRange(
    const query::RangeRead& query) const {
  return query::RunRangeRead(source(), query, interrupt_);
}

StatusOr<std::unique_ptr<query::SampleStream>> QuerySession::ReadLastSamples(
    const storage::Selector& selector, TimeRange range) const {
  return query::ReadLastSamples(source(), selector, range, interrupt_);
}

StatusOr<std::vector<std::string>> QuerySession::List(query::Listed what, std::string_view label,
                                                      query::Listing listing) const {
  listing.interrupt = interrupt_;
  return querier_->List(what, label, listing);
}

StatusOr<std::optional<TimeRange>> QuerySession::FindExtent(
    std::span<const storage::Selector> selectors) const {
  return querier_->FindExtent(selectors);
}

StatusOr<query::Cardinality> QuerySession::RankLabels(size_t limit) const {
  SB_ASSIGN_OR_RETURN(const query::LabelCounts counts, querier_->CountLabels());
  return query::RankLabels(counts, limit);
}

}  // namespace silverback::server
