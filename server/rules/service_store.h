#pragma once

#include <atomic>
#include <memory>
#include <vector>

#include "silverback/server/rules/rule_store.h"
#include "silverback/server/services/ingest_service.h"
#include "silverback/server/services/query_service.h"

namespace silverback::server {

// Gives rules the server's data. It has a query service of its own, with an eighth of the memory
// limit, so that no load of clients' queries can turn a rule away. Thread-safe.
class ServiceStore final : public RuleStore, public RuleHistory {
 public:
  // The arguments after `settings` must outlive the store.
  ServiceStore(const Settings& settings, IngestService& ingest, const Lifecycle& lifecycle,
               const Clock& clock);

  // Makes all reads fail with Cancelled, those in progress too.
  void Cancel() { is_cancelled_ = true; }

  StatusOr<query::promql::Result> Evaluate(const query::promql::InstantQuery& query,
                                           int64_t time) override;
  Status Write(storage::WriteBatch& batch) override;
  StatusOr<std::vector<query::promql::Series>> ReadSamples(const storage::Selector& selector,
                                                           TimeRange range) override;
  StatusOr<std::vector<LastSample>> ReadLastSamples(const storage::Selector& selector,
                                                    TimeRange range) override;

 private:
  StatusOr<std::shared_ptr<const QuerySession>> Open();

  IngestService& ingest_;
  QueryService queries_;
  std::atomic<bool> is_cancelled_ = false;
};

}  // namespace silverback::server
