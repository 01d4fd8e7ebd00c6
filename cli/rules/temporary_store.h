#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "silverback/base/clock.h"
#include "silverback/server/rules/rule_store.h"
#include "silverback/storage/database.h"
#include "silverback/storage/maintenance/maintenance.h"

namespace silverback::cli {

// An empty database in a temporary folder, which goes with this object.
class TemporaryStore final : public server::RuleStore {
 public:
  static StatusOr<std::unique_ptr<TemporaryStore>> Create();
  ~TemporaryStore() override;

  StatusOr<query::promql::Result> Evaluate(const query::promql::InstantQuery& query,
                                           int64_t time) override;
  Status Write(storage::WriteBatch& batch) override;

 private:
  explicit TemporaryStore(const storage::Options& options)
      : folder_(options.data_dir), maintenance_(options) {}

  const std::string folder_;
  SystemClock clock_;
  storage::Maintenance maintenance_;
  std::unique_ptr<storage::Database> database_;
};

}  // namespace silverback::cli
