#include "silverback/storage/merge_plan.h"

namespace silverback::storage {
namespace {

// Bounds the memory and time of one merge, and what one deletion rewrites.
constexpr size_t kMaxMergedBytes = size_t{64} << 20;
constexpr size_t kFewestRoutineInputs = 4;

}  // namespace

std::vector<IndexRange> PlanMerges(const SealedFiles& files, MergeEffort effort) {
  const bool full = effort == MergeEffort::kFull;
  std::vector<IndexRange> groups;
  for (size_t end = files.size(); end > 0;) {
    size_t begin = end - 1;
    size_t total = files[begin].blocks->bytes().size();
    for (; begin > 0; --begin) {
      const size_t older = files[begin - 1].blocks->bytes().size();
      if (total + older > kMaxMergedBytes || (!full && older > total + total / 4)) break;
      total += older;
    }
    if (end - begin < (full ? 2 : kFewestRoutineInputs)) begin = end - 1;
    if (end - begin > 1 || files[begin].tombstones) groups.push_back({begin, end});
    end = begin;
  }
  return groups;
}

}  // namespace silverback::storage
