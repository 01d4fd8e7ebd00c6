#pragma once

#include <absl/functional/function_ref.h>

#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <variant>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/server/cluster/read/router.h"
#include "silverback/server/cluster/read/selection.h"
#include "silverback/server/cluster/replication/publisher.h"
#include "silverback/server/data_store.h"

namespace silverback::server::cluster {

// Serves the reads of one request in a cluster. Before it first reads a shard, it appends a read
// barrier to the shard's stream, and only a replica that has applied the barrier may answer. So the
// request sees every write that was acknowledged before it began.
class ClusterQuerier final : public Querier, public storage::SeriesSource {
 public:
  ClusterQuerier(Membership& membership, Publisher& publisher, Router& router, Interrupt interrupt,
                 query::Budget& budget, bool allows_partial);

  const storage::SeriesSource& source() const override { return *this; }
  StatusOr<std::vector<std::string>> List(query::Listed what, std::string_view label,
                                          const query::Listing& listing) const override;
  StatusOr<std::optional<TimeRange>> FindExtent(
      std::span<const storage::Selector> selectors) const override;
  Status CountLabels(storage::SeriesScope scope, query::LabelCounts& counts) const override;
  ReadWarnings warnings() const override;

  uint32_t shard_count() const override { return static_cast<uint32_t>(barriers_.size()); }
  Executor* fan_out() const override { return &router_.fan_out(); }
  StatusOr<storage::SeriesPage> SelectInShard(uint32_t shard,
                                              const storage::SeriesSearch& search) const override;
  void ReleasePage(const storage::SeriesLocator& series) const override;
  void SetFetchOrder(std::span<const storage::SeriesRef> series) const override;
  StatusOr<storage::SeriesSnapshot> Fetch(const storage::SeriesLocator& series,
                                          storage::FetchHints hints) const override;
  std::vector<std::string> WarningsFor(const storage::Selector& selector,
                                       TimeRange range) const override;

  // Asks one replica of each shard, in parallel. Calls of `consume` do not overlap.
  Status AskAll(const wire::AskRequest& request,
                absl::FunctionRef<Status(wire::AskResponse&)> consume) const;

 private:
  struct Barrier {
    std::once_flag once;
    std::optional<storage::Position> position;
  };
  struct LocalSelection {
    ReplicaSet::Ptr replica;
    std::vector<storage::SeriesHandle> handles;
  };
  // The series that one selector found in one shard. A SelectionIndex points into it.
  struct Selection {
    template <typename Kind, typename... Arguments>
    Selection(uint32_t shard, query::MemoryReservation memory, std::in_place_type_t<Kind> kind,
              Arguments&&... arguments)
        : shard(shard),
          memory(std::move(memory)),
          series(kind, std::forward<Arguments>(arguments)...) {}

    const uint32_t shard;
    query::MemoryReservation memory;
    std::variant<LocalSelection, RemoteSelection> series;
  };

  // Appends the shard's barrier on the first call. If that fails, the result gets a warning.
  const std::optional<storage::Position>& BarrierOf(uint32_t shard) const;
  // Returns nullopt if the shard is omitted from a partial result.
  StatusOr<std::optional<Router::Reply>> Ask(uint32_t shard, wire::AskRequest request,
                                             bool accepts_local, const Interrupt& interrupt) const;
  StatusOr<storage::SeriesPage> SelectLocally(uint32_t shard, const ReplicaSet::Ptr& replica,
                                              const storage::SeriesSearch& search) const;
  StatusOr<storage::SeriesPage> AdoptSelection(uint32_t shard, wire::AskResponse& response,
                                               const storage::SeriesSearch& search) const;
  // Stores a selection, and points the locators of `found` into it.
  void AddSelection(std::unique_ptr<Selection> selection,
                    std::vector<storage::SeriesRef>& found) const;
  // A later request may be answered by another replica than the first select was, and that one may
  // have lost other data.
  void WarnOfNewLosses(uint32_t shard, const std::vector<storage::Loss>& losses,
                       TimeRange range) const;
  Selection& SelectionAt(uint32_t number) const;

  Membership& membership_;
  Publisher& publisher_;
  Router& router_;
  const Interrupt interrupt_;
  query::Budget& budget_;
  const bool allows_partial_;
  mutable std::vector<Barrier> barriers_;
  mutable PageMemory page_memory_;

  mutable Mutex mutex_;
  // A selection that has been released is null.
  mutable std::vector<std::unique_ptr<Selection>> selections_ ABSL_GUARDED_BY(mutex_);
  mutable std::map<uint32_t, std::vector<storage::Loss>> losses_ ABSL_GUARDED_BY(mutex_);
  mutable std::set<std::string> fetch_warnings_ ABSL_GUARDED_BY(mutex_);
  mutable std::set<uint32_t> omitted_ ABSL_GUARDED_BY(mutex_);
  mutable std::set<uint32_t> without_barrier_ ABSL_GUARDED_BY(mutex_);
  mutable std::set<uint32_t> reset_ ABSL_GUARDED_BY(mutex_);
  // Once one shard has failed the request, the others need not be asked.
  mutable Status failure_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::server::cluster
