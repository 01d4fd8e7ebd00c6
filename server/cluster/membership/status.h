#pragma once

#include <string_view>

#include "silverback/server/cluster/membership/view.h"

namespace silverback::server::cluster {

// Fills in all but the names and the problem.
v1::GetClusterStatusResponse DescribeCluster(const View& view);

}  // namespace silverback::server::cluster
