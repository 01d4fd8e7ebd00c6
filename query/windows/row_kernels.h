// Loops over rows of values, on the widest vectors that the processor has.
#pragma once

#include <cstddef>

#include "silverback/query/windows/grid.h"

namespace silverback::query {

bool HasNan(ConstRow values);

// Returns the first position from `from` on whose value is below the one before it, or the size if
// there is none. Requires from >= 1.
size_t FindFall(ConstRow values, size_t from);

// At each step where `values` is present, this updates the total and its error as Sum::Add does,
// and adds 1 to the count.
void AddToSums(ConstRow values, Row totals, Row errors, Row counts);

}  // namespace silverback::query
