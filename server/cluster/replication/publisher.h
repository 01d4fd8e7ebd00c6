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

// Appends entries to the shards' streams. Each shard has one entry in flight at a time, which keeps
// the order, and the next entry batches all that has queued meanwhile. A separate thread collects
// the receipts, so sending does not wait for them. Thread-safe.
class Publisher {
 public:
  struct ShardChange {
    uint32_t shard;
    wire::Change change;
  };

  explicit Publisher(Membership& membership);

  // Returns once every change is in its stream and in the log of an owner. Gives up if no change is
  // acknowledged for `timeout`. After an error, which is Unavailable, any of the changes may still
  // be applied.
  StatusOr<std::vector<wire::Outcome>> Publish(std::vector<ShardChange> changes,
                                               Milliseconds timeout);

  // Appends a read barrier, and returns its position. That is past every write to the shard that
  // was acknowledged before the call. The barrier shares its entry with any queued changes.
  StatusOr<storage::Position> PublishBarrier(uint32_t shard);

  // Whether a recent receipt said that the node would refuse some new series.
  bool WasFull(const std::string& node) const;

 private:
  // The state of one call of Publish or PublishBarrier. It is guarded by `mutex_`.
  struct PendingWrite {
    CondVar finished;
    size_t remaining = 0;
    bool is_finished = false;  // Once set, the call's queued items are not sent.
    Status failure;
    SteadyClock::time_point last_progress = SteadyClock::now();
    std::vector<wire::Outcome> outcomes;
    std::vector<bool> is_done;
    storage::Position barrier;
  };
  // One change, or one request for a barrier. `index` is the change's position in its call.
  struct QueueItem {
    std::shared_ptr<PendingWrite> write;
    size_t index = 0;
    wire::Change change = {};
  };
  struct ShardQueue {
    std::deque<QueueItem> changes;
    std::vector<QueueItem> barriers;
    Status send_status;  // The result of the last attempt to send.
    std::condition_variable_any not_empty;
  };
  // An entry that is being sent, and the calls that wait for it.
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
  // The changes of the entries that have been sent, by entry id.
  absl::flat_hash_map<uint64_t, std::vector<QueueItem>> awaiting_receipt_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<std::string, SteadyClock::time_point> full_nodes_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::jthread> threads_;
};

}  // namespace silverback::server::cluster
