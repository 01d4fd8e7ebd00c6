#include "silverback/query/cardinality.h"

#include <algorithm>

#include "silverback/storage/database.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query {
namespace {

void KeepHighest(size_t limit, Cardinality::Ranking& ranking) {
  const auto end = ranking.begin() + static_cast<ptrdiff_t>(std::min(limit, ranking.size()));
  std::ranges::partial_sort(ranking, end, [](const auto& a, const auto& b) {
    return std::tie(b.count, a.name) < std::tie(a.count, b.name);
  });
  ranking.erase(end, ranking.end());
}

}  // namespace

StatusOr<LabelCounts> CountLabels(const storage::Database& database, const Interrupt& interrupt) {
  LabelCounts counts;
  for (uint32_t shard = 0; shard < database.shard_count(); ++shard) {
    SB_RETURN_IF_ERROR(interrupt());
    SB_RETURN_IF_ERROR(
        database.CountLabels(shard, storage::SeriesScope::kAll,
                             [&](std::string_view name, std::string_view value, size_t series) {
                               counts[std::string(name)][std::string(value)] += series;
                               return OkStatus();
                             }));
  }
  return counts;
}

Cardinality RankLabels(const LabelCounts& counts, size_t limit) {
  Cardinality result;
  for (const auto& [name, values] : counts) {
    uint64_t bytes = 0;
    for (const auto& [value, series] : values) {
      bytes += value.size() * series;
      result.series_by_label_pair.push_back({fmt::format("{}={}", name, value), series});
      if (name != storage::kNameLabel) continue;
      result.series += series;
      result.series_by_metric_name.push_back({value, series});
    }
    KeepHighest(limit, result.series_by_label_pair);
    result.label_pairs += values.size();
    result.values_by_label_name.push_back({name, values.size()});
    result.value_bytes_by_label_name.push_back({name, bytes});
  }
  KeepHighest(limit, result.series_by_metric_name);
  KeepHighest(limit, result.values_by_label_name);
  KeepHighest(limit, result.value_bytes_by_label_name);
  return result;
}

}  // namespace silverback::query
