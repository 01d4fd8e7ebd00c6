#include "silverback/server/backend.h"

#include "silverback/server/settings_file.h"
#include "silverback/storage/logging.h"
#include "silverback/storage/parallel.h"

namespace silverback::server {

// Writers outnumber the cores because they wait for the disk, and the more wait, the more share a
// sync. Readers do so that a short query can pass long ones.
Backend::Backend(const Settings& settings)
    : settings_(settings.query),
      config_file_(settings.config_file),
      query_helpers_(storage::CoreCount() - 1),
      pools_{storage::WorkerPool(storage::CoreCount() + 30),
             storage::WorkerPool(2 * storage::CoreCount() + 4), storage::WorkerPool(2),
             storage::WorkerPool(2), storage::WorkerPool(1)} {}

StatusOr<storage::Database*> Backend::database() const {
  storage::Database* database = database_;
  if (database == nullptr) {
    return Error(StatusCode::kUnavailable, "the server is starting: it is reading its data folder");
  }
  return database;
}

void Backend::Attach(std::unique_ptr<storage::Database> database) {
  owned_ = std::move(database);
  database_ = owned_.get();
}

StatusOr<uint64_t> Backend::Store(Parsed& parsed) {
  SB_ASSIGN_OR_RETURN(storage::Database* const ready, database());
  SB_ASSIGN_OR_RETURN(const uint64_t stored, ready->Write(parsed.batch));
  intake_.Add(parsed);
  return stored;
}

StatusOr<storage::Policies> Backend::ReadPolicies() const {
  if (!config_file_.empty()) return server::ReadPolicies(config_file_);
  return Error(StatusCode::kFailedPrecondition,
               "the server has no settings file: it was started without --config");
}

Status Backend::ReloadPolicies() {
  SB_ASSIGN_OR_RETURN(storage::Database* const ready, database());
  const std::lock_guard lock(reload_mutex_);
  StatusOr<storage::Policies> policies = ReadPolicies();
  last_reload_failed_ = !policies.ok();
  if (!policies.ok()) {
    Log(Severity::kError, "the old policies stay: {}", MessageOf(policies.status()));
    return policies.status();
  }
  const size_t count = policies->size();
  ready->SetPolicies(*std::move(policies));
  Log(Severity::kInfo, "reloaded {}: {} policies", config_file_, count);
  return OkStatus();
}

Status Backend::readiness() const {
  if (stopping_) return Error(StatusCode::kUnavailable, "the server is stopping");
  return database().status();
}

}  // namespace silverback::server
