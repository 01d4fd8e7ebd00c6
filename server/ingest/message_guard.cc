#include "silverback/server/ingest/message_guard.h"

#include "silverback/server/ingest/wire_reader.h"

namespace silverback::server {
namespace {

// Takes from `room`. False if that runs out, or the bytes cannot be walked.
bool CountParts(ByteView bytes, const google::protobuf::Descriptor& type, int depth, size_t& room) {
  constexpr int kDeepest = 100;
  WireReader fields(bytes);
  while (fields.Next()) {
    const auto* field = type.FindFieldByNumber(static_cast<int>(fields.field()));
    const bool is_sized = (fields.tag() & 7) == WireReader::kBytes;
    if (field != nullptr && !is_sized) continue;
    if (room == 0 || depth == kDeepest) return false;
    --room;
    if (field != nullptr && field->message_type() != nullptr &&
        !CountParts(fields.bytes(), *field->message_type(), depth + 1, room))
      return false;
  }
  return fields.ok();
}

}  // namespace

Status CheckPartCount(ByteView bytes, const google::protobuf::Descriptor& type, size_t most) {
  size_t room = most;
  if (bytes.size() / 2 <= most || CountParts(bytes, type, 0, room)) return OkStatus();
  if (room > 0)
    return Invalid("the request is not a {}: its bytes are malformed", type.full_name());
  return Error(StatusCode::kOutOfRange,
               "the request has over {} messages and strings; send smaller ones", most);
}

}  // namespace silverback::server
