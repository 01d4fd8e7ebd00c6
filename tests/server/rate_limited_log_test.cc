#include "silverback/server/rate_limited_log.h"

#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

class RateLimitedLogTest : public testing::Test {
 protected:
  std::vector<std::string> TakeLines() { return std::exchange(lines, {}); }

  FakeClock clock;
  std::vector<std::string> lines;
  server::RateLimitedLog log{clock, 2, [this](uint64_t count, std::string_view example) {
                               lines.push_back(fmt::format("{} {}", count, example));
                             }};
};

TEST_F(RateLimitedLogTest, ReportsTheFirstAtOnceAndCountsTheRest) {
  for (const char* example : {"a", "b", "c", "d"}) log.Add(3, example);
  EXPECT_THAT(TakeLines(), testing::ElementsAre("3 a", "3 b"));
  clock.Advance(kMinuteMs - 1);
  log.FlushIfDue();
  EXPECT_THAT(TakeLines(), testing::IsEmpty());
  clock.Advance(1);
  log.FlushIfDue();
  log.FlushIfDue();
  EXPECT_THAT(TakeLines(), testing::ElementsAre("6 d"));

  for (const char* example : {"e", "f", "g"}) log.Add(1, example);
  log.Flush();
  log.Flush();
  EXPECT_THAT(TakeLines(), testing::ElementsAre("1 e", "2 g"));
}

TEST_F(RateLimitedLogTest, CutsALongExampleBetweenCharacters) {
  std::string example = "<";
  for (int i = 0; i < 5000; ++i) example += "é";
  log.Add(1, example + ">");
  EXPECT_THAT(lines.at(0), testing::AllOf(testing::StartsWith("1 <é"), testing::EndsWith("é>")));
  EXPECT_LT(lines[0].size(), server::RateLimitedLog::kMaxExampleBytes + 10);
  EXPECT_TRUE(storage::IsUtf8(lines[0]));
}

}  // namespace
}  // namespace silverback::test
