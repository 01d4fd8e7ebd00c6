#pragma once

#include <absl/container/flat_hash_map.h>

#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "silverback/server/cluster/membership/membership.h"

namespace silverback::server::cluster {

// Puts entries into the shards' streams. Each shard has one entry on its way at a time, which keeps
// the order, and the next takes along whatever has queued meanwhile. Receipts are awaited apart
// from that. Thread-safe.
class Publisher {
 public:
  struct Parcel {
    uint32_t shard;
    wire::Change change;
  };

  explicit Publisher(Membership& membership);

  // Returns once a stream has each change and an owner has logged it. After an error, which is
  // Unavailable, any of them may be applied. It gives up if none gets through for `timeout`.
  StatusOr<std::vector<wire::Outcome>> Deliver(std::vector<Parcel> parcels, Wait timeout);

  // A position past all that had been acknowledged for the shard before the call.
  StatusOr<storage::Position> Fence(uint32_t shard);

  // Whether a receipt has just said that the node would refuse some new series.
  bool WasFull(const std::string& node) const;

 private:
  // One call of Deliver or Fence.
  struct PendingWrite {
    std::condition_variable settled;
    size_t open = 0;
    bool is_over = false;  // What it still has queued is not sent.
    Status failure;
    Ticker::time_point progress = Ticker::now();
    std::vector<wire::Outcome> outcomes;
    std::vector<bool> is_done;
    storage::Position fence;
  };
  struct Part {
    std::shared_ptr<PendingWrite> errand;
    size_t index = 0;
    wire::Change change = {};
  };
  struct Lane {
    std::deque<Part> changes;
    std::vector<Part> fences;
    Status obstacle;  // Why the last attempt to send has failed, if it has.
    std::condition_variable_any filled;
  };
  // The contents of one entry.
  struct Load {
    wire::Entry entry;
    std::vector<Part> changes;
    std::vector<Part> fences;
  };

  Status AwaitWritable(std::span<const Parcel> parcels) const;
  void RunLane(uint32_t shard, const std::stop_token& stop);
  StatusOr<storage::Position> Send(uint32_t shard, const wire::Entry& entry) const;
  void RunReceipts(const std::stop_token& stop);
  // These require `mutex_`.
  Load TakeLoad(Lane& lane) const;
  void Settle(uint32_t shard, Load load, const StatusOr<storage::Position>& sent);
  void Accept(wire::Receipt& receipt);

  Membership& membership_;

  mutable std::mutex mutex_;
  std::vector<Lane> lanes_;
  absl::flat_hash_map<uint64_t, std::vector<Part>> awaited_;  // By the id of their entry.
  absl::flat_hash_map<std::string, Ticker::time_point> full_nodes_;
  std::vector<std::jthread> threads_;
};

}  // namespace silverback::server::cluster
