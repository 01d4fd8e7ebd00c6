#include "silverback/storage/memory/open_block.h"

#include <random>

#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

TEST(OpenBlock, SeriesThatShareTimesMayLagLeadAndPartAnywhere) {
  std::mt19937_64 random(1);
  for (int round = 0; round < 60; ++round) {
    std::vector<int64_t> common = {kMinTime};
    for (int i = 0; i < 200; ++i)
      common.push_back(common.back() + 10 + (random() % 3 == 0 ? int64_t{1} << random() % 50 : 0));
    storage::OpenTimes::StreamCache stream_cache;
    std::vector<storage::OpenBlock> blocks(12);
    std::vector<Samples> expected(blocks.size());
    for (int turn = 0; turn < 1500; ++turn) {
      const size_t series = round % 2 == 0 ? turn % blocks.size() : random() % blocks.size();
      const size_t at = expected[series].size();
      // Groups of three stray together, and now and then one alone.
      const int64_t time = common.at(at) + (at % 50 == 10 * (series / 3) + 5 ? 1 : 0) +
                           (random() % 400 == 0 ? 2 : 0);
      const double value = series % 3 == 0 || random() % 70 > series ? 0 : FromBits(random());
      if (!blocks[series].TryAppendShared(time, value))
        blocks[series].Append(time, value, &stream_cache);
      expected[series].Add(time, value);
      if (random() % 10 != 0) continue;
      Samples decoded;
      Must(codecs::DecodeBlock(blocks[series].Copy()->block(), decoded));
      ASSERT_EQ(decoded.times, expected[series].times);
      ASSERT_TRUE(std::ranges::equal(decoded.values, expected[series].values, {}, ToBits, ToBits));
    }
  }
}

TEST(OpenBlock, ConstantsThatWereScrapedTogetherTakeNextToNoMemory) {
  TestDatabase db;
  for (int64_t scrape = 1; scrape <= 400; ++scrape) {
    storage::WriteBatch batch;
    for (int series = 0; series < 200; ++series) {
      batch.samples.Add(scrape * 15'000 + scrape * scrape % 7, series);
      batch.EndRun(batch.Own(Key(std::to_string(series))));
    }
    Must(db->Write(batch));
  }
  EXPECT_LT(db->Stats().open_memory, 200 * 16);
}

TEST(BlockFile, SeriesWithTheSameValuesAreStoredOnceAndReadAlikeFromDisk) {
  TestDatabase db;
  db.options.shard_count = 1;
  std::mt19937_64 random(1);
  Points points;
  for (int64_t time = 0; time < 1000; ++time) points.emplace_back(time, FromBits(random() >> 2));
  for (int series = 0; series < 50; ++series) db.Write(Key(std::to_string(series)), points);
  const Contents whole = db.ReadAll();
  Must(db->Compact());
  EXPECT_LT(db->Stats().sample_bytes, 9000);
  EXPECT_TRUE(db.ReadAll() == whole);
  db.options.memory = TightMemory();
  db.Restart();
  EXPECT_TRUE(db.ReadAll() == whole);
}

}  // namespace
}  // namespace silverback::test
