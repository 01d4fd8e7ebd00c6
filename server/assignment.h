#pragma once

#include <string_view>

namespace silverback::server {

// Tells which scrape targets and rule groups this process runs. A single server runs them all. In
// a cluster, each goes to one of the live nodes that have the same configuration, and a node that
// has lost its lease runs none. Thread-safe.
class Assignment {
 public:
  virtual ~Assignment() = default;

  // `name` must be the same on every node. The answer changes as nodes come and go, and is cheap,
  // so ask before each scrape or evaluation.
  virtual bool IsAssignedHere(std::string_view name) const = 0;
};

class SoleAssignment final : public Assignment {
 public:
  bool IsAssignedHere(std::string_view /*name*/) const override { return true; }
};

}  // namespace silverback::server
