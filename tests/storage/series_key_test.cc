#include "silverback/storage/memory/series_table.h"
#include "tests/support/test_database.h"

#include <random>

namespace silverback::test {
namespace {

using storage::RefusalReason;

TEST(SeriesKey, IgnoresOrderAndEmptyValues) {
  std::string canonical;
  const std::string sent = AsSent({{"z", "1"}, {"gone", ""}, {"__name__", "m"}, {"a", "é"}});
  EXPECT_FALSE(storage::Canonicalize(sent, canonical));
  EXPECT_EQ(canonical, Key("m", {{"a", "é"}, {"z", "1"}}));
  EXPECT_EQ(storage::DescribeKey(canonical), R"(m{a="é",z="1"})");
}

TEST(SeriesKey, ExplainsRefusals) {
  const std::string huge(storage::kMaxKeySize, 'x');
  const std::tuple<std::string, RefusalReason, std::string> cases[] = {
      {AsSent({{"a", "1"}}), RefusalReason::kMissingName, R"({a="1"} has no metric name)"},
      {"", RefusalReason::kMissingName, "{} has no metric name"},
      {Key("m", {{"dc", "x"}, {"dc", "y"}}), RefusalReason::kDuplicateLabel, "'dc' twice"},
      {Key("m", {{"", "x"}}), RefusalReason::kInvalidLabel, "empty label name"},
      {Key("m", {{"a", "\xff"}}), RefusalReason::kInvalidLabel, R"(m{a="\xff"} has a label that)"},
      {"\x0a\x7f", RefusalReason::kInvalidLabel, "not a name and a value"},
      {Key("m", {{"a", huge}}), RefusalReason::kSeriesTooLarge, "the limit is 65536"},
      {Key("m", std::vector<storage::Label>(300, {"a", "b"})), RefusalReason::kSeriesTooLarge,
       "over 256 labels"},
  };
  for (const auto& [sent, reason, words] : cases) {
    std::string canonical;
    const auto fault = storage::Canonicalize(sent, canonical);
    ASSERT_TRUE(fault) << words;
    EXPECT_EQ(fault->reason, reason) << words;
    EXPECT_THAT(fault->message, testing::HasSubstr(words));
    EXPECT_LT(fault->message.size(), 700);
  }
}

TEST(SeriesTable, TellsApartFingerprintsWhoseShortHashesCollide) {
  const storage::Fingerprint first{1, 7};
  const storage::Fingerprint second{2, 7};
  ASSERT_EQ(first.short_hash(), second.short_hash());
  storage::SeriesTable table;
  const uint32_t first_slot = table.Allocate();
  table.Fill(first_slot, 1, first, {});
  EXPECT_EQ(table.Find(second), storage::kNoSlot);
  const uint32_t second_slot = table.Allocate();
  table.Fill(second_slot, 2, second, {});
  EXPECT_EQ(table.Find(first), first_slot);
  table.Remove(first_slot);
  EXPECT_EQ(table.Find(first), storage::kNoSlot);
  EXPECT_EQ(table.Find(second), second_slot);
}

TEST(Matcher, AnchorsRegularExpressions) {
  const auto matcher = Must(storage::Matcher::Make("a", storage::MatchOp::kRegex, "x|y.z"));
  EXPECT_TRUE(matcher.Matches("x"));
  EXPECT_TRUE(matcher.Matches("y\nz"));
  EXPECT_FALSE(matcher.Matches("xx"));
  EXPECT_FALSE(matcher.Matches("X"));
}

}  // namespace
}  // namespace silverback::test
