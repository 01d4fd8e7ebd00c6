#pragma once

#include <absl/container/flat_hash_set.h>

#include <cstdint>
#include <utility>
#include <vector>

#include "silverback/base/samples.h"

namespace silverback::formats {

// Counts the samples whose series and time occurred before, in bounded memory. Times that rise or
// fall evenly take almost no memory.
class DuplicateCounter {
 public:
  // Series are numbered from 0.
  void Add(uint32_t series, int64_t time);

  int64_t duplicates() const { return duplicates_; }
  // False if the memory limit was reached and some duplicates may have been missed.
  bool exact() const { return exact_; }

 private:
  // Evenly spaced distances from a series' first time.
  struct Progression {
    uint64_t first;
    uint64_t last;
    uint64_t step;
  };
  // The times that extended a series' range in one direction.
  struct Side {
    std::vector<Progression> progressions;
    uint64_t furthest = 0;
  };
  struct History {
    bool started = false;
    int64_t origin = 0;
    Side later;
    Side earlier;
  };

  void Extend(Side& side, uint64_t distance);
  bool TryReserveEntry();

  std::vector<History> histories_;
  absl::flat_hash_set<std::pair<uint32_t, int64_t>> others_;
  size_t entries_ = 0;
  bool is_full_ = false;
  bool exact_ = true;
  int64_t duplicates_ = 0;
};

}  // namespace silverback::formats
