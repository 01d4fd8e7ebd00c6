#include "silverback/server/backend.h"

#include "silverback/storage/parallel.h"

namespace silverback::server {

// Writers outnumber the cores because they wait for the disk, and the more wait, the more share a
// sync. Readers do so that a short query can pass long ones.
Backend::Backend()
    : pools_{WorkerPool(storage::CoreCount() + 30), WorkerPool(2 * storage::CoreCount() + 4),
             WorkerPool(2), WorkerPool(2), WorkerPool(1)} {}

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
