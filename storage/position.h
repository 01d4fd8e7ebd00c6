#pragma once

#include <compare>
#include <cstdint>

#include "silverback/base/bytes.h"

namespace silverback::storage {

// How far a replica has come in the stream of changes that it follows. On a single server every
// field is 0.
struct Position {
  static Position Read(ByteReader& reader) {
    return {reader.Varint(), reader.Varint(), reader.Varint()};
  }
  void Put(Bytes& out) const {
    for (const uint64_t field : {epoch, sequence, entry_id}) PutVarint(out, field);
  }

  auto operator<=>(const Position&) const = default;

  uint64_t epoch = 0;  // It rises each time the shard moves to a new stream.
  uint64_t sequence = 0;
  uint64_t entry_id = 0;  // It tells the entry from another with the same sequence number.
};

}  // namespace silverback::storage
