#include "silverback/query/cardinality.h"

#include <algorithm>

#include "silverback/storage/database.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query {
namespace {

// Keeps the `limit` entries with the highest counts. It reserves memory for each entry and for its
// copy in a reply.
class RankingBuilder {
 public:
  RankingBuilder(size_t limit, MemoryReservation memory)
      : limit_(limit), memory_(std::move(memory)) {}

  Status Add(std::string name, uint64_t count) {
    bytes_ += BytesOf(name);
    SB_RETURN_IF_ERROR(memory_.GrowTo(bytes_));
    ranking_.push_back({std::move(name), count});
    if (ranking_.size() / 2 > limit_) KeepHighest();
    return OkStatus();
  }

  Cardinality::Ranking Finish() {
    KeepHighest();
    return std::move(ranking_);
  }

 private:
  static size_t BytesOf(std::string_view name) {
    return 2 * name.size() + 3 * sizeof(Cardinality::Entry);
  }

  void KeepHighest() {
    const auto end = ranking_.begin() + static_cast<ptrdiff_t>(std::min(limit_, ranking_.size()));
    std::ranges::partial_sort(ranking_, end, [](const auto& a, const auto& b) {
      return std::tie(b.count, a.name) < std::tie(a.count, b.name);
    });
    for (const auto& dropped : std::span(end, ranking_.end())) bytes_ -= BytesOf(dropped.name);
    ranking_.erase(end, ranking_.end());
  }

  const size_t limit_;
  MemoryReservation memory_;
  Cardinality::Ranking ranking_;
  size_t bytes_ = 0;
};

// Returns the value of `key`, which it first adds if need be.
template <typename Map>
StatusOr<typename Map::mapped_type*> FindOrAdd(Map& map, std::string_view key,
                                               MemoryReservation& memory) {
  const auto found = map.find(absl::string_view(key.data(), key.size()));
  if (found != map.end()) return &found->second;
  // A hash table may be half empty.
  SB_RETURN_IF_ERROR(memory.Add(key.size() + 2 * sizeof(typename Map::value_type)));
  return &map[std::string(key)];
}

}  // namespace

Status LabelCounts::Add(std::string_view name, std::string_view value, uint64_t series) {
  SB_ASSIGN_OR_RETURN(auto* const values, FindOrAdd(counts_, name, memory_));
  SB_ASSIGN_OR_RETURN(uint64_t* const count, FindOrAdd(*values, value, memory_));
  *count += series;
  return OkStatus();
}

Status LabelCounts::AddAll(const storage::Database& database, storage::SeriesScope scope,
                           const Interrupt& interrupt) {
  constexpr size_t kLabelsBetweenChecks = 4096;
  size_t visited = 0;
  const auto add = [&](std::string_view name, std::string_view value, size_t series) {
    if (visited++ % kLabelsBetweenChecks == 0) SB_RETURN_IF_ERROR(interrupt());
    return Add(name, value, series);
  };
  for (uint32_t shard = 0; shard < database.shard_count(); ++shard)
    SB_RETURN_IF_ERROR(database.CountLabels(shard, scope, add));
  return OkStatus();
}

Status LabelCounts::ForEach(storage::LabelCountVisitor visit) const {
  for (const auto& [name, values] : counts_) {
    for (const auto& [value, series] : values) SB_RETURN_IF_ERROR(visit(name, value, series));
  }
  return OkStatus();
}

StatusOr<Cardinality> LabelCounts::Rank(size_t limit) const {
  const auto new_ranking = [&] {
    return RankingBuilder(limit, MemoryReservation(budget_, kAdvice));
  };
  RankingBuilder by_metric_name = new_ranking();
  RankingBuilder by_label_pair = new_ranking();
  RankingBuilder by_value_count = new_ranking();
  RankingBuilder by_value_bytes = new_ranking();
  Cardinality result;
  for (const auto& [name, values] : counts_) {
    uint64_t bytes = 0;
    for (const auto& [value, series] : values) {
      bytes += value.size() * series;
      SB_RETURN_IF_ERROR(by_label_pair.Add(fmt::format("{}={}", name, value), series));
      if (name != storage::kNameLabel) continue;
      result.series += series;
      SB_RETURN_IF_ERROR(by_metric_name.Add(value, series));
    }
    result.label_pairs += values.size();
    SB_RETURN_IF_ERROR(by_value_count.Add(name, values.size()));
    SB_RETURN_IF_ERROR(by_value_bytes.Add(name, bytes));
  }
  result.series_by_metric_name = by_metric_name.Finish();
  result.series_by_label_pair = by_label_pair.Finish();
  result.values_by_label_name = by_value_count.Finish();
  result.value_bytes_by_label_name = by_value_bytes.Finish();
  return result;
}

}  // namespace silverback::query
