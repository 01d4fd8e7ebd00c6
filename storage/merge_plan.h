// Decides which of a shard's block files to merge. Only neighbours merge, which keeps their order.
#pragma once

#include <cstdint>
#include <vector>

#include "silverback/storage/files/sealed_file.h"

namespace silverback::storage {

enum class MergeEffort : uint8_t {
  // Merges files of like size, so that a sample is rewritten only a few times in its life.
  kRoutine,
  // Leaves as few files as their size limit allows.
  kFull,
};

// Groups of files that should each become one, newest first. Any file with tombstones is in one.
std::vector<IndexRange> PlanMerges(const SealedFiles& files, MergeEffort effort);

}  // namespace silverback::storage
