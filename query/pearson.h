#pragma once

#include <cstddef>
#include <optional>

#include "silverback/query/windows/grid.h"

namespace silverback::query {

struct Correlation {
  double coefficient = 0;
  size_t points = 0;
};

// Returns Pearson's coefficient over the steps at which both rows are finite. It returns nothing if
// either row is flat there, as the coefficient is then undefined.
std::optional<Correlation> Pearson(ConstRow x, ConstRow y);

}  // namespace silverback::query
