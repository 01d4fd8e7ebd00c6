// TSXor (Bruno et al., SPIRE 2021): each value is found in, or XORed with the closest of, the 127
// before it in its column. The output is byte-aligned.
#pragma once

#include <cstddef>
#include <span>

#include "silverback/base/bytes.h"
#include "silverback/base/status.h"

namespace silverback::codecs {

// `rows` holds whole rows of `columns` values each, one after another. Requires columns > 0.
void EncodeTsxor(std::span<const double> rows, size_t columns, Bytes& out);
Status DecodeTsxor(ByteView bytes, size_t columns, std::span<double> rows);

}  // namespace silverback::codecs
