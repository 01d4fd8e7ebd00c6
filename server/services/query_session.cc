#include "silverback/server/services/query_session.h"

#include <algorithm>
#include <utility>

#include "silverback/query/promql/parser.h"
#include "silverback/server/data_store.h"
#include "silverback/server/event_log.h"

namespace silverback::server {
namespace {

// A request can shorten the server's timeout, but not lengthen it.
query::Limits LimitsFor(const RequestContext& context, query::Limits limits) {
  if (context.timeout) limits.timeout = std::min(limits.timeout, *context.timeout);
  return limits;
}

void MoveSelectors(query::promql::Expression& expression, std::vector<storage::Selector>& found) {
  if (expression.kind == query::promql::Expression::Kind::kSelector)
    found.push_back(std::move(expression.selector));
  for (query::promql::Expression& operand : expression.operands) MoveSelectors(operand, found);
}

}  // namespace

QuerySession::QuerySession(DataStore& store, const RequestContext& context,
                           const QuerySettings& settings, Executor& helpers)
    : store_(store),
      limits_(LimitsFor(context, settings.limits)),
      lookback_ms_(settings.lookback_ms),
      helpers_(helpers),
      start_(context.start),
      cancellation_(context.interrupt),
      reply_memory_(context.reply_memory),
      budget_(limits_, cancellation_, start_),
      reply_reservation_(budget_, query::kListingAdvice),
      interrupt_(context.timeout ? Interrupt([this] { return budget_.Check(); }) : cancellation_),
      querier_(store.Read(interrupt_, budget_, context.allows_partial)) {}

QuerySession::~QuerySession() {
  if (const Status error = budget_.memory_error(); !error.ok())
    LogTurnedAway(RequestKind::kRead, error).IgnoreError();
}

void QuerySession::HoldUntilSent(uint64_t bytes) const {
  if (reply_memory_ != nullptr) budget_.HandOver(bytes, *reply_memory_);
}

StatusOr<query::promql::Result> QuerySession::Evaluate(const query::promql::Query& query) const {
  return query::promql::Execute(resources(), query, cancellation_);
}

StatusOr<query::Matches> QuerySession::Correlate(query::CorrelationSearch search) const {
  search.lookback_ms = lookback_ms_;
  return query::Correlate(resources(), search, cancellation_);
}

StatusOr<std::unique_ptr<query::SampleStream>> QuerySession::ReadRange(
    const query::RangeRead& query) const {
  return query::RunRangeRead(source(), query, interrupt_, budget_);
}

StatusOr<std::unique_ptr<query::SampleStream>> QuerySession::ReadLastSamples(
    const storage::Selector& selector, TimeRange range, query::SampleKinds kinds) const {
  return query::ReadLastSamples(source(), selector, range, interrupt_, budget_, kinds);
}

StatusOr<std::unique_ptr<query::BlockStream>> QuerySession::ReadBlocks(
    const storage::Selector& selector, TimeRange range, query::SampleKinds kinds,
    std::optional<uint32_t> shard) const {
  SB_ASSIGN_OR_RETURN(
      query::SortedSelection series,
      query::SortedSelection::Open(source(), selector, range, interrupt_, budget_, shard));
  return std::make_unique<query::BlockStream>(source(), std::move(series), range, kinds,
                                              interrupt_);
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

StatusOr<query::Cardinality> QuerySession::RankLabels(storage::SeriesScope scope,
                                                      size_t limit) const {
  query::LabelCounts counts(budget_);
  SB_RETURN_IF_ERROR(querier_->CountLabels(scope, counts));
  return counts.Rank(limit);
}

StatusOr<ExemplarResult> QuerySession::FindExemplars(std::string_view expression,
                                                     TimeRange range) const {
  SB_ASSIGN_OR_RETURN(query::promql::Expression parsed, query::promql::ParseAsWritten(expression));
  std::vector<storage::Selector> selectors;
  MoveSelectors(parsed, selectors);
  query::MemoryReservation memory(budget_, kExemplarAdvice);
  SB_ASSIGN_OR_RETURN(ExemplarResult result,
                      store_.FindExemplars({selectors, range}, budget_, memory));
  SortAndMerge(result.series);
  return result;
}

}  // namespace silverback::server
