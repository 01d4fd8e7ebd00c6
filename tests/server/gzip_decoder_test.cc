#include "silverback/server/outbound/gzip_decoder.h"

#include <zlib.h>

#include <random>

#include "tests/support/checks.h"

namespace silverback::test {
namespace {

// The header has a file name, so that it is of variable length.
std::string GzipMember(std::string text) {
  z_stream stream{};
  deflateInit2(&stream, 6, Z_DEFLATED, 16 + MAX_WBITS, 8, Z_DEFAULT_STRATEGY);
  std::string name = "metrics.txt";
  gz_header header{};
  header.name = reinterpret_cast<Bytef*>(name.data());
  deflateSetHeader(&stream, &header);
  std::string member(deflateBound(&stream, text.size()), '\0');
  stream.next_in = reinterpret_cast<Bytef*>(text.data());
  stream.avail_in = text.size();
  stream.next_out = reinterpret_cast<Bytef*>(member.data());
  stream.avail_out = member.size();
  EXPECT_EQ(deflate(&stream, Z_FINISH), Z_STREAM_END);
  member.resize(stream.total_out);
  deflateEnd(&stream);
  return member;
}

StatusOr<std::string> InflateInPieces(std::string_view body, size_t piece_size) {
  server::GzipDecoder decoder;
  std::string text;
  for (size_t at = 0; at < body.size(); at += piece_size) {
    SB_RETURN_IF_ERROR(decoder.Decode(body.substr(at, piece_size), [&](std::string_view part) {
      text += part;
      return OkStatus();
    }));
  }
  SB_RETURN_IF_ERROR(decoder.Finish());
  return text;
}

TEST(GzipDecoder, InflatesSeveralMembersHoweverTheyAreSplit) {
  std::mt19937 random(1);
  std::string page;
  while (page.size() < 200'000) page += fmt::format("requests{{code=\"200\"}} {}\n", random() % 99);
  const std::string same(size_t{128} << 10, 'x');
  const std::string body = GzipMember(page) + GzipMember("") + GzipMember(same);
  for (const size_t piece_size : {1, 2, 7, 1000, 1'000'000})
    EXPECT_TRUE(Must(InflateInPieces(body, piece_size)) == page + same) << piece_size;
}

TEST(GzipDecoder, RefusesWhatIsCutOffOrDamaged) {
  const std::string body = GzipMember("up 1\n");
  for (size_t size = 1; size < body.size(); ++size) {
    EXPECT_EQ(InflateInPieces(body.substr(0, size), 5).status().message(),
              "the body's gzip data is cut off");
  }
  std::string damaged = body;
  damaged[body.size() - 5] ^= 1;
  EXPECT_EQ(InflateInPieces(damaged, 5).status().message(), "the body's gzip data is damaged");
  EXPECT_EQ(InflateInPieces("this is plain text", 5).status().message(),
            "the body has no valid gzip header");
}

}  // namespace
}  // namespace silverback::test
