// Describes the targets for the API, for other nodes and for /metrics.
#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <vector>

#include "silverback/peer/v1/peer.pb.h"
#include "silverback/server/metrics.h"
#include "silverback/server/scrape/scheduler.h"
#include "silverback/v1/targets.pb.h"

namespace silverback::server::scrape {

// Lists all that this node has discovered. Only the targets that it scrapes have a health.
void ListAllTargets(std::span<const PoolSnapshot> pools, const std::string& node_id,
                    const v1::ListTargetsRequest& request, v1::ListTargetsResponse& response);
// Lists the active targets that this node scrapes, for another node's MergeTargets.
void ListAssignedTargets(std::span<const PoolSnapshot> pools, const v1::ListTargetsRequest& request,
                         v1::ListTargetsResponse& response);
// Moves the targets of another node into `response`, where they replace the same ones.
void MergeTargets(const std::string& node_id, v1::ListTargetsResponse& theirs,
                  v1::ListTargetsResponse& response);

// Fails if the result would take over `max_bytes`.
Status ListTargetMetadata(std::span<const PoolSnapshot> pools,
                          const peer::v1::TargetMetadataRequest& request, size_t max_bytes,
                          peer::v1::TargetMetadataResponse& response);

void AddMetrics(std::span<const PoolSnapshot> pools, const ScrapeCounters& counters,
                std::vector<MetricFamily>& families);

}  // namespace silverback::server::scrape
