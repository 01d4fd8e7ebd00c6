// What should be done about a shard, given a view. These decide, and do nothing.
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
  kAcquire,  // A first copy, or a better one.
  kLeave,    // Announce that the copy is about to go.
  kDrop,
};

// `own` is the node's copy as it is now, or null. `was_leaving` tells that its last move was
// kLeave.
ReplicaAction PlanReplicaAction(const View& view, std::string_view self, uint32_t shard,
                                const ReplicaReport* local, bool was_leaving);

// Of a copy that is dropped or replaced.
Disposal DisposalOf(const View& view, const ReplicaReport& local);

// The nodes from which to get a copy that is better than `own`, the best first.
std::vector<const Member*> DonorsOf(const View& view, std::string_view self, uint32_t shard,
                                    const ReplicaReport* local);

// The entries below this are safe on the disk of every owner, and of every other node with a lease
// and a copy. 0 unless they all serve.
uint64_t TrimPointOf(const View& view, uint32_t shard);

// Whether its record may go.
bool CanRemoveMember(const View& view, const Member& member);

// The copy from which a new stream should go on, where all 0 is an empty one. Nothing if the shard
// needs no new stream. An error if it is not safe to say.
StatusOr<std::optional<storage::Position>> PlanResume(const View& view, uint32_t shard,
                                                      bool accepts_loss);

}  // namespace silverback::server::cluster
