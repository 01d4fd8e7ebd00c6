#include "silverback/server/outbound/gzip_decoder.h"

#include <isa-l/igzip_lib.h>

#include <array>

#include "silverback/base/bytes.h"

namespace silverback::server {

// A stream may have several members, each with its own header and checksum.
struct GzipDecoder::State {
  enum class Place : uint8_t { kBetweenMembers, kInHeader, kInData };

  void BeginMember() {
    isal_inflate_reset(&stream);
    stream.crc_flag = ISAL_GZIP_NO_HDR_VER;
    isal_gzip_header_init(&header);
    place = Place::kInHeader;
  }

  Place place = Place::kBetweenMembers;
  isal_gzip_header header;
  inflate_state stream;
  std::array<uint8_t, size_t{64} << 10> output;
};

GzipDecoder::GzipDecoder() : state_(std::make_unique_for_overwrite<State>()) {
  isal_inflate_init(&state_->stream);
}

GzipDecoder::~GzipDecoder() = default;

Status GzipDecoder::Decode(std::string_view piece,
                           absl::FunctionRef<Status(std::string_view)> consume) {
  using enum State::Place;
  State& state = *state_;
  inflate_state& stream = state.stream;
  stream.next_in = const_cast<uint8_t*>(AsBytes(piece).data());
  stream.avail_in = piece.size();
  for (bool has_more_output = false; stream.avail_in > 0 || has_more_output;) {
    if (state.place == kBetweenMembers) state.BeginMember();
    if (state.place == kInHeader) {
      const int result = isal_read_gzip_header(&stream, &state.header);
      if (result == ISAL_END_INPUT) break;
      if (result != ISAL_DECOMP_OK) return Invalid("the body has no valid gzip header");
      state.place = kInData;
    }

    stream.next_out = state.output.data();
    stream.avail_out = state.output.size();
    if (isal_inflate(&stream) != ISAL_DECOMP_OK) return Invalid("the body's gzip data is damaged");
    if (stream.block_state == ISAL_BLOCK_FINISH) state.place = kBetweenMembers;
    has_more_output = state.place == kInData && stream.avail_out == 0;
    if (stream.next_out != state.output.data())
      SB_RETURN_IF_ERROR(consume(AsText({state.output.data(), stream.next_out})));
  }
  return OkStatus();
}

Status GzipDecoder::Finish() const {
  return state_->place == State::Place::kBetweenMembers
             ? OkStatus()
             : Invalid("the body's gzip data is cut off");
}

}  // namespace silverback::server
