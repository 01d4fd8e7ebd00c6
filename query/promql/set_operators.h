// The operators `and`, `unless` and `or`, and the matching of series by their labels.
#pragma once

#include "silverback/query/promql/evaluator.h"

namespace silverback::query::promql {

inline constexpr uint32_t kNone = UINT32_MAX;

// Returns, for each of `keys`, the group that it matches, or kNone.
std::vector<uint32_t> Match(std::span<const std::string> keys, const LabelFilter& filter,
                            const Groups& groups);

// Keeps the points of `kept` that have a match in `other`, or else those that have none.
Status FilterByMatch(const Evaluator& evaluator, const LabelFilter& filter, const Vector& other,
                     bool keeps_matched, Vector& kept);

StatusOr<Vector> Union(const Evaluator& evaluator, const LabelFilter& filter, Vector left,
                       Vector right);

}  // namespace silverback::query::promql
