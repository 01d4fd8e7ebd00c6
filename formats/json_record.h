// A JSON line with the values of one point in time, as loggers and Telegraf write it:
//
// {"time":"2024-05-01T12:00:00Z","room":"lab","temperature":21.5}
#pragma once

#include <simdjson.h>

#include "silverback/formats/sample_file.h"

namespace silverback::formats {

struct JsonRecord {
  // Strings are labels; numbers and booleans are values. The objects `tags`, `labels` and `fields`
  // count as part of the line, and `__name__`, `metric` or `measurement` prefixes the values'
  // names.
  static StatusOr<JsonRecord> Parse(simdjson::dom::object object, const ReadOptions& options,
                                    SampleSink& sink);

  int64_t time = 0;
  std::vector<std::pair<Series, double>> samples;
};

}  // namespace silverback::formats
