// How long the parts of a cluster wait for each other.
#pragma once

#include <chrono>

#include "silverback/base/periodic.h"

namespace silverback::server::cluster {

using SteadyClock = std::chrono::steady_clock;
using Milliseconds = std::chrono::milliseconds;

// At each heartbeat a node renews its lease and reads a new view of the cluster.
inline constexpr Milliseconds kHeartbeatInterval{500};
// A node with no heartbeat for this long is not live: reads try it last, and its replicas do not
// count as serving. Its shards move to other nodes only when its lease runs out.
inline constexpr Milliseconds kLivenessTimeout{3000};

inline constexpr Milliseconds kBrokerRequestTimeout{2000};
// Brokers take up to 9 s to elect a leader. A broker that fails for longer may be cut off from the
// others, so the node switches to the next.
inline constexpr Milliseconds kBrokerElectionTimeout{10'000};
// A stream must look reset for this long before a replica stops, because a newly elected broker can
// report a stream's state before it has replayed all of it.
inline constexpr Milliseconds kResetGracePeriod{5000};

// A write fails if no part of it is acknowledged for this long. A deletion gets longer, because it
// may wait for a checkpoint.
inline constexpr Milliseconds kWriteTimeout{10'000};
inline constexpr Milliseconds kDeletionTimeout{50'000};

// If a read barrier cannot be appended in this time, the query goes on with a warning.
inline constexpr Milliseconds kBarrierTimeout{1500};
// A query waits this long for one replica to reach the barrier, and then tries the next. It goes
// round the replicas until kReadTimeout has passed.
inline constexpr Milliseconds kReplicaAttemptTimeout{250};
inline constexpr Milliseconds kReadTimeout{10'000};

}  // namespace silverback::server::cluster
