// Reads the entries of a block file. docs/formats.md gives the bytes.
#pragma once

#include <cstdint>

#include "silverback/codecs/block.h"
#include "silverback/storage/io/frame.h"

namespace silverback::storage {

inline constexpr FileFormat kBlockFileFormat{"SBbk", 1};
// A rollup file has the same layout, with the blocks of rollup/bucket_codec.h.
inline constexpr FileFormat kRollupFileFormat{"SBru", 2};

// The numbers of the shared columns that an entry refers to, or 0 where it has its own.
struct SharedColumns {
  uint64_t times;
  uint64_t values;
};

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

  // Reads a shared column. It fills either the times or the values of the result.
  codecs::Block ReadColumn(ByteReader& reader) const {
    if (!reader.Accept(0)) return {ReadTimeColumn(reader), {}};
    return {{}, {codecs::ValueCodecId{reader.Byte()}, reader.Sized()}};
  }

  // Reads an entry from just after its series id.
  SharedColumns ReadEntry(ByteReader& reader, codecs::Block& block) const {
    SharedColumns shared{reader.Varint(), 0};
    if (shared.times == 0) block.times = ReadTimeColumn(reader);
    const uint64_t form = reader.Varint();
    if (form % 2 == 1) {
      shared.values = form / 2 + 1;
    } else {
      if (form / 2 > UINT8_MAX) reader.Fail();
      block.values = {static_cast<codecs::ValueCodecId>(form / 2), reader.Sized()};
    }
    return shared;
  }

  void SkipEntry(ByteReader& reader) const {
    if (reader.Varint() == 0) ReadTimeColumn(reader);
    if (reader.Varint() % 2 == 0) reader.Sized();
  }

  bool operator==(const BlockLayout&) const = default;

  TimeRange span;
  uint64_t time_unit = 0;
};

}  // namespace silverback::storage
