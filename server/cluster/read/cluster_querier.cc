#include "silverback/server/cluster/read/cluster_querier.h"

#include <fmt/format.h>

#include <algorithm>

#include "silverback/base/executor.h"

namespace silverback::server::cluster {
namespace {

std::string NameShards(const std::set<uint32_t>& shards) {
  return fmt::format("shard{} {}", shards.size() == 1 ? "" : "s", fmt::join(shards, ", "));
}

std::vector<storage::Loss> LossesOf(const wire::AskResponse& response) {
  std::vector<storage::Loss> losses;
  losses.reserve(response.losses().size());
  for (const auto& loss : response.losses())
    losses.push_back({FromWire(loss.times()), {loss.keys().begin(), loss.keys().end()}});
  return losses;
}

}  // namespace

ClusterQuerier::ClusterQuerier(Membership& membership, Publisher& publisher, Router& router,
                               Interrupt interrupt, bool allows_partial)
    : membership_(membership),
      publisher_(publisher),
      router_(router),
      interrupt_(std::move(interrupt)),
      allows_partial_(allows_partial),
      barriers_(membership.view()->shard_count()) {}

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
    const MutexLock lock(consume_mutex);
    return reply ? consume(reply->response) : OkStatus();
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
  std::vector<std::string> entries;
  SB_RETURN_IF_ERROR(AskAll(request, [&](const wire::AskResponse& response) {
    query::MergeListings(what, listing.limit,
                         {response.entries().begin(), response.entries().end()}, entries);
    return OkStatus();
  }));
  return entries;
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

StatusOr<query::LabelCounts> ClusterQuerier::CountLabels() const {
  wire::AskRequest request;
  request.mutable_count_labels();
  query::LabelCounts counts;
  SB_RETURN_IF_ERROR(AskAll(request, [&](const wire::AskResponse& response) {
    for (const auto& count : response.label_counts())
      counts[count.name()][count.value()] += count.series();
    return OkStatus();
  }));
  return counts;
}

template <typename Kind, typename... Arguments>
Kind& ClusterQuerier::AddSelection(uint32_t shard, std::vector<storage::SeriesRef>& found,
                                   Arguments&&... arguments) const {
  const MutexLock lock(mutex_);
  for (uint32_t i = 0; i < found.size(); ++i)
    found[i].locator = storage::SelectionIndex{static_cast<uint32_t>(selections_.size()), i};
  Selection& added = selections_.emplace_back(shard, std::in_place_type<Kind>,
                                              std::forward<Arguments>(arguments)...);
  return std::get<Kind>(added.series);
}

ClusterQuerier::Selection& ClusterQuerier::SelectionAt(uint32_t number) const {
  const MutexLock lock(mutex_);
  return selections_[number];
}

StatusOr<std::vector<storage::SeriesRef>> ClusterQuerier::SelectInShard(
    uint32_t shard, const storage::Selector& selector, TimeRange range,
    const Interrupt& interrupt) const {
  wire::AskRequest request;
  *request.mutable_select()->mutable_selector() = ToWire(selector);
  if (range != TimeRange()) *request.mutable_select()->mutable_range() = ToWire(range);
  SB_ASSIGN_OR_RETURN(std::optional<Router::Reply> reply,
                      Ask(shard, std::move(request), /*accepts_local=*/true, interrupt));
  std::vector<storage::SeriesRef> found;
  if (!reply) return found;

  std::vector<storage::Loss> losses;
  if (reply->local) {
    const storage::Database& database = reply->local->database();
    SB_ASSIGN_OR_RETURN(found, database.SelectInShard(0, selector, range, interrupt));
    LocalSelection local{reply->local, std::vector<storage::SeriesHandle>(found.size())};
    std::ranges::transform(found, local.handles.begin(), &storage::SeriesRef::handle);
    AddSelection<LocalSelection>(shard, found, std::move(local));
    for (const auto& [record, loss] : database.damage().losses()) losses.push_back(loss);
  } else {
    wire::AskResponse& response = reply->response;
    std::vector<std::string> keys(response.entries().begin(), response.entries().end());
    found.reserve(keys.size());
    for (std::string& key : *response.mutable_entries()) found.push_back({{}, std::move(key)});
    auto& remote =
        AddSelection<RemoteSelection>(shard, found, std::move(keys), router_.incoming_memory());
    if (!response.excerpt().empty())
      SB_RETURN_IF_ERROR(remote.AddFirstPage(response.excerpt(), {range}));
    losses = LossesOf(response);
  }
  const MutexLock lock(mutex_);
  losses_[shard] = std::move(losses);
  return found;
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
            WarnOfNewLosses(selection.shard, reply->response, hints.range);
            return std::move(*reply->response.mutable_excerpt());
          });
  if (is_omitted) return storage::SeriesSnapshot();
  return snapshot;
}

void ClusterQuerier::WarnOfNewLosses(uint32_t shard, const wire::AskResponse& response,
                                     TimeRange range) const {
  const MutexLock lock(mutex_);
  for (const storage::Loss& loss : LossesOf(response)) {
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
