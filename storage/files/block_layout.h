// Reads the entries of a block file. docs/formats.md gives the bytes.
#pragma once

#include <cstdint>

#include "silverback/codecs/block.h"
#include "silverback/storage/io/frame.h"

namespace silverback::storage {

inline constexpr FileFormat kBlockFileFormat{"SBbk", 1};
// The same, with the blocks of rollup/bucket_codec.h.
inline constexpr FileFormat kRollupFileFormat{"SBru", 1};

struct BlockLayout {
  static StatusOr<BlockLayout> Parse(ByteView info) {
    ByteReader reader(info);
    BlockLayout layout;
    layout.span.first = reader.SignedVarint();
    layout.span.last = Advance(layout.span.first, reader.Varint());
    layout.time_unit = reader.Varint();
    if (!reader.finished() || layout.time_unit == 0) return Corrupt("malformed file information");
    return layout;
  }

  codecs::TimeColumn ReadTimeColumn(ByteReader& reader) const {
    codecs::TimeColumn column;
    const uint64_t count = reader.Varint();
    if (count == 0 || count > codecs::kMaxBlockSamples) reader.Fail();
    column.count = static_cast<uint32_t>(count);
    column.span.first = Advance(span.first, reader.Varint() * time_unit);
    column.span.last = Advance(column.span.first, reader.Varint() * time_unit);
    column.codec = codecs::TimeCodecId{reader.Byte()};
    if (column.codec != codecs::TimeCodecId::kEvenStep) column.bytes = reader.Sized();
    return column;
  }

  // Reads an entry from just after its series id. Returns the number of the shared column that the
  // block's times are in, or 0 if it has them.
  uint64_t ReadEntry(ByteReader& reader, codecs::Block& block) const {
    const uint64_t shared = reader.Varint();
    if (shared == 0) block.times = ReadTimeColumn(reader);
    block.values.codec = codecs::ValueCodecId{reader.Byte()};
    block.values.bytes = reader.Sized();
    return shared;
  }

  bool operator==(const BlockLayout&) const = default;

  TimeRange span;
  uint64_t time_unit = 0;
};

}  // namespace silverback::storage
