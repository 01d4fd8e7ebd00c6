#pragma once

#include <atomic>
#include <cstdint>
#include <memory>

#include "silverback/storage/commons.h"

namespace silverback::server::cluster {

// What all the copies of a node go by.
struct GroundRules {
  // Whether the node has heard of the policies since it started. They may have changed while it was
  // down.
  bool are_known() const { return charter_version > 0; }

  const std::shared_ptr<storage::Commons> commons;
  // Of the charter whose policies are in force.
  std::atomic<uint64_t> charter_version = 0;
};

}  // namespace silverback::server::cluster
