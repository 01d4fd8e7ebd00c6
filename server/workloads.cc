#include "silverback/server/workloads.h"

namespace silverback::server {
namespace {

// Ingest threads outnumber the cores because they wait for the disk, and the more of them wait, the
// more share one sync. But each keeps its buffers, so the memory limit bounds them.
size_t IngestThreadCount(uint64_t memory_limit) {
  return std::clamp<uint64_t>(memory_limit / (uint64_t{64} << 20), 2, CoreCount() + 30);
}

}  // namespace

// Query threads outnumber the cores so that a short query can pass long ones.
size_t QueryThreadCount() { return 2 * CoreCount() + 4; }

WorkloadExecutors::WorkloadExecutors(const Settings& settings)
    : syncs_always_(settings.storage.sync == storage::SyncMode::kAlways),
      is_in_cluster_(settings.cluster.enabled()),
      executors_{/*kIngest*/ Executor(IngestThreadCount(settings.storage.memory.limit)),
                 /*kQuery*/ Executor(QueryThreadCount(), Executor::Priority::kLow),
                 /*kAdmin*/ Executor(2),
                 /*kStatus*/ Executor(2),
                 /*kProbe*/ Executor(1),
                 /*kPeer*/ Executor(2 * CoreCount() + 60)} {}

}  // namespace silverback::server
