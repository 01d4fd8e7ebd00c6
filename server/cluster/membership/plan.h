// Pure functions that decide from a view what to do about a shard. ReplicaReconciler, LeaderTasks
// and Node::Resume carry the decisions out.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "silverback/server/cluster/folder_names.h"
#include "silverback/server/cluster/membership/view.h"

namespace silverback::server::cluster {

enum class ReplicaAction : uint8_t {
  kNone,
  kAcquire,  // Get a first replica, or replace one that has a gap or damage.
  kLeave,    // Announce that the replica is about to be dropped.
  kDrop,
};

// `local` is the current state of this node's replica, or null if it has none. `was_leaving` says
// that the previous action was kLeave.
ReplicaAction PlanReplicaAction(const View& view, std::string_view self, uint32_t shard,
                                const ReplicaReport* local, bool was_leaving);

// Decides what happens to the folder of a replica that is dropped or replaced.
Disposal DisposalOf(const View& view, const ReplicaReport& local);

// Returns the nodes from which a better replica than `local` can be copied, the best first.
std::vector<const Member*> DonorsOf(const View& view, std::string_view self, uint32_t shard,
                                    const ReplicaReport* local);

// Returns the sequence below which the stream may be trimmed: every owner, and every other node
// with a lease and a replica, has synced those entries. Returns 0 unless all of them serve.
uint64_t TrimPointOf(const View& view, uint32_t shard);

// Whether the member's record may be erased: the node is drained, empty and stopped, or its lease
// has run out and its shards are served by their new owners.
bool CanRemoveMember(const View& view, const Member& member);

// Returns the position from which a new stream should continue; all zeros mean an empty shard.
// Returns nullopt if the shard needs no new stream, and an error if resuming might lose writes.
StatusOr<std::optional<storage::Position>> PlanResume(const View& view, uint32_t shard,
                                                      bool accepts_loss);

}  // namespace silverback::server::cluster
