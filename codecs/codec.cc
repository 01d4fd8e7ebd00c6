#include "silverback/codecs/codec.h"

namespace silverback::codecs {

Status CheckWhole(bool whole, std::string_view codec, ByteView bytes, size_t count) {
  if (whole) return OkStatus();
  return Corrupt("{}: {} bytes are not a block of {} samples", codec, bytes.size(), count);
}

Status UnknownCodec(std::string_view kind, int id) {
  return Error(StatusCode::kFailedPrecondition,
               "a block needs {} codec {}, which only a newer release has", kind, id);
}

}  // namespace silverback::codecs
