#include "silverback/storage/memory/series_table.h"
#include "silverback/storage/series/label_index.h"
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

TEST(SeriesTable, TellsApartKeysWhoseHashesCollide) {
  absl::flat_hash_map<storage::TableHash, std::string> seen;
  std::string first;
  std::string second;
  for (int i = 0; first.empty(); ++i) {
    second = Key(std::to_string(i));
    first = std::exchange(seen[storage::KeyHash(second).table_hash()], second);
  }
  storage::SeriesTable table;
  const uint32_t first_slot = table.Add(1, first);
  EXPECT_EQ(table.Find(second), storage::kNoSlot);
  const uint32_t second_slot = table.Add(2, second);
  EXPECT_EQ(table.Find(first), first_slot);
  table.Remove(first_slot);
  EXPECT_EQ(table.Find(first), storage::kNoSlot);
  EXPECT_EQ(table.Find(second), second_slot);
}

TEST(LabelIndex, AgreesWithCheckingEverySeries) {
  std::mt19937 random(1);
  const std::string names[] = {"a", "b", "c"};
  const std::string values[] = {"", "x", "y", "xy", "x\ny"};
  const std::string patterns[] = {"", "x", "x|y", ".*", ".+", "x.*", "|y", "nothing"};
  storage::LabelIndex index;
  std::map<uint32_t, std::string> keys;
  for (int round = 0; round < 3000; ++round) {
    const uint32_t slot = random() % 200;
    if (auto old = keys.extract(slot)) index.Remove(slot, old.mapped());
    if (random() % 4 != 0) {
      keys[slot] = Key("m", {{"a", values[random() % 5]}, {"b", values[random() % 5]}});
      index.Add(slot, keys[slot]);
    }

    storage::Selector selector;
    for (size_t count = random() % 4; count > 0; --count) {
      selector.push_back(Must(storage::Matcher::Make(
          names[random() % 3], storage::MatchOp(random() % 4), patterns[random() % 8])));
    }
    std::vector<uint32_t> expected;
    for (const auto& entry : keys) {
      const auto holds = [&](const storage::Matcher& matcher) {
        return matcher.Matches(storage::LabelValue(entry.second, matcher.name()));
      };
      if (std::ranges::all_of(selector, holds)) expected.push_back(entry.first);
    }
    const auto key_of = [&](uint32_t found) { return std::string_view(keys.at(found)); };
    auto candidate_values = index.CandidateValues(selector, key_of);
    Must(storage::LabelIndex::KeepExceptions(selector, candidate_values, NeverInterrupt));
    ASSERT_EQ(index.Select(selector, candidate_values, key_of), expected) << round;
  }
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
