#include "silverback/server/cluster/replication/publisher.h"

#include <algorithm>

namespace silverback::server::cluster {

Publisher::Publisher(Membership& membership)
    : membership_(membership), queues_(membership.view()->shard_count()) {
  threads_.reserve(queues_.size() + 1);
  for (uint32_t shard = 0; shard < queues_.size(); ++shard)
    threads_.emplace_back([this, shard](const std::stop_token& stop) { RunSender(shard, stop); });
  threads_.emplace_back([this](const std::stop_token& stop) { RunReceipts(stop); });
}

// Waits a few heartbeats for the shards to become writable, because the view may be stale and a
// lost broker is soon replaced. A longer outage fails the write before any part of it is sent.
Status Publisher::AwaitWritable(std::span<const ShardChange> changes) const {
  const SteadyClock::time_point deadline = SteadyClock::now() + 4 * kHeartbeatInterval;
  Status status;
  membership_.AwaitView(
      [&](const View& view) {
        status = membership_.connector().broker().status();
        for (size_t i = 0; i < changes.size() && status.ok(); ++i) {
          if (i == 0 || changes[i].shard != changes[i - 1].shard)
            status = view.CheckWritable(changes[i].shard);
        }
        return status.ok();
      },
      deadline);
  return status.ok() ? status : absl::UnavailableError(status.message());
}

StatusOr<std::vector<wire::Outcome>> Publisher::Publish(std::vector<ShardChange> changes,
                                                        Milliseconds timeout) {
  if (changes.empty()) return std::vector<wire::Outcome>();
  SB_RETURN_IF_ERROR(AwaitWritable(changes));
  const auto write = std::make_shared<PendingWrite>();
  write->remaining = changes.size();
  write->outcomes.resize(changes.size());
  write->is_done.resize(changes.size());

  const MutexLock lock(mutex_);
  for (size_t i = 0; i < changes.size(); ++i) {
    ShardQueue& queue = queues_[changes[i].shard];
    queue.changes.push_back({write, i, std::move(changes[i].change)});
    queue.not_empty.notify_one();
  }
  while (write->remaining > 0 && write->failure.ok() &&
         SteadyClock::now() < write->last_progress + timeout)
    write->finished.WaitUntil(mutex_, write->last_progress + timeout);
  write->is_finished = true;
  if (write->remaining == 0) return std::move(write->outcomes);

  absl::erase_if(awaiting_receipt_, [](const auto& entry) {
    return std::ranges::all_of(entry.second,
                               [](const QueueItem& item) { return item.write->is_finished; });
  });
  SB_RETURN_IF_ERROR(write->failure);
  const auto first_pending = std::find(write->is_done.begin(), write->is_done.end(), false);
  const uint32_t shard = changes[first_pending - write->is_done.begin()].shard;
  const Status& send_status = queues_[shard].send_status;
  return Error(StatusCode::kUnavailable, "shard {}: {}", shard,
               send_status.ok() ? "no owner has logged the write in time" : MessageOf(send_status));
}

StatusOr<storage::Position> Publisher::PublishBarrier(uint32_t shard) {
  SB_RETURN_IF_ERROR(membership_.connector().broker().status());
  const auto write = std::make_shared<PendingWrite>();
  write->remaining = 1;
  const MutexLock lock(mutex_);
  queues_[shard].barriers.push_back({write});
  queues_[shard].not_empty.notify_one();
  const SteadyClock::time_point deadline = SteadyClock::now() + kBarrierTimeout;
  while (write->remaining > 0 && write->failure.ok() && SteadyClock::now() < deadline)
    write->finished.WaitUntil(mutex_, deadline);
  write->is_finished = true;
  if (write->remaining == 0) return write->barrier;
  return Error(StatusCode::kUnavailable, "the brokers do not answer");
}

bool Publisher::WasFull(const std::string& node) const {
  const MutexLock lock(mutex_);
  const auto found = full_nodes_.find(node);
  return found != full_nodes_.end() && SteadyClock::now() - found->second < 4 * kHeartbeatInterval;
}

void Publisher::RunSender(uint32_t shard, const std::stop_token& stop) {
  const MutexLock lock(mutex_);
  ShardQueue& queue = queues_[shard];
  while (queue.not_empty.wait(mutex_, stop, [&] {
    return !queue.changes.empty() || !queue.barriers.empty();
  }) && !stop.stop_requested()) {
    OutgoingEntry outgoing = TakeNextEntry(queue);
    if (outgoing.changes.empty() && outgoing.barriers.empty()) continue;
    // The receipt may come before the broker's answer.
    if (!outgoing.changes.empty()) awaiting_receipt_[outgoing.entry.id()] = outgoing.changes;
    mutex_.unlock();
    const StatusOr<storage::Position> sent = Send(shard, outgoing.entry);
    if (!sent.ok()) Pause(stop, Milliseconds(100));
    mutex_.lock();
    HandleSendResult(shard, std::move(outgoing), sent);
  }
}

Publisher::OutgoingEntry Publisher::TakeNextEntry(ShardQueue& queue) const {
  OutgoingEntry outgoing;
  outgoing.entry.set_id(RandomId());
  for (size_t bytes = 0; !queue.changes.empty(); queue.changes.pop_front()) {
    QueueItem& item = queue.changes.front();
    if (item.write->is_finished) continue;
    // Each change counts as at least this size. That bounds their number, so that the receipt,
    // which has an outcome for each, fits a message too.
    constexpr size_t kMinChangeBytes = 4096;
    bytes += std::max(item.change.ByteSizeLong() + 8, kMinChangeBytes);
    if (bytes > kMaxEntryBytes && !outgoing.changes.empty()) break;
    *outgoing.entry.add_changes() = std::move(item.change);
    outgoing.changes.push_back({std::move(item.write), item.index});
  }
  if (!outgoing.changes.empty()) {
    outgoing.entry.set_reply_to(membership_.connector().receipt_subject());
    outgoing.entry.set_policies_version(membership_.view()->config().policies_version());
  }
  outgoing.barriers = std::exchange(queue.barriers, {});
  std::erase_if(outgoing.barriers, [](const QueueItem& item) { return item.write->is_finished; });
  return outgoing;
}

StatusOr<storage::Position> Publisher::Send(uint32_t shard, const wire::Entry& entry) const {
  const StatusOr<std::shared_ptr<Broker>> broker = membership_.connector().broker();
  if (!broker.ok()) return absl::FailedPreconditionError(broker.status().message());
  const uint64_t epoch = membership_.view()->ShardConfigOf(shard).epoch();
  SB_ASSIGN_OR_RETURN(const uint64_t sequence,
                      (*broker)->Append(StreamNames(membership_.cluster(), shard, epoch).entries,
                                        entry.SerializeAsString()));
  return storage::Position{epoch, sequence, entry.id()};
}

// Changes are sent again only if it is certain that the stream did not store them. Otherwise they
// might be stored twice, and the second time overwrite a later write. Barriers are always retried.
void Publisher::HandleSendResult(uint32_t shard, OutgoingEntry outgoing,
                                 const StatusOr<storage::Position>& sent) {
  ShardQueue& queue = queues_[shard];
  queue.send_status = sent.status();
  if (sent.ok()) {
    for (const QueueItem& item : outgoing.barriers) {
      item.write->barrier = *sent;
      item.write->remaining = 0;
      item.write->finished.NotifyOne();
    }
    return;
  }
  std::ranges::move(outgoing.barriers, std::back_inserter(queue.barriers));
  if (awaiting_receipt_.erase(outgoing.entry.id()) == 0) return;
  for (size_t i = outgoing.changes.size(); i-- > 0;) {
    QueueItem& item = outgoing.changes[i];
    if (absl::IsFailedPrecondition(sent.status())) {
      item.change = std::move(*outgoing.entry.mutable_changes(static_cast<int>(i)));
      queue.changes.push_front(std::move(item));
    } else {
      item.write->failure =
          Error(StatusCode::kUnavailable, "shard {}: {}", shard, MessageOf(sent.status()));
      item.write->is_finished = true;
      item.write->finished.NotifyOne();
    }
  }
}

void Publisher::RunReceipts(const std::stop_token& stop) {
  while (!stop.stop_requested()) {
    const StatusOr<std::shared_ptr<Broker>> broker = membership_.connector().broker();
    const auto message =
        broker.ok() ? (*broker)->receipts().Next(kHeartbeatInterval) : broker.status();
    if (!message.ok()) Pause(stop, Milliseconds(20));
    wire::Receipt receipt;
    if (!message.ok() || !*message || !receipt.ParseFromString((*message)->data)) continue;
    const MutexLock lock(mutex_);
    HandleReceipt(receipt);
  }
}

void Publisher::HandleReceipt(wire::Receipt& receipt) {
  if (!receipt.full_node().empty()) full_nodes_[receipt.full_node()] = SteadyClock::now();
  const auto found = awaiting_receipt_.find(receipt.entry_id());
  if (found == awaiting_receipt_.end() || std::ssize(found->second) != receipt.outcomes_size())
    return;
  for (int i = 0; i < receipt.outcomes_size(); ++i) {
    const QueueItem& item = found->second[i];
    PendingWrite& write = *item.write;
    if (write.is_finished) continue;
    write.outcomes[item.index] = std::move(*receipt.mutable_outcomes(i));
    write.is_done[item.index] = true;
    write.last_progress = SteadyClock::now();
    if (--write.remaining == 0) write.finished.NotifyOne();
  }
  awaiting_receipt_.erase(found);
}

}  // namespace silverback::server::cluster
