#include "silverback/storage/maintenance/merge_plan.h"

namespace silverback::storage {
namespace {

constexpr size_t kMinRoutineInputs = 4;

}  // namespace

std::vector<IndexRange> PlanMerges(const SealedFiles& files, MergeEffort effort,
                                   uint64_t max_bytes) {
  const bool full = effort == MergeEffort::kFull;
  std::vector<IndexRange> groups;
  for (size_t end = files.size(); end > 0;) {
    size_t begin = end - 1;
    size_t total = files[begin].file.size;
    for (; begin > 0; --begin) {
      const size_t older = files[begin - 1].file.size;
      if (total + older > max_bytes || (!full && older > total + total / 4)) break;
      total += older;
    }
    if (end - begin < (full ? 2 : kMinRoutineInputs)) begin = end - 1;
    if (end - begin > 1 || files[begin].needs_rewriting()) groups.push_back({begin, end});
    end = begin;
  }
  return groups;
}

}  // namespace silverback::storage
