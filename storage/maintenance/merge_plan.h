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

// Returns the groups of files that should each become one file, newest first. Every file that needs
// rewriting is in a group. `max_bytes` bounds the memory and time of one merge, and what one
// deletion rewrites.
std::vector<IndexRange> PlanMerges(const SealedFiles& files, MergeEffort effort,
                                   uint64_t max_bytes);

}  // namespace silverback::storage
