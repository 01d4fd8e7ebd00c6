#include "silverback/server/ingest/message_guard.h"

#include "silverback/server/ingest/wire_reader.h"

namespace silverback::server {
namespace {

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
               "the request has over {} messages and strings; send smaller ones", max_parts);
}

}  // namespace silverback::server
