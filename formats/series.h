#pragma once

#include <map>
#include <string>

#include "silverback/base/series_text.h"

namespace silverback::formats {

// The name and labels of a series, as a file gives them.
struct Series {
  std::string ToString() const { return DescribeSeries(name, labels); }
  bool operator==(const Series&) const = default;

  std::string name;
  std::map<std::string, std::string> labels;
};

}  // namespace silverback::formats
