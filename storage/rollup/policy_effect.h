#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace silverback::storage {

struct PolicyEffect {
  uint64_t series = 0;
  std::vector<std::string> first_keys;  // They are in the order of their labels.
  uint64_t samples_deleted = 0;
  uint64_t buckets_deleted = 0;
  uint64_t series_deleted = 0;  // These are the series of which nothing would be left.
  uint64_t samples_made_lossy = 0;
};

}  // namespace silverback::storage
