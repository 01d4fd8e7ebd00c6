#include "silverback/server/cluster/read/cluster_querier.h"

#include <fmt/format.h>

#include <algorithm>

#include "silverback/base/executor.h"

namespace silverback::server::cluster {
namespace {

std::string NameShards(const std::set<uint32_t>& shards) {
  return fmt::format("shard{} {}", shards.size() == 1 ? "" : "s", fmt::join(shards, ", "));
}

std::vector<storage::Loss> LossesOf(const Router::Reply& reply) {
  std::vector<storage::Loss> losses;
  if (reply.local) {
    for (const auto& [record, loss] : reply.local->database().damage().losses())
      losses.push_back(loss);
  }
  for (const auto& loss : reply.response.losses())
    losses.push_back({FromWire(loss.times()), {loss.keys().begin(), loss.keys().end()}});
  return losses;
}

}  // namespace

ClusterQuerier::ClusterQuerier(Membership& membership, Publisher& publisher, Router& router,
                               Interrupt interrupt, query::Budget& budget, bool allows_partial)
    : membership_(membership),
      publisher_(publisher),
      router_(router),
      interrupt_(std::move(interrupt)),
      budget_(budget),
      allows_partial_(allows_partial),
      barriers_(membership.view()->shard_count()),
      page_memory_(router.incoming_memory(), budget) {}

ReadWarnings ClusterQuerier::warnings() const {
  const MutexLock lock(mutex_);
  ReadWarnings warnings{{fetch_warnings_.begin(), fetch_warnings_.end()}, !omitted_.empty()};
  if (!omitted_.empty())
    warnings.messages.push_back(
        fmt::format("the result is partial: no owner answers for {}", NameShards(omitted_)));
  if (!without_barrier_.empty()) {
    warnings.messages.push_back(
        fmt::format("NATS takes no writes, so the result may lack recent writes to {}",
                    NameShards(without_barrier_)));
  }
  if (!reset_.empty()) {
    warnings.messages.push_back(fmt::format(
        "a stream was reset, so the result may lack recent writes to {}", NameShards(reset_)));
  }
  return warnings;
}

const std::optional<storage::Position>& ClusterQuerier::BarrierOf(uint32_t shard) const {
  Barrier& barrier = barriers_[shard];
  std::call_once(barrier.once, [&] {
    const bool is_reset = membership_.view()->IsReset(shard);
    if (!is_reset) {
      if (const StatusOr<storage::Position> position = publisher_.PublishBarrier(shard);
          position.ok())
        barrier.position = *position;
    }
    const MutexLock lock(mutex_);
    if (!barrier.position) (is_reset ? reset_ : without_barrier_).insert(shard);
  });
  return barrier.position;
}

StatusOr<std::optional<Router::Reply>> ClusterQuerier::Ask(uint32_t shard, wire::AskRequest request,
                                                           bool accepts_local,
                                                           const Interrupt& interrupt) const {
  {
    const MutexLock lock(mutex_);
    SB_RETURN_IF_ERROR(failure_);
    if (omitted_.contains(shard)) return std::nullopt;
  }
  request.set_shard(shard);
  if (const auto& barrier = BarrierOf(shard)) *request.mutable_barrier() = ToWire(*barrier);
  StatusOr<Router::Reply> reply = router_.Ask(std::move(request), accepts_local, interrupt);
  if (reply.ok()) return *std::move(reply);
  // The query may go on, with shorter slices of time.
  if (absl::IsResourceExhausted(reply.status())) return budget_.NoteMemoryExceeded(reply.status());
  const MutexLock lock(mutex_);
  if (!allows_partial_ || !absl::IsUnavailable(reply.status())) return failure_ = reply.status();
  omitted_.insert(shard);
  return std::nullopt;
}

Status ClusterQuerier::AskAll(const wire::AskRequest& request,
                              absl::FunctionRef<Status(wire::AskResponse&)> consume) const {
  Mutex consume_mutex;
  return fan_out()->ParallelFor(shard_count(), storage::kMaxFanOut, [&](size_t shard) {
    SB_ASSIGN_OR_RETURN(std::optional<Router::Reply> reply,
                        Ask(shard, request, /*accepts_local=*/false, interrupt_));
    if (!reply) return OkStatus();
    // The responses of many shards may wait here for their turn.
    query::MemoryReservation memory(budget_, query::kListingAdvice);
    SB_RETURN_IF_ERROR(memory.Add(reply->response.SpaceUsedLong()));
    const MutexLock lock(consume_mutex);
    return consume(reply->response);
  });
}

StatusOr<std::vector<std::string>> ClusterQuerier::List(query::Listed what, std::string_view label,
                                                        const query::Listing& listing) const {
  wire::AskRequest request;
  wire::AskRequest::List& list = *request.mutable_list();
  list.set_what(static_cast<uint32_t>(what));
  list.mutable_label()->assign(label);
  *list.mutable_selectors() = ToWire(listing.selectors);
  *list.mutable_range() = ToWire(listing.range);
  if (listing.after) list.set_after(*listing.after);
  list.set_limit(listing.limit);
  if (listing.max_bytes != SIZE_MAX) list.set_max_bytes(listing.max_bytes);
  query::ListingBuilder result(what, listing, budget_);
  SB_RETURN_IF_ERROR(AskAll(request, [&](const wire::AskResponse& response) {
    for (const std::string& entry : response.entries()) {
      if (result.IsWanted(entry)) SB_RETURN_IF_ERROR(result.Add(entry));
    }
    return OkStatus();
  }));
  return std::move(result).Finish();
}

StatusOr<std::optional<TimeRange>> ClusterQuerier::FindExtent(
    std::span<const storage::Selector> selectors) const {
  wire::AskRequest request;
  *request.mutable_find_extent()->mutable_selectors() = ToWire(selectors);
  TimeRange extent{kMaxTime, kMinTime};
  SB_RETURN_IF_ERROR(AskAll(request, [&](const wire::AskResponse& response) {
    if (response.has_extent())
      extent = {std::min(extent.first, response.extent().first()),
                std::max(extent.last, response.extent().last())};
    return OkStatus();
  }));
  return extent.first <= extent.last ? std::optional(extent) : std::nullopt;
}

Status ClusterQuerier::CountLabels(storage::SeriesScope scope, query::LabelCounts& counts) const {
  wire::AskRequest request;
  request.mutable_count_labels()->set_only_live(scope == storage::SeriesScope::kLive);
  return AskAll(request, [&](const wire::AskResponse& response) {
    for (const auto& count : response.label_counts())
      SB_RETURN_IF_ERROR(counts.Add(count.name(), count.value(), count.series()));
    return OkStatus();
  });
}

void ClusterQuerier::AddSelection(std::unique_ptr<Selection> selection,
                                  std::vector<storage::SeriesRef>& found) const {
  const MutexLock lock(mutex_);
  for (uint32_t i = 0; i < found.size(); ++i)
    found[i].locator = storage::SelectionIndex{static_cast<uint32_t>(selections_.size()), i};
  selections_.push_back(std::move(selection));
}

ClusterQuerier::Selection& ClusterQuerier::SelectionAt(uint32_t number) const {
  const MutexLock lock(mutex_);
  return *selections_[number];
}

void ClusterQuerier::ReleasePage(const storage::SeriesLocator& series) const {
  std::unique_ptr<Selection> released;  // It is destroyed after the lock is released.
  const MutexLock lock(mutex_);
  released.swap(selections_[std::get<storage::SelectionIndex>(series).selection]);
}

StatusOr<storage::SeriesPage> ClusterQuerier::SelectInShard(
    uint32_t shard, const storage::SeriesSearch& search) const {
  wire::AskRequest request;
  *request.mutable_select() = ToWire(search);
  SB_ASSIGN_OR_RETURN(std::optional<Router::Reply> reply,
                      Ask(shard, std::move(request), /*accepts_local=*/true, search.interrupt));
  if (!reply) return storage::SeriesPage();
  SB_ASSIGN_OR_RETURN(storage::SeriesPage page,
                      reply->local ? SelectLocally(shard, reply->local, search)
                                   : AdoptSelection(shard, reply->response, search));
  // The reader has taken its warnings after the first page.
  if (!search.after.empty()) {
    WarnOfNewLosses(shard, LossesOf(*reply), search.range);
    return page;
  }
  std::vector<storage::Loss> losses = LossesOf(*reply);
  const MutexLock lock(mutex_);
  losses_[shard] = std::move(losses);
  return page;
}

StatusOr<storage::SeriesPage> ClusterQuerier::SelectLocally(
    uint32_t shard, const ReplicaSet::Ptr& replica, const storage::SeriesSearch& search) const {
  SB_ASSIGN_OR_RETURN(storage::SeriesPage page, replica->database().SelectInShard(0, search));
  query::MemoryReservation memory(budget_);
  SB_RETURN_IF_ERROR(memory.Add(page.series.size() * sizeof(storage::SeriesHandle)));
  LocalSelection local{replica, std::vector<storage::SeriesHandle>(page.series.size())};
  std::ranges::transform(page.series, local.handles.begin(), &storage::SeriesRef::handle);
  AddSelection(std::make_unique<Selection>(shard, std::move(memory),
                                           std::in_place_type<LocalSelection>, std::move(local)),
               page.series);
  return page;
}

StatusOr<storage::SeriesPage> ClusterQuerier::AdoptSelection(
    uint32_t shard, wire::AskResponse& response, const storage::SeriesSearch& search) const {
  SB_ASSIGN_OR_RETURN(storage::SeriesPage page, PageOf(response, search, budget_, shard_count()));
  size_t bytes = 0;
  for (const storage::SeriesRef& series : page.series)
    bytes += RemoteSelection::BytesOf(series.key);
  query::MemoryReservation memory(budget_);
  SB_RETURN_IF_ERROR(memory.Add(bytes));
  std::vector<std::string> keys;
  keys.reserve(page.series.size());
  for (const storage::SeriesRef& series : page.series) {
    const uint32_t index = std::get<storage::SelectionIndex>(series.locator).index;
    keys.push_back(std::move(*response.mutable_entries(static_cast<int>(index))));
  }
  auto selection = std::make_unique<Selection>(
      shard, std::move(memory), std::in_place_type<RemoteSelection>, std::move(keys), page_memory_);
  if (!response.excerpt().empty()) {
    SB_RETURN_IF_ERROR(std::get<RemoteSelection>(selection->series)
                           .AddFirstPage(response.excerpt(), {search.range}));
  }
  AddSelection(std::move(selection), page.series);
  return page;
}

void ClusterQuerier::SetFetchOrder(std::span<const storage::SeriesRef> series) const {
  std::map<uint32_t, std::vector<uint32_t>> orders;
  for (const storage::SeriesRef& ref : series) {
    const auto [selection, index] = std::get<storage::SelectionIndex>(ref.locator);
    orders[selection].push_back(index);
  }
  for (auto& [selection, order] : orders) {
    if (auto* const remote = std::get_if<RemoteSelection>(&SelectionAt(selection).series))
      remote->SetFetchOrder(std::move(order));
  }
}

StatusOr<storage::SeriesSnapshot> ClusterQuerier::Fetch(const storage::SeriesLocator& series,
                                                        storage::FetchHints hints) const {
  const auto place = std::get<storage::SelectionIndex>(series);
  Selection& selection = SelectionAt(place.selection);
  if (const auto* const local = std::get_if<LocalSelection>(&selection.series))
    return local->replica->database().Fetch(local->handles[place.index], hints);
  bool is_omitted = false;
  auto snapshot =
      std::get<RemoteSelection>(selection.series)
          .Fetch(place.index, hints, [&](wire::AskRequest::Fetch fetch) -> StatusOr<std::string> {
            wire::AskRequest request;
            *request.mutable_fetch() = std::move(fetch);
            SB_ASSIGN_OR_RETURN(
                std::optional<Router::Reply> reply,
                Ask(selection.shard, std::move(request), /*accepts_local=*/false, interrupt_));
            is_omitted = !reply;
            if (is_omitted) return absl::UnavailableError("the shard is left out");
            WarnOfNewLosses(selection.shard, LossesOf(*reply), hints.range);
            return std::move(*reply->response.mutable_excerpt());
          });
  if (is_omitted) return storage::SeriesSnapshot();
  return snapshot;
}

void ClusterQuerier::WarnOfNewLosses(uint32_t shard, const std::vector<storage::Loss>& losses,
                                     TimeRange range) const {
  const MutexLock lock(mutex_);
  for (const storage::Loss& loss : losses) {
    const std::string warning = loss.Warning();
    if (loss.times.Overlaps(range) &&
        std::ranges::count(losses_[shard], warning, &storage::Loss::Warning) == 0)
      fetch_warnings_.insert(warning);
  }
}

std::vector<std::string> ClusterQuerier::WarningsFor(const storage::Selector& selector,
                                                     TimeRange range) const {
  std::vector<std::string> warnings;
  const MutexLock lock(mutex_);
  for (const auto& [shard, losses] : losses_) {
    for (const storage::Loss& loss : losses) {
      if (loss.Affects(selector, range)) warnings.push_back(loss.Warning());
    }
  }
  return warnings;
}

}  // namespace silverback::server::cluster
