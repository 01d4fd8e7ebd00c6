#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/query/correlation.h"
#include "silverback/query/promql/engine.h"
#include "silverback/query/range_read.h"
#include "silverback/server/auxiliary/exemplar.h"
#include "silverback/server/config/settings.h"
#include "silverback/server/querier.h"
#include "silverback/server/services/request_context.h"

namespace silverback::server {

class DataStore;

// The reads of one request, under its context and the server's limits. They see every write that
// was acknowledged before the first of them, or else warnings() says why not. They and the
// reply share one memory budget. Thread-safe.
class QuerySession {
 public:
  // Callers get a session from QueryService::Open. `store` and `helpers` must outlive it.
  QuerySession(DataStore& store, const RequestContext& context, const QuerySettings& settings,
               Executor& helpers);
  // Logs the request if it was refused memory.
  ~QuerySession();

  // Evaluations are also held to --query-timeout and --query-max-samples.
  StatusOr<query::promql::Result> Evaluate(const query::promql::Query& query) const;
  StatusOr<query::Matches> Correlate(query::CorrelationSearch search) const;
  // Starts an evaluation that the caller drives itself, under the same limits.
  query::Execution NewExecution() const { return {resources(), cancellation_}; }

  // A stream reads as it is consumed, so the session must outlive it.
  StatusOr<std::unique_ptr<query::SampleStream>> ReadRange(const query::RangeRead& query) const;
  StatusOr<std::unique_ptr<query::SampleStream>> ReadLastSamples(const storage::Selector& selector,
                                                                 TimeRange range,
                                                                 query::SampleKinds kinds) const;
  // Reads the blocks of all shards, or only of `shard`.
  StatusOr<std::unique_ptr<query::BlockStream>> ReadBlocks(const storage::Selector& selector,
                                                           TimeRange range,
                                                           query::SampleKinds kinds,
                                                           std::optional<uint32_t> shard) const;
  const storage::SeriesSource& source() const { return querier_->source(); }

  StatusOr<std::vector<std::string>> List(query::Listed what, std::string_view label,
                                          query::Listing listing) const;
  StatusOr<std::optional<TimeRange>> FindExtent(std::span<const storage::Selector> selectors) const;
  // Returns the `limit` names and labels that have the most series.
  StatusOr<query::Cardinality> RankLabels(storage::SeriesScope scope, size_t limit) const;

  // Returns, sorted, the exemplars of the series that any selector of a PromQL expression matches.
  // It is held to --query-timeout.
  StatusOr<ExemplarResult> FindExemplars(std::string_view expression, TimeRange range) const;

  // Counts `bytes` in all for the reply and the result that it is made from, until the session
  // ends.
  Status ReserveReply(uint64_t bytes) const { return reply_reservation_.GrowTo(bytes); }
  // Has the front end hold up to `bytes` of the session's memory until the reply has been sent.
  void HoldUntilSent(uint64_t bytes) const;

  // Returns --query-lookback, for a query that names no lookback of its own.
  int64_t default_lookback_ms() const { return lookback_ms_; }
  // Returns the warnings about the reads so far. A reply must pass them on.
  ReadWarnings warnings() const { return querier_->warnings(); }
  // Fails once the request is cancelled or its timeout has passed. Call it during long work.
  const Interrupt& interrupt() const { return interrupt_; }

 private:
  query::Resources resources() const { return {source(), limits_, &helpers_, start_, &budget_}; }

  DataStore& store_;
  const query::Limits limits_;
  const int64_t lookback_ms_;
  Executor& helpers_;
  const std::chrono::steady_clock::time_point start_;
  // An evaluation watches the time itself, so it needs only the caller's interrupt.
  const Interrupt cancellation_;
  ReplyMemory* const reply_memory_;
  mutable query::Budget budget_;
  mutable query::MemoryReservation reply_reservation_;
  const Interrupt interrupt_;
  const std::shared_ptr<const Querier> querier_;
};

}  // namespace silverback::server
