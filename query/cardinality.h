// Which names and labels hold the most series.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "silverback/storage/database.h"

namespace silverback::query {

struct Cardinality {
  struct Entry {
    std::string name;
    uint64_t count;
  };
  // The highest count first.
  using Ranking = std::vector<Entry>;

  uint64_t label_pairs = 0;
  Ranking series_by_metric_name;
  Ranking series_by_label_pair;  // Named "label=value".
  Ranking values_by_label_name;
  Ranking value_bytes_by_label_name;  // Over all series.
};

// Of the series in the index, with up to `limit` entries in each ranking.
StatusOr<Cardinality> MeasureCardinality(const storage::Database& database, size_t limit,
                                         const Interrupt& interrupt = NeverInterrupt);

}  // namespace silverback::query
