// The bytes of a histogram's layout.
#pragma once

#include "silverback/base/bytes.h"
#include "silverback/base/histogram.h"

namespace silverback::codecs {

void PutLayout(const HistogramLayout& layout, Bytes& out);
// Fails the reader unless the layout is valid.
HistogramLayout::Ptr ReadLayout(ByteReader& reader);

}  // namespace silverback::codecs
