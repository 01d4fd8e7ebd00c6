// InfluxDB's line protocol: measurement,tag=value field=1.5,other=2i 1700000000000000000
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "silverback/base/status.h"

namespace silverback::formats {

struct InfluxPoint {
  // Each field is named measurement_field.
  std::vector<std::pair<std::string, double>> fields;
  std::vector<std::pair<std::string, std::string>> tags;
  std::string_view time;  // An integer, or empty.
  uint64_t string_fields = 0;
  uint64_t rounded_integers = 0;
};

// Consumes the first point of `text`, which is one line unless a string field spans several. A
// blank line or a comment gives a point without fields. After an error, `text` starts after the
// point's first line. OutOfRange means that `text` ended inside a string.
Status TakeInfluxPoint(std::string_view& text, InfluxPoint& point);

}  // namespace silverback::formats
