// Reads the fields that the Histogram messages of remote write and of scraping have in common.
#pragma once

#include <cstdint>

#include "silverback/base/histogram_spans.h"
#include "silverback/server/ingest/wire_reader.h"

namespace silverback::server {

inline int64_t SignedOf(uint64_t zigzag) { return static_cast<int64_t>(UnZigZag(zigzag)); }

// Passes on the numbers of a repeated field, packed or not. Returns false if it is malformed.
template <WireReader::Type kType, typename Add>
bool ForEachNumber(const WireReader& field, const Add& add) {
  if (field.type() != WireReader::kBytes) {
    add(field.number());
    return field.type() == kType;
  }
  ByteReader packed(field.bytes());
  while (!packed.empty())
    add(kType == WireReader::kVarint ? packed.Varint() : packed.Fixed<uint64_t>());
  return packed.ok();
}

inline bool ParseBucketSpan(ByteView message, HistogramBuilder::Side& side) {
  int64_t offset = 0;
  uint64_t length = 0;
  WireReader fields(message);
  while (fields.Next()) {
    if (fields.field() <= 2 && fields.type() != WireReader::kVarint) return false;
    if (fields.field() == 1) offset = SignedOf(fields.number());
    if (fields.field() == 2) length = fields.number();
  }
  side.AddSpan(offset, length);
  return fields.ok();
}

}  // namespace silverback::server
