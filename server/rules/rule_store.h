// What rules need of the data. The server gives them its services; `rules test` and backtests give
// them something simpler.
#pragma once

#include <cstdint>
#include <vector>

#include "silverback/query/promql/instant_query.h"
#include "silverback/storage/write_batch.h"

namespace silverback::server {

class RuleStore {
 public:
  virtual ~RuleStore() = default;

  // Sees all earlier writes. An answer that may be partial or stale is Unavailable instead.
  virtual StatusOr<query::promql::Result> Evaluate(const query::promql::InstantQuery& query,
                                                   int64_t time) = 0;
  // The batch is never empty, and its keys are sorted but unchecked. A refused sample is an error.
  virtual Status Write(storage::WriteBatch& batch) = 0;
};

// The samples that rules wrote before a restart, or on another node. Stale markers are among them.
// An answer that may be partial or stale is Unavailable instead.
class RuleHistory {
 public:
  virtual ~RuleHistory() = default;

  // Leaves out histograms.
  virtual StatusOr<std::vector<query::promql::Series>> ReadSamples(
      const storage::Selector& selector, TimeRange range) = 0;

  struct LastSample {
    std::string key;
    int64_t time = 0;
  };
  virtual StatusOr<std::vector<LastSample>> ReadLastSamples(const storage::Selector& selector,
                                                            TimeRange range) = 0;
};

// Whether a store's error says nothing about the rule, so that a later attempt may succeed.
inline bool IsOutage(const Status& status) {
  return absl::IsUnavailable(status) || absl::IsCancelled(status) || absl::IsAborted(status);
}

}  // namespace silverback::server
