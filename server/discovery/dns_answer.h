#pragma once

#include <string>
#include <vector>

#include "silverback/base/bytes.h"
#include "silverback/base/status.h"
#include "silverback/server/discovery/discovery_config.h"

namespace silverback::server {

// Turns the DNS message that answers the question for `name` into a group for each record, sorted
// by address. `message` is untrusted.
StatusOr<std::vector<TargetGroup>> ParseDnsAnswer(const DnsDiscoveryConfig& config,
                                                  const std::string& name, ByteView message);

}  // namespace silverback::server
