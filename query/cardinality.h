// Reports which metric names and labels have the most series.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <string>
#include <vector>

#include "silverback/base/interrupt.h"
#include "silverback/base/status.h"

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

// How many series in the index have each label, by its name and then its value.
using LabelCounts = absl::flat_hash_map<std::string, absl::flat_hash_map<std::string, uint64_t>>;

StatusOr<LabelCounts> CountLabels(const storage::Database& database,
                                  const Interrupt& interrupt = NeverInterrupt);

// Each ranking has at most `limit` entries.
Cardinality RankLabels(const LabelCounts& counts, size_t limit);

}  // namespace silverback::query
