// Loops over rows of values, on the widest vectors that the processor has.
#pragma once

#include <cstddef>

#include "silverback/query/windows/grid.h"

namespace silverback::query {

bool HasNan(ConstRow values);

// The first position from `from` on, which is at least 1, whose value is below the one before it;
// or the size.
size_t FindFall(ConstRow values, size_t from);

// At each step at which `values` is present: what Sum::Add does to a total and its error, and 1
// more in `counts`.
void AddToSums(ConstRow values, Row totals, Row errors, Row counts);

}  // namespace silverback::query
