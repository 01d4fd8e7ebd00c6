#pragma once

#include <cstdint>

#include "silverback/base/bytes.h"

namespace silverback::server {

// Walks the fields of an untrusted Protobuf message in place. Generated code would allocate a
// string for every label of every sample, which costs more than all the rest of a write.
class WireReader {
 public:
  enum Type : uint8_t { kVarint = 0, kFixed64 = 1, kBytes = 2, kFixed32 = 5 };

  static constexpr uint64_t Tag(uint64_t field, Type type) { return field << 3 | type; }

  explicit WireReader(ByteView message) : reader_(message) {}

  // Moves to the next field. Returns false at the end, and where the message is malformed.
  [[gnu::always_inline]] bool Next() {
    if (reader_.empty()) return false;
    tag_ = reader_.Varint();
    if (tag_ >> 3 == 0) reader_.Fail();
    switch (tag_ & 7) {
      case kBytes:
        bytes_ = reader_.Sized();
        break;
      case kVarint:
        number_ = reader_.Varint();
        break;
      case kFixed64:
        number_ = reader_.Fixed<uint64_t>();
        break;
      case kFixed32:
        number_ = reader_.Fixed<uint32_t>();
        break;
      default:
        reader_.Fail();
    }
    return reader_.ok();
  }

  bool ok() const { return reader_.ok(); }
  uint64_t tag() const { return tag_; }
  uint64_t field() const { return tag_ >> 3; }
  Type type() const { return static_cast<Type>(tag_ & 7); }
  uint64_t number() const { return number_; }
  ByteView bytes() const { return bytes_; }
  // Returns where the next field starts.
  const uint8_t* position() const { return reader_.rest().data(); }

 private:
  ByteReader reader_;
  uint64_t tag_ = 0;
  uint64_t number_ = 0;
  ByteView bytes_;
};

}  // namespace silverback::server
