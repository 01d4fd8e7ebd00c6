#pragma once

#include <map>
#include <string>

#include "silverback/v1/types.pb.h"

namespace silverback::client {

// The identity of a time series.
struct Series {
  std::string name;
  std::map<std::string, std::string> labels;

  static Series FromProto(const v1::Series& message);
  void ToProto(v1::Series& message) const;

  // Returns `name{label="value"}`, for display.
  std::string ToString() const;

  bool operator==(const Series&) const = default;
};

}  // namespace silverback::client
