// ALP-RD, the part of ALP for doubles that use all their digits: the top few bits of each go
// through a small dictionary, and the rest are packed as they are.
#pragma once

#include <span>

#include "silverback/base/bytes.h"

namespace silverback::codecs {

// These code one vector of 1 to 65,536 values. Malformed input fails the reader.
void EncodeAlpRd(std::span<const double> values, Bytes& out);
void DecodeAlpRd(ByteReader& reader, std::span<double> values);

}  // namespace silverback::codecs
