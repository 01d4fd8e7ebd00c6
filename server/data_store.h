// The data behind the services: one database, or a cluster.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "silverback/server/auxiliary/exemplar.h"
#include "silverback/server/config/settings_file.h"
#include "silverback/server/querier.h"
#include "silverback/server/store_report.h"
#include "silverback/storage/activity.h"
#include "silverback/storage/deletion.h"
#include "silverback/storage/rollup/policy_effect.h"
#include "silverback/storage/write_batch.h"

namespace silverback::server {

class AuxiliaryStore;
class ClusterControl;

// Where storage::Database has a method of the same name, its comment is the contract. Thread-safe.
class DataStore {
 public:
  virtual ~DataStore() = default;

  virtual StatusOr<uint64_t> Write(storage::WriteBatch& batch) = 0;
  // It deletes the series' exemplars in the range too.
  virtual StatusOr<storage::Deletion> Delete(const storage::Selector& selector,
                                             TimeRange range) = 0;
  // If `allows_partial` is true, the querier leaves out the shards that it cannot read, instead of
  // failing. Its memory counts against `budget`, which must outlive it.
  virtual std::shared_ptr<const Querier> Read(Interrupt interrupt, query::Budget& budget,
                                              bool allows_partial) = 0;

  // Returns the exemplars and the metadata that this process holds.
  virtual AuxiliaryStore& auxiliary() = 0;
  // Like ExemplarRing::Find, for all nodes. A series or an exemplar may come more than once.
  virtual StatusOr<ExemplarResult> FindExemplars(const ExemplarSelection& selection,
                                                 query::Budget& budget,
                                                 query::MemoryReservation& memory) = 0;

  virtual std::shared_ptr<const storage::Policies> policies() const = 0;
  virtual Status SetPolicies(const SettingsFile& file, ReloadScope scope) = 0;
  virtual StatusOr<std::vector<storage::PolicyEffect>> Preview(const SettingsFile& file,
                                                               size_t max_keys,
                                                               const Interrupt& interrupt) = 0;

  virtual Status Compact() = 0;
  virtual StatusOr<std::string> CreateSnapshot(std::string name) = 0;
  virtual Status Close() = 0;

  virtual StoreReport Report() = 0;
  virtual const storage::Activity& activity() const = 0;
  virtual uint32_t shard_count() const = 0;
  // Returns whether the store can answer for all its data. Once that is OK, it stays OK.
  virtual Status readiness() { return OkStatus(); }
  // Returns null unless the store is a cluster.
  virtual ClusterControl* cluster() { return nullptr; }
};

}  // namespace silverback::server
