// How long the parts of a cluster wait for each other.
#pragma once

#include <chrono>

#include "silverback/base/periodic.h"

namespace silverback::server::cluster {

using SteadyClock = std::chrono::steady_clock;
using Milliseconds = std::chrono::milliseconds;

// Between the renewals of a lease, and so between two views of the cluster.
inline constexpr Milliseconds kHeartbeatInterval{500};
// A node that has missed this much is asked last, and not counted on.
inline constexpr Milliseconds kLivenessTimeout{3000};

inline constexpr Milliseconds kBrokerRequestTimeout{2000};
// Brokers take up to 9 s to elect a leader. One that fails for longer may be cut off from the rest.
inline constexpr Milliseconds kBrokerElectionTimeout{10'000};
// A new leader can tell of a stream before it has replayed all of it, so a fault must last.
inline constexpr Milliseconds kResetGracePeriod{5000};

// A write fails if no part of it is acknowledged for this long. A deletion may wait for a
// checkpoint.
inline constexpr Milliseconds kWriteTimeout{10'000};
inline constexpr Milliseconds kDeletionTimeout{50'000};

// A read goes on with a warning if a stream takes no fence within this.
inline constexpr Milliseconds kBarrierTimeout{1500};
// It gives each copy a turn to reach the fence, round after round.
inline constexpr Milliseconds kReplicaAttemptTimeout{250};
inline constexpr Milliseconds kReadTimeout{10'000};

}  // namespace silverback::server::cluster
