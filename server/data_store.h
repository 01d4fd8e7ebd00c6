// The data behind a server, as its front ends see it: a database of its own, or a cluster.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "silverback/server/config/settings_file.h"
#include "silverback/server/querier.h"
#include "silverback/server/store_report.h"
#include "silverback/storage/activity.h"
#include "silverback/storage/deletion.h"
#include "silverback/storage/rollup/policy_effect.h"
#include "silverback/storage/write_batch.h"

namespace silverback::server {

class ClusterControl;

// Where storage::Database has a method of the same name, that tells more. Thread-safe.
class DataStore {
 public:
  virtual ~DataStore() = default;

  virtual StatusOr<uint64_t> Write(storage::WriteBatch& batch) = 0;
  virtual StatusOr<storage::Deletion> Delete(const storage::Selector& selector,
                                             TimeRange range) = 0;
  // With `allows_partial` it leaves out the shards that cannot be read, rather than fail.
  virtual std::shared_ptr<const Querier> Read(Interrupt interrupt, bool allows_partial) = 0;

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
  // Once it is OK, it stays so.
  virtual Status readiness() { return OkStatus(); }
  // Null unless it is a cluster.
  virtual ClusterControl* cluster() { return nullptr; }
};

}  // namespace silverback::server
