#pragma once

#include <compare>
#include <cstdint>

#include "silverback/base/bytes.h"

namespace silverback::storage {

// How far a database has come in a stream of changes that it follows. All 0 if it follows none.
struct Position {
  static Position Read(ByteReader& reader) {
    return {reader.Varint(), reader.Varint(), reader.Varint()};
  }
  void Put(Bytes& out) const {
    for (const uint64_t field : {epoch, sequence, entry_id}) PutVarint(out, field);
  }

  auto operator<=>(const Position&) const = default;

  uint64_t epoch = 0;  // Counts the streams that it has followed, one after another.
  uint64_t sequence = 0;
  uint64_t entry_id = 0;  // Tells the entry from any other that might get its sequence number.
};

}  // namespace silverback::storage
