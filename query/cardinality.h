// Reports which metric names and labels have the most series.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/interrupt.h"
#include "silverback/base/status.h"
#include "silverback/query/exec/budget.h"
#include "silverback/storage/index/search.h"

namespace silverback::storage {
class Database;
}  // namespace silverback::storage

namespace silverback::query {

struct Cardinality {
  struct Entry {
    std::string name;
    uint64_t count;
  };
  // The entry with the highest count comes first.
  using Ranking = std::vector<Entry>;

  uint64_t series = 0;
  uint64_t label_pairs = 0;
  Ranking series_by_metric_name;
  Ranking series_by_label_pair;  // Named "label=value".
  Ranking values_by_label_name;
  Ranking value_bytes_by_label_name;  // Summed over all series.
};

// Sums how many series have each label, within a memory budget. Not thread-safe.
class LabelCounts {
 public:
  explicit LabelCounts(Budget& budget) : budget_(budget), memory_(budget, kAdvice) {}

  Status Add(std::string_view name, std::string_view value, uint64_t series);
  Status AddAll(const storage::Database& database, storage::SeriesScope scope,
                const Interrupt& interrupt);

  // Visits each label once.
  Status ForEach(storage::LabelCountVisitor visit) const;
  // Each ranking has at most `limit` entries.
  StatusOr<Cardinality> Rank(size_t limit) const;

 private:
  static constexpr const char* kAdvice = "count only live series with live=true, set a limit";

  Budget& budget_;
  MemoryReservation memory_;
  // The keys are a label's name, and then its value.
  absl::flat_hash_map<std::string, absl::flat_hash_map<std::string, uint64_t>> counts_;
};

}  // namespace silverback::query
