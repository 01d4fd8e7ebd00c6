#include "silverback/server/cluster/replication/publisher.h"

#include <algorithm>

namespace silverback::server::cluster {

Publisher::Publisher(Membership& membership)
    : membership_(membership), lanes_(membership.view()->shard_count()) {
  threads_.reserve(lanes_.size() + 1);
  for (uint32_t shard = 0; shard < lanes_.size(); ++shard)
    threads_.emplace_back([this, shard](const std::stop_token& stop) { RunLane(shard, stop); });
  threads_.emplace_back([this](const std::stop_token& stop) { RunReceipts(stop); });
}

// A view may be a beat behind, and a broker is soon replaced. Anything else fails the write before
// a part of it is sent.
Status Publisher::AwaitWritable(std::span<const Parcel> parcels) const {
  const Ticker::time_point deadline = Ticker::now() + 4 * kBeat;
  Status status;
  membership_.AwaitView(
      [&](const View& view) {
        status = membership_.link().broker().status();
        for (size_t i = 0; i < parcels.size() && status.ok(); ++i) {
          if (i == 0 || parcels[i].shard != parcels[i - 1].shard)
            status = view.CheckWritable(parcels[i].shard);
        }
        return status.ok();
      },
      deadline);
  return status.ok() ? status : absl::UnavailableError(status.message());
}

StatusOr<std::vector<wire::Outcome>> Publisher::Deliver(std::vector<Parcel> parcels, Wait timeout) {
  if (parcels.empty()) return std::vector<wire::Outcome>();
  SB_RETURN_IF_ERROR(AwaitWritable(parcels));
  const auto errand = std::make_shared<PendingWrite>();
  errand->open = parcels.size();
  errand->outcomes.resize(parcels.size());
  errand->is_done.resize(parcels.size());

  std::unique_lock lock(mutex_);
  for (size_t i = 0; i < parcels.size(); ++i) {
    Lane& lane = lanes_[parcels[i].shard];
    lane.changes.push_back({errand, i, std::move(parcels[i].change)});
    lane.filled.notify_one();
  }
  while (errand->open > 0 && errand->failure.ok() && Ticker::now() < errand->progress + timeout)
    errand->settled.wait_until(lock, errand->progress + timeout);
  errand->is_over = true;
  if (errand->open == 0) return std::move(errand->outcomes);

  absl::erase_if(awaited_, [](const auto& entry) {
    return std::ranges::all_of(entry.second, [](const Part& part) { return part.errand->is_over; });
  });
  SB_RETURN_IF_ERROR(errand->failure);
  const auto first_open = std::find(errand->is_done.begin(), errand->is_done.end(), false);
  const uint32_t shard = parcels[first_open - errand->is_done.begin()].shard;
  const Status& obstacle = lanes_[shard].obstacle;
  return Error(StatusCode::kUnavailable, "shard {}: {}", shard,
               obstacle.ok() ? "no owner has logged the write in time" : MessageOf(obstacle));
}

StatusOr<storage::Position> Publisher::Fence(uint32_t shard) {
  SB_RETURN_IF_ERROR(membership_.link().broker().status());
  const auto errand = std::make_shared<PendingWrite>();
  errand->open = 1;
  std::unique_lock lock(mutex_);
  lanes_[shard].fences.push_back({errand});
  lanes_[shard].filled.notify_one();
  errand->settled.wait_for(lock, kFenceTimeout,
                           [&] { return errand->open == 0 || !errand->failure.ok(); });
  errand->is_over = true;
  if (errand->open == 0) return errand->fence;
  return Error(StatusCode::kUnavailable, "the brokers do not answer");
}

bool Publisher::WasFull(const std::string& node) const {
  const std::lock_guard lock(mutex_);
  const auto found = full_nodes_.find(node);
  return found != full_nodes_.end() && Ticker::now() - found->second < 4 * kBeat;
}

void Publisher::RunLane(uint32_t shard, const std::stop_token& stop) {
  Lane& lane = lanes_[shard];
  std::unique_lock lock(mutex_);
  while (lane.filled.wait(lock, stop, [&] {
    return !lane.changes.empty() || !lane.fences.empty();
  }) && !stop.stop_requested()) {
    Load load = TakeLoad(lane);
    if (load.changes.empty() && load.fences.empty()) continue;
    // The receipt may come before the broker's answer.
    if (!load.changes.empty()) awaited_[load.entry.id()] = load.changes;
    lock.unlock();
    const StatusOr<storage::Position> sent = Send(shard, load.entry);
    if (!sent.ok()) Pause(stop, Wait(100));
    lock.lock();
    Settle(shard, std::move(load), sent);
  }
}

Publisher::Load Publisher::TakeLoad(Lane& lane) const {
  Load load;
  load.entry.set_id(RandomId());
  for (size_t bytes = 0; !lane.changes.empty(); lane.changes.pop_front()) {
    Part& part = lane.changes.front();
    if (part.errand->is_over) continue;
    // A receipt must fit a message too, whatever it has to tell of each change.
    constexpr size_t kLeastBytes = 4096;
    bytes += std::max(part.change.ByteSizeLong() + 8, kLeastBytes);
    if (bytes > kMaxEntryBytes && !load.changes.empty()) break;
    *load.entry.add_changes() = std::move(part.change);
    load.changes.push_back({std::move(part.errand), part.index});
  }
  if (!load.changes.empty()) {
    load.entry.set_reply_to(membership_.link().receipt_subject());
    load.entry.set_policies_version(membership_.view()->charter().policies_version());
  }
  load.fences = std::exchange(lane.fences, {});
  std::erase_if(load.fences, [](const Part& part) { return part.errand->is_over; });
  return load;
}

StatusOr<storage::Position> Publisher::Send(uint32_t shard, const wire::Entry& entry) const {
  const StatusOr<std::shared_ptr<Broker>> broker = membership_.link().broker();
  if (!broker.ok()) return absl::FailedPreconditionError(broker.status().message());
  const uint64_t epoch = membership_.view()->TermsOf(shard).epoch();
  SB_ASSIGN_OR_RETURN(const uint64_t sequence,
                      (*broker)->Append(StreamNames(membership_.cluster(), shard, epoch).entries,
                                        entry.SerializeAsString()));
  return storage::Position{epoch, sequence, entry.id()};
}

// Only an entry that no stream can have is sent again. Any other might land twice, and the second
// time undo a later write.
void Publisher::Settle(uint32_t shard, Load load, const StatusOr<storage::Position>& sent) {
  Lane& lane = lanes_[shard];
  lane.obstacle = sent.status();
  if (sent.ok()) {
    for (const Part& part : load.fences) {
      part.errand->fence = *sent;
      part.errand->open = 0;
      part.errand->settled.notify_one();
    }
    return;
  }
  std::ranges::move(load.fences, std::back_inserter(lane.fences));
  if (awaited_.erase(load.entry.id()) == 0) return;
  for (size_t i = load.changes.size(); i-- > 0;) {
    Part& part = load.changes[i];
    if (absl::IsFailedPrecondition(sent.status())) {
      part.change = std::move(*load.entry.mutable_changes(static_cast<int>(i)));
      lane.changes.push_front(std::move(part));
    } else {
      part.errand->failure =
          Error(StatusCode::kUnavailable, "shard {}: {}", shard, MessageOf(sent.status()));
      part.errand->is_over = true;
      part.errand->settled.notify_one();
    }
  }
}

void Publisher::RunReceipts(const std::stop_token& stop) {
  while (!stop.stop_requested()) {
    const StatusOr<std::shared_ptr<Broker>> broker = membership_.link().broker();
    const auto message = broker.ok() ? (*broker)->receipts().Next(kBeat) : broker.status();
    if (!message.ok()) Pause(stop, Wait(20));
    wire::Receipt receipt;
    if (!message.ok() || !*message || !receipt.ParseFromString((*message)->data)) continue;
    const std::lock_guard lock(mutex_);
    Accept(receipt);
  }
}

void Publisher::Accept(wire::Receipt& receipt) {
  if (!receipt.full_node().empty()) full_nodes_[receipt.full_node()] = Ticker::now();
  const auto found = awaited_.find(receipt.entry_id());
  if (found == awaited_.end() || std::ssize(found->second) != receipt.outcomes_size()) return;
  for (int i = 0; i < receipt.outcomes_size(); ++i) {
    const Part& part = found->second[i];
    PendingWrite& errand = *part.errand;
    if (errand.is_over) continue;
    errand.outcomes[part.index] = std::move(*receipt.mutable_outcomes(i));
    errand.is_done[part.index] = true;
    errand.progress = Ticker::now();
    if (--errand.open == 0) errand.settled.notify_one();
  }
  awaited_.erase(found);
}

}  // namespace silverback::server::cluster
