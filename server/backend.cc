#include "silverback/server/backend.h"

#include "silverback/storage/parallel.h"

namespace silverback::server {

// Writers outnumber the cores because they wait for the disk, and the more wait, the more share a
// sync. Readers do so that a short query can pass long ones.
Backend::Backend(const QuerySettings& settings)
    : settings_(settings),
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

Status Backend::readiness() const {
  if (stopping_) return Error(StatusCode::kUnavailable, "the server is stopping");
  return database().status();
}

}  // namespace silverback::server
