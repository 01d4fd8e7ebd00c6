#pragma once

#include <absl/container/flat_hash_map.h>

#include <condition_variable>
#include <deque>
#include <memory>
#include <thread>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/server/cluster/membership/membership.h"

namespace silverback::server::cluster {

// Puts entries into the shards' streams. Each shard has one entry on its way at a time, which keeps
// the order, and the next takes along whatever has queued meanwhile. Receipts are awaited apart
// from that. Thread-safe.
class Publisher {
 public:
  struct ShardChange {
    uint32_t shard;
    wire::Change change;
  };

  explicit Publisher(Membership& membership);

  // Returns once a stream has each change and an owner has logged it. After an error, which is
  // Unavailable, any of them may be applied. It gives up if none gets through for `timeout`.
  StatusOr<std::vector<wire::Outcome>> Publish(std::vector<ShardChange> changes,
                                               Milliseconds timeout);

  // A position past all that had been acknowledged for the shard before the call.
  StatusOr<storage::Position> PublishBarrier(uint32_t shard);

  // Whether a receipt has just said that the node would refuse some new series.
  bool WasFull(const std::string& node) const;

 private:
  // One call of Deliver or Fence.
  struct PendingWrite {
    CondVar finished;
    size_t remaining = 0;
    bool is_finished = false;  // What it still has queued is not sent.
    Status failure;
    SteadyClock::time_point last_progress = SteadyClock::now();
    std::vector<wire::Outcome> outcomes;
    std::vector<bool> is_done;
    storage::Position barrier;
  };
  struct QueueItem {
    std::shared_ptr<PendingWrite> write;
    size_t index = 0;
    wire::Change change = {};
  };
  struct ShardQueue {
    std::deque<QueueItem> changes;
    std::vector<QueueItem> barriers;
    Status send_status;  // Why the last attempt to send has failed, if it has.
    std::condition_variable_any not_empty;
  };
  // The contents of one entry.
  struct OutgoingEntry {
    wire::Entry entry;
    std::vector<QueueItem> changes;
    std::vector<QueueItem> barriers;
  };

  Status AwaitWritable(std::span<const ShardChange> changes) const;
  void RunSender(uint32_t shard, const std::stop_token& stop);
  StatusOr<storage::Position> Send(uint32_t shard, const wire::Entry& entry) const;
  void RunReceipts(const std::stop_token& stop);
  OutgoingEntry TakeNextEntry(ShardQueue& queue) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void HandleSendResult(uint32_t shard, OutgoingEntry outgoing,
                        const StatusOr<storage::Position>& sent)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void HandleReceipt(wire::Receipt& receipt) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Membership& membership_;

  mutable Mutex mutex_;
  std::vector<ShardQueue> queues_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<uint64_t, std::vector<QueueItem>> awaiting_receipt_
      ABSL_GUARDED_BY(mutex_);  // By the id of their entry.
  absl::flat_hash_map<std::string, SteadyClock::time_point> full_nodes_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::jthread> threads_;
};

}  // namespace silverback::server::cluster
