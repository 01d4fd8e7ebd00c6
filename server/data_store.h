// The data behind a server, as its front ends see it: a database of its own, or a cluster.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "silverback/query/cardinality.h"
#include "silverback/query/series_listing.h"
#include "silverback/server/config/settings_file.h"
#include "silverback/storage/database.h"

namespace silverback::server {

class ClusterControl;

// What the whole of an answer should be read with.
struct ReadWarnings {
  std::vector<std::string> messages;
  bool is_partial = false;
};

// The reads of one request. They see every write that was acknowledged before the first, or else
// there is a caveat. Thread-safe.
class Querier {
 public:
  virtual ~Querier() = default;

  virtual const storage::SeriesSource& source() const = 0;
  virtual StatusOr<std::vector<std::string>> List(query::Listed what, std::string_view label,
                                                  const query::Listing& listing) const = 0;
  virtual StatusOr<std::optional<TimeRange>> FindExtent(
      std::span<const storage::Selector> selectors) const = 0;
  virtual StatusOr<query::LabelCounts> CountLabels() const = 0;

  // Of the reads so far.
  virtual ReadWarnings warnings() const { return {}; }
};

// What this process holds.
struct StoreReport {
  void Add(storage::Database& database, std::string_view loss_prefix = "");

  storage::StorageStats stats;
  storage::DamageRegistry::Losses losses;
  uint64_t damaged_files = 0;
  bool is_writable = true;
  int64_t retention_lag_ms = 0;
};

// Whether a reload was asked for by name, or came with one of everything.
enum class ReloadScope : uint8_t { kPolicies, kAll };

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
