#include "silverback/storage/memory/series_table.h"
#include "tests/support/test_database.h"

#include <random>
#include <set>

namespace silverback::test {
namespace {

using std::string_literals::operator""s;
using storage::RefusalReason;

TEST(SeriesKey, IgnoresOrderAndEmptyValues) {
  std::string canonical;
  const std::string sent = AsSent({{"z", "1"}, {"gone", ""}, {"__name__", "m"}, {"a", "é"}});
  EXPECT_FALSE(storage::Canonicalize(sent, canonical));
  EXPECT_EQ(canonical, Key("m", {{"a", "é"}, {"z", "1"}}));
  EXPECT_EQ(storage::DescribeKey(canonical), R"(m{a="é",z="1"})");
}

TEST(SeriesKey, TheQuickCheckAgreesWithCanonicalizing) {
  std::mt19937 random(1);
  const std::string long_text = "é" + std::string(200, 'x') + "é";
  const std::string keys[] = {
      Key("m", {{"a", "é"}, {"b", "1"}}), Key("m", {{"A", long_text}, {long_text, "é"}}),
      Key("m", {{"a", std::string(storage::kMaxKeySize, 'x')}}),
      AsSent({{"__name__", "m"}, {"a", ""}}), "\x0a\x8d\x00\x0a\x08__name__\x12\x01m"s};
  int accepted = 0;
  for (int round = 0; round < 5000; ++round) {
    std::string sent = keys[round < 10 ? round % 5 : random() % 2];
    for (size_t changes = round < 10 ? 0 : random() % 3; changes > 0; --changes)
      sent[random() % sent.size()] = static_cast<char>(random());
    if (round % 16 == 15) sent.resize(random() % sent.size());
    std::string canonical;
    const bool expected = !storage::Canonicalize(sent, canonical) && canonical == sent;
    ASSERT_EQ(storage::IsCanonical(sent), expected) << round;
    accepted += expected ? 1 : 0;
  }
  EXPECT_GT(accepted, 1000);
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

TEST(SeriesTable, GivesTheLowestFreeSlotAndFreesEmptyChunks) {
  std::mt19937_64 random(1);
  storage::SeriesTable table;
  std::map<uint32_t, storage::SeriesId> used;
  // Few short hashes make long chains.
  const auto fingerprint_of = [](storage::SeriesId id) {
    return storage::Fingerprint{id, id % 97};
  };
  storage::SeriesId next_id = 1;
  for (int round = 0; round < 30; ++round) {
    // A batch gets all its slots before any is filled.
    std::vector<uint32_t> slots(random() % 400);
    for (uint32_t lowest = 0; uint32_t & slot : slots) {
      while (used.contains(lowest)) ++lowest;
      ASSERT_EQ(slot = table.Allocate(), lowest);
      used[slot] = next_id++;
    }
    for (const uint32_t slot : slots)
      table.Fill(slot, used[slot], fingerprint_of(used[slot]), {slot, slot});

    const uint64_t first = random() % 600;
    const uint64_t end = first + random() % 900;
    const uint64_t gap = 1 + random() % 2;
    for (uint32_t slot = first; slot < end; slot += gap) {
      const auto removed = used.extract(slot);
      if (!removed) continue;
      table.Remove(slot);
      ASSERT_FALSE(table.Holds({removed.mapped(), slot}));
      ASSERT_EQ(table.Find(fingerprint_of(removed.mapped())), storage::kNoSlot);
    }
    table.Shrink();
    ASSERT_EQ(table.size(), used.size());
    for (const auto& [slot, id] : used) {
      ASSERT_TRUE(table.Holds({id, slot}) && table.sealed_span(slot).first == slot);
      ASSERT_EQ(table.Find(fingerprint_of(id)), slot);
    }
  }
  for (const auto& [slot, id] : used) table.Remove(slot);
  table.Shrink();
  EXPECT_EQ(table.memory_bytes(), 0);
}

TEST(Fingerprint, DependsOnEveryByteAndOnTheLength) {
  std::set<std::pair<uint64_t, uint64_t>> seen;
  std::set<uint32_t> short_hashes;
  const auto expect_new = [&](const std::string& key) {
    const auto fingerprint = storage::Fingerprint::Of(key);
    EXPECT_TRUE(seen.emplace(fingerprint.low, fingerprint.high).second) << key.size();
    short_hashes.insert(fingerprint.short_hash());
    // The address of the bytes and their neighbours do not count.
    const std::string padded = "x" + key + "y";
    EXPECT_EQ(storage::Fingerprint::Of(std::string_view(padded).substr(1, key.size())),
              fingerprint);
  };
  std::vector<size_t> sizes = {storage::kMaxKeySize - 1, storage::kMaxKeySize};
  for (size_t size = 0; size < 70; ++size) sizes.push_back(size);
  for (const size_t size : sizes) {
    std::string key(size, '\0');
    expect_new(key);
    for (size_t from_end = 1; from_end <= size; from_end += from_end < 70 ? 1 : 5000) {
      key[size - from_end] = 1;
      expect_new(key);
      key[size - from_end] = 0;
    }
  }
  EXPECT_GT(short_hashes.size(), seen.size() * 9 / 10);
  expect_new(std::string(storage::kMaxKeySize + 1, '\0'));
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
