#include "silverback/query/promql/set_operators.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>

#include "silverback/query/promql/aggregations.h"

namespace silverback::query::promql {
namespace {

// Computes only the rows that `matches` names, and renumbers it to point at those.
StatusOr<Rows> ComputeMatched(const Evaluator& evaluator, const Vector& vector,
                              std::span<uint32_t> matches) {
  std::vector<uint32_t> rows(vector.keys.size(), kNone);
  std::vector<uint32_t> picked;
  for (uint32_t& match : matches) {
    if (match == kNone) continue;
    if (rows[match] == kNone) {
      rows[match] = picked.size();
      picked.push_back(match);
    }
    match = rows[match];
  }
  return ComputeRows(evaluator.execution(), vector, picked, evaluator.steps());
}

}  // namespace

std::vector<uint32_t> Match(std::span<const std::string> keys, const LabelFilter& filter,
                            const Groups& groups) {
  absl::flat_hash_map<std::string_view, uint32_t> numbers;
  for (const std::string& key : groups.keys()) numbers.emplace(key, numbers.size());
  std::vector<uint32_t> matches;
  std::string signature;
  for (const std::string& key : keys) {
    signature.clear();
    filter.Apply(key, signature);
    const auto found = numbers.find(signature);
    matches.push_back(found == numbers.end() ? kNone : found->second);
  }
  return matches;
}

Status FilterByMatch(const Evaluator& evaluator, const LabelFilter& filter, const Vector& other,
                     bool keeps_matched, Vector& kept) {
  Groups groups(other.keys, filter);
  std::vector<uint32_t> matches = Match(kept.keys, filter, groups);
  SB_ASSIGN_OR_RETURN(const Vector presence, Presence(evaluator, other.fill, std::move(groups)));
  SB_ASSIGN_OR_RETURN(const Rows rows, ComputeMatched(evaluator, presence, matches));
  kept.fill = [=, matches = std::move(matches), fill = std::move(kept.fill)](
                  size_t series, Worker& worker, Row out, HistogramRow& histograms) {
    if (matches[series] == kNone) {
      if (!keeps_matched) return fill(series, worker, out, histograms);
      std::ranges::fill(out, kAbsent);
      return worker.usage.AddWork(out.size());
    }
    SB_RETURN_IF_ERROR(fill(series, worker, out, histograms));
    const ConstRow matched = rows[matches[series]];
    for (size_t step = 0; step < out.size(); ++step) {
      if (IsAbsent(matched[step]) == keeps_matched) out[step] = kAbsent;
    }
    for (size_t step = 0; step < histograms.end(); ++step) {
      if (IsAbsent(matched[step]) == keeps_matched) histograms.Erase(step);
    }
    return OkStatus();
  };
  return OkStatus();
}

StatusOr<Vector> Union(const Evaluator& evaluator, const LabelFilter& filter, Vector left,
                       Vector right) {
  if (left.keys.empty()) return right;
  if (right.keys.empty()) return left;
  SB_RETURN_IF_ERROR(Materialize(evaluator.execution(), evaluator.steps(), left));
  SB_RETURN_IF_ERROR(FilterByMatch(evaluator, filter, left, /*keeps_matched=*/false, right));
  Append(left, std::move(right));
  SB_RETURN_IF_ERROR(MergeEqualKeys(evaluator.execution(), left));
  return left;
}

}  // namespace silverback::query::promql
