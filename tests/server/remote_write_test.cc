#include "silverback/server/ingest/remote_write.h"

#include <snappy.h>

#include <random>

#include "silverback/formats/io/snappy_decoder.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

std::string Field(char number, const std::string& payload) {
  return std::string{static_cast<char>(number << 3 | 2), static_cast<char>(payload.size())} +
         payload;
}

const std::string kOneAtFive("\x09\0\0\0\0\0\0\xf0\x3f\x10\x05", 11);

TEST(RemoteWrite, TakesFieldsInAnyOrderAndSkipsUnknownOnes) {
  const std::string name = Field(1, Field(2, "m") + Field(1, "__name__"));
  const std::string label = Field(1, Field(1, "a") + Field(2, "b"));
  const std::string body =
      Field(3, Field(2, "m")) +
      Field(1, Field(2, kOneAtFive) + label + Field(9, "?") + name + Field(2, "") + Field(3, ""));
  server::ParsedRequest parsed;
  storage::WriteBatch& batch = parsed.batch;
  Must(server::ParseRemoteWrite(AsBytes(body), parsed));
  EXPECT_EQ(parsed.exemplars.runs.at(0).key, batch.runs.at(0).key);
  TestDatabase db;
  EXPECT_EQ(Must(db->Write(batch)), 2);
  EXPECT_EQ(db.ReadAll(), (Contents{{Key("m", {{"a", "b"}}), {{0, 0}, {5, ToBits(1)}}}}));
  EXPECT_EQ(batch.refusals.total(), 0);
}

// An empty exemplar has two bytes in a request, and many more once parsed.
TEST(RemoteWrite, MemoryIsReservedAsTheExemplarsGrow) {
  for (const bool is_v2 : {false, true}) {
    SCOPED_TRACE(is_v2);
    std::string exemplars;
    for (int i = 0; i < 50; ++i) exemplars += Field(is_v2 ? 4 : 3, "");
    std::string body;
    for (int i = 0; i < 200; ++i) body += Field(is_v2 ? 5 : 1, exemplars);
    server::ParsedRequest parsed;
    parsed.reserve_memory = [](size_t) { return absl::UnavailableError("no room"); };
    EXPECT_TRUE(absl::IsUnavailable(is_v2 ? server::ParseRemoteWrite2(AsBytes(body), parsed)
                                          : server::ParseRemoteWrite(AsBytes(body), parsed)));
    EXPECT_LT(parsed.exemplars.exemplars.size(), 2000);
  }
}

TEST(RemoteWrite, SnappyIsReadAsTheLibraryReadsItDamagedOrNot) {
  std::mt19937 random(1);
  for (int round = 0; round < 3000; ++round) {
    std::string text;
    for (size_t pieces = random() % 40; pieces > 0; --pieces) {
      const size_t back = text.empty() || random() % 3 == 0 ? 0 : 1 + random() % text.size();
      for (size_t count = random() % (random() % 8 == 0 ? 400 : 40); count > 0; --count)
        text += back == 0 ? static_cast<char>(random()) : text[text.size() - back];
    }
    std::string packed;
    snappy::Compress(text.data(), text.size(), &packed);
    ByteReader reader(AsBytes(packed));
    reader.Varint();
    if (round % 2 == 1 && !reader.empty())
      packed[packed.size() - 1 - random() % reader.remaining()] = static_cast<char>(random());
    const Bytes elements(reader.rest().begin(), reader.rest().end());
    Bytes ours(text.size() + formats::kSnappySlack);
    std::string theirs;
    const bool is_valid = snappy::Uncompress(packed.data(), packed.size(), &theirs);
    ASSERT_EQ(formats::DecodeSnappy(elements, ours.data(), text.size()), is_valid) << round;
    ASSERT_TRUE(!is_valid || AsText(ours).starts_with(theirs)) << round;
  }
}

}  // namespace
}  // namespace silverback::test
