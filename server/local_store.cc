#include "silverback/server/local_store.h"

#include "silverback/server/auxiliary/auxiliary_store.h"
#include "silverback/server/cluster/folder_names.h"
#include "silverback/storage/database.h"

namespace silverback::server {
namespace {

class LocalQuerier final : public Querier {
 public:
  LocalQuerier(const storage::Database& database, Interrupt interrupt, query::Budget& budget)
      : database_(database), interrupt_(std::move(interrupt)), budget_(budget) {}

  const storage::SeriesSource& source() const override { return database_; }
  StatusOr<std::vector<std::string>> List(query::Listed what, std::string_view label,
                                          const query::Listing& listing) const override {
    return query::List(database_, what, label, listing, budget_);
  }
  StatusOr<std::optional<TimeRange>> FindExtent(
      std::span<const storage::Selector> selectors) const override {
    return query::FindExtent(database_, selectors, interrupt_);
  }
  Status CountLabels(storage::SeriesScope scope, query::LabelCounts& counts) const override {
    return counts.AddAll(database_, scope, interrupt_);
  }

 private:
  const storage::Database& database_;
  const Interrupt interrupt_;
  query::Budget& budget_;
};

class LocalStore final : public DataStore {
 public:
  LocalStore(const Settings& settings, const Clock& clock)
      : maintenance_(settings.storage),
        auxiliary_(settings.storage, settings.max_exemplars, storage::PosixFileSystem(), clock) {}

  Status Open(const storage::Options& options, const Clock& clock) {
    SB_ASSIGN_OR_RETURN(database_, storage::Database::Open(options, storage::PosixFileSystem(),
                                                           clock, maintenance_));
    SB_RETURN_IF_ERROR(auxiliary_.Load());
    maintenance_.Add(database_);
    maintenance_.Start();
    auxiliary_.Start();
    return OkStatus();
  }

  StatusOr<uint64_t> Write(storage::WriteBatch& batch) override { return database_->Write(batch); }
  StatusOr<storage::Deletion> Delete(const storage::Selector& selector, TimeRange range) override {
    SB_ASSIGN_OR_RETURN(const storage::Deletion deletion, database_->Delete(selector, range));
    SB_RETURN_IF_ERROR(auxiliary_.DeleteExemplars(selector, range));
    return deletion;
  }
  std::shared_ptr<const Querier> Read(Interrupt interrupt, query::Budget& budget,
                                      bool /*allows_partial*/) override {
    return std::make_shared<LocalQuerier>(*database_, std::move(interrupt), budget);
  }

  AuxiliaryStore& auxiliary() override { return auxiliary_; }
  StatusOr<ExemplarResult> FindExemplars(const ExemplarSelection& selection, query::Budget& budget,
                                         query::MemoryReservation& memory) override {
    ExemplarResult result;
    SB_ASSIGN_OR_RETURN(result.series, auxiliary_.exemplars().Find(selection, budget, memory));
    return result;
  }

  std::shared_ptr<const storage::Policies> policies() const override {
    return database_->policies();
  }
  Status SetPolicies(const SettingsFile& file, ReloadScope /*scope*/) override {
    database_->SetPolicies(file.policies);
    return OkStatus();
  }
  StatusOr<std::vector<storage::PolicyEffect>> Preview(const SettingsFile& file, size_t max_keys,
                                                       const Interrupt& interrupt) override {
    return database_->Preview(file.policies, max_keys, interrupt);
  }

  Status Compact() override { return database_->Compact(); }
  StatusOr<std::string> CreateSnapshot(std::string name) override {
    SB_ASSIGN_OR_RETURN(std::string path, database_->CreateSnapshot(std::move(name)));
    SB_RETURN_IF_ERROR(auxiliary_.CopyTo(path));
    return path;
  }
  Status Close() override {
    const Status saved = auxiliary_.Close();
    SB_RETURN_IF_ERROR(maintenance_.Close());
    return saved;
  }

  StoreReport Report() override {
    StoreReport report;
    report.Add(*database_);
    auxiliary_.AddTo(report);
    return report;
  }
  const storage::Activity& activity() const override { return maintenance_.activity(); }
  uint32_t shard_count() const override { return database_->shard_count(); }

 private:
  storage::Maintenance maintenance_;
  std::shared_ptr<storage::Database> database_;
  AuxiliaryStore auxiliary_;
};

}  // namespace

StatusOr<std::unique_ptr<DataStore>> OpenLocalStore(const Settings& settings, const Clock& clock) {
  const storage::Options& options = settings.storage;
  if (cluster::IsNodeFolder(options.data_dir)) {
    return Error(StatusCode::kFailedPrecondition,
                 "{} belongs to a node of a cluster, and holds only some shards; give --cluster",
                 options.data_dir);
  }
  auto store = std::make_unique<LocalStore>(settings, clock);
  SB_RETURN_IF_ERROR(store->Open(options, clock));
  return store;
}

}  // namespace silverback::server
