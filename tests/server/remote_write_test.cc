#include "silverback/server/ingest/remote_write.h"

#include <random>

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
      Field(3, "metadata") + Field(1, Field(2, kOneAtFive) + label + Field(9, "?") + name +
                                          Field(2, "") + Field(3, "") + Field(4, ""));
  storage::WriteBatch batch;
  EXPECT_EQ(Must(server::ParseRemoteWrite(AsBytes(body), batch)), 1);
  TestDatabase db;
  EXPECT_EQ(Must(db->Write(batch)), 2);
  EXPECT_EQ(db.ReadAll(), (Contents{{Key("m", {{"a", "b"}}), {{0, 0}, {5, ToBits(1)}}}}));
  EXPECT_EQ(batch.refusals.total(), 1);
}

TEST(RemoteWrite, DamageNeverMakesABadSeries) {
  const std::string series = Field(1, Key("m", {{"a", "b"}}) + Field(2, kOneAtFive));
  std::mt19937 random(1);
  TestDatabase db;
  int refused = 0;
  for (int round = 0; round < 5000; ++round) {
    Bytes body;
    PutBytes(body, AsBytes(series + series));
    body[random() % body.size()] = static_cast<uint8_t>(random());
    if (round % 4 == 0) body.resize(random() % body.size());
    body.shrink_to_fit();
    storage::WriteBatch batch;
    if (server::ParseRemoteWrite(body, batch).ok()) {
      Must(db->Write(batch));
    } else {
      ++refused;
    }
  }
  EXPECT_GT(refused, 1000);
  for (const storage::SeriesRef& stored : Must(db->Select({}))) {
    std::string canonical;
    EXPECT_FALSE(storage::Canonicalize(stored.key, canonical));
    EXPECT_EQ(canonical, stored.key);
  }
}

}  // namespace
}  // namespace silverback::test
