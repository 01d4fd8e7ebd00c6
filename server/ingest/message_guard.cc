#include "silverback/server/ingest/message_guard.h"

#include <algorithm>

#include "silverback/server/ingest/wire_reader.h"

namespace silverback::server {
namespace {

// A packed varint of one byte can take eight in memory, so four such integers count as a part.
size_t PartsInPackedField(const google::protobuf::FieldDescriptor& field, ByteView bytes) {
  using google::protobuf::FieldDescriptor;
  const bool takes_eight_bytes = field.type() == FieldDescriptor::TYPE_UINT64 ||
                                 field.type() == FieldDescriptor::TYPE_INT64 ||
                                 field.type() == FieldDescriptor::TYPE_SINT64;
  if (!takes_eight_bytes) return 0;
  return std::ranges::count_if(bytes, [](uint8_t byte) { return byte < 0x80; }) / 4;
}

// Subtracts the parts from `remaining`. Returns false if that runs out, or if the bytes are
// malformed.
bool CountParts(ByteView bytes, const google::protobuf::Descriptor& type, int depth,
                size_t& remaining) {
  constexpr int kMaxDepth = 100;
  WireReader fields(bytes);
  while (fields.Next()) {
    const auto* field = type.FindFieldByNumber(static_cast<int>(fields.field()));
    const bool is_sized = fields.type() == WireReader::kBytes;
    if (field != nullptr && !is_sized) continue;
    if (field != nullptr)
      remaining -= std::min(remaining, PartsInPackedField(*field, fields.bytes()));
    if (remaining == 0 || depth == kMaxDepth) return false;
    --remaining;
    if (field != nullptr && field->message_type() != nullptr &&
        !CountParts(fields.bytes(), *field->message_type(), depth + 1, remaining))
      return false;
  }
  return fields.ok();
}

}  // namespace

Status CheckPartCount(ByteView bytes, const google::protobuf::Descriptor& type, size_t max_parts) {
  size_t remaining = max_parts;
  if (bytes.size() / 2 <= max_parts || CountParts(bytes, type, 0, remaining)) return OkStatus();
  if (remaining > 0)
    return Invalid("the request is not a {}: its bytes are malformed", type.full_name());
  return Error(StatusCode::kOutOfRange,
               "the request has over {} messages and strings, counting four packed integers as "
               "one; send smaller ones",
               max_parts);
}

}  // namespace silverback::server
