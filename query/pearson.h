#pragma once

#include <cstddef>
#include <optional>

#include "silverback/query/windows/grid.h"

namespace silverback::query {

struct Correlation {
  double coefficient = 0;
  size_t points = 0;
};

// Pearson's coefficient over the steps at which both rows are finite. Nothing if either is flat
// there, as it then has no direction.
std::optional<Correlation> Pearson(ConstRow x, ConstRow y);

}  // namespace silverback::query
