#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "silverback/base/samples.h"
#include "silverback/codecs/codec.h"

namespace silverback::storage {

// The samples of one series, as two borrowed columns. If the values are finite and lie on a line,
// the view may hold that line in their place.
struct SeriesView {
  std::span<const int64_t> times;
  std::span<const double> values;  // Empty if there is a line.
  std::optional<codecs::Line> line = std::nullopt;
  // Two views from one cursor have the same times if their versions are equal and not 0.
  uint64_t times_version = 0;

  double At(size_t index) const { return line ? line->At(index) : values[index]; }
  bool is_constant() const { return line && line->step == 0; }

  Samples Copy() const {
    Samples samples{{times.begin(), times.end()}, {values.begin(), values.end()}};
    for (size_t i = 0; line && i < times.size(); ++i) samples.values.push_back(line->At(i));
    return samples;
  }
};

}  // namespace silverback::storage
