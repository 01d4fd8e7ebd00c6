#include "silverback/cli/rules/temporary_store.h"

#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <system_error>

#include "silverback/server/ingest/parsed_request.h"

namespace silverback::cli {

StatusOr<std::unique_ptr<TemporaryStore>> TemporaryStore::Create() {
  const char* const parent = std::getenv("TMPDIR");
  storage::Options options;
  options.data_dir = fmt::format("{}/silverback-XXXXXX", parent == nullptr ? "/tmp" : parent);
  if (::mkdtemp(options.data_dir.data()) == nullptr) {
    return Error(StatusCode::kInternal, "cannot make the folder {}: {}", options.data_dir,
                 std::generic_category().message(errno));
  }
  options.shard_count = 1;
  options.max_future_ms = kMaxTime;
  std::unique_ptr<TemporaryStore> store(new TemporaryStore(options));
  SB_ASSIGN_OR_RETURN(store->database_,
                      storage::Database::Open(options, storage::PosixFileSystem(), store->clock_,
                                              store->maintenance_));
  return store;
}

TemporaryStore::~TemporaryStore() {
  database_.reset();
  std::error_code ignored;
  std::filesystem::remove_all(folder_, ignored);
}

StatusOr<query::promql::Result> TemporaryStore::Evaluate(const query::promql::InstantQuery& query,
                                                         int64_t time) {
  query::Budget budget({}, NeverInterrupt, std::chrono::steady_clock::now());
  query::Execution execution({.source = *database_, .budget = &budget}, NeverInterrupt);
  return query.Evaluate(execution, time);
}

Status TemporaryStore::Write(storage::WriteBatch& batch) {
  SB_RETURN_IF_ERROR(database_->Write(batch).status());
  return batch.refusals.total() == 0 ? OkStatus()
                                     : Invalid("{}", server::DescribeRefusals(batch.refusals));
}

}  // namespace silverback::cli
