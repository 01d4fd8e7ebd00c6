#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <string>

#include "silverback/base/duration.h"

namespace silverback::storage {

// The outcome of a deletion.
struct Deletion {
  // Explains a `widened_to_ms` above 0 to the user.
  std::string Warning() const {
    return fmt::format(
        "the range cut into {} rollups whose raw samples are gone, and those were deleted whole",
        FormatDuration(widened_to_ms));
  }

  // How many series had samples to delete.
  uint64_t series = 0;
  // The longest step of a bucket that was deleted whole though some of its samples were outside the
  // range, or 0 if there was no such bucket.
  int64_t widened_to_ms = 0;
};

}  // namespace silverback::storage
