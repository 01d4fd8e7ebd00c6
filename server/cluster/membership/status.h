#pragma once

#include <string_view>

#include "silverback/server/cluster/membership/view.h"

namespace silverback::server::cluster {

// Fills in everything except `name`, `node_id` and `problem`.
v1::GetClusterStatusResponse DescribeCluster(const View& view);

}  // namespace silverback::server::cluster
