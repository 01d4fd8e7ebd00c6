#include "silverback/server/ingest/remote_write.h"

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
      Field(3, Field(2, "m")) + Field(1, Field(2, kOneAtFive) + label + Field(9, "?") + name +
                                             Field(2, "") + Field(3, "") + Field(4, ""));
  server::Parsed parsed;
  storage::WriteBatch& batch = parsed.batch;
  Must(server::ParseRemoteWrite(AsBytes(body), parsed));
  EXPECT_EQ(parsed.altered[static_cast<size_t>(server::Altered::kExemplar)], 1);
  TestDatabase db;
  EXPECT_EQ(Must(db->Write(batch)), 2);
  EXPECT_EQ(db.ReadAll(), (Contents{{Key("m", {{"a", "b"}}), {{0, 0}, {5, ToBits(1)}}}}));
  EXPECT_EQ(batch.refusals.total(), 1);
}

}  // namespace
}  // namespace silverback::test
