#pragma once

#include "silverback/base/interrupt.h"
#include "silverback/storage/index/label_index.h"
#include "silverback/storage/series/matcher.h"

namespace silverback::storage {

// Returns the series below `end` that meet every matcher, in rising order.
StatusOr<Ordinals> SelectFrom(const LabelIndex& index, Ordinal end, const Selector& selector,
                              const Interrupt& interrupt);

}  // namespace silverback::storage
