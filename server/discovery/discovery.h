#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "silverback/server/discovery/discovery_config.h"

namespace silverback::server {

// Keeps named sets of targets up to date, such as one for each scrape job. A source that fails
// keeps its last targets. It starts no thread until it has a set. Thread-safe.
class Discovery {
 public:
  // Gets all the groups of a set. Calls come one at a time, on a thread of the Discovery, which
  // holds no lock meanwhile. So one may still come for a set that Apply has just changed or
  // removed.
  using Callback = std::function<void(const std::string& name, std::vector<TargetGroup> groups)>;

  explicit Discovery(Callback callback);
  // No callback runs after it returns.
  ~Discovery();

  // Replaces the sets, and does not wait. Sources that are as before keep their targets. Every set,
  // changed or not, is then reported once its sources have first answered or a few seconds have
  // passed, and again whenever its targets change.
  void Apply(std::map<std::string, DiscoveryConfig> sets);

 private:
  class Impl;
  const std::unique_ptr<Impl> impl_;
};

// Returns how many refreshes of a file, a URL or a DNS name have failed in this process.
uint64_t DiscoveryFailures();

}  // namespace silverback::server
