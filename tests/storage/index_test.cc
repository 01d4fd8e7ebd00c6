// The live index and index segments, against checking every series.
#include <random>
#include <set>

#include "silverback/storage/files/shard_folder.h"
#include "silverback/storage/index/segment_writer.h"
#include "silverback/storage/index/selection.h"
#include "tests/support/seeds.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

using storage::Ordinal;
using storage::Ordinals;

// Some series, in a live index and in the segments that are written from it.
class Indexes : public testing::Test {
 protected:
  void Add(storage::SeriesId id, std::string key, TimeRange span = {0, 0}) {
    series_.push_back({id, live_.size(), span});
    live_.Add({id, live_.size()}, key);
    keys_.push_back(std::move(key));
  }

  // Checks what each segment says of every `stride`th series, and of its last.
  storage::SegmentFiles WriteSegments(Ordinal stride = 1) {
    storage::SegmentFiles files;
    Ordinal first = 0;
    for (const storage::SegmentEntry& entry : Must(WriteLiveSeries(folder_, live_, series_))) {
      const auto& file =
          files.emplace_back(Must(folder_.OpenSegment(entry, storage::kSeriesSuffix)));
      const Ordinal size = Must(file->Load())->size();
      for (Ordinal series = 0; series < size; series += stride)
        Check(*file, series, first + series);
      Check(*file, size - 1, first + size - 1);
      first += size;
    }
    EXPECT_EQ(first, keys_.size());
    return files;
  }

  void Check(const storage::SegmentFile& file, Ordinal series, size_t place) {
    const auto segment = Must(file.Load());
    const auto [id, ordinal, span] = series_[place];
    storage::HashedKey key(keys_[place]);
    ASSERT_TRUE(storage::LabelSetReader(*segment).KeyOf(series) == key.key) << place;
    ASSERT_EQ(segment->IdOf(series), id);
    ASSERT_EQ(segment->FindId(id), series);
    ASSERT_TRUE(Must(file.MayHave(key)));
    ASSERT_EQ(segment->FindKey(key), series);
    const TimeRange stored = segment->SpanOf(series);
    ASSERT_TRUE(file.entry().span.Covers(stored) && stored.Covers(span));
    ASSERT_LT(Distance(stored.first, span.first) | Distance(span.last, stored.last),
              uint64_t{1} << storage::kSegmentTimeShift);
  }

  FakeFileSystem fs_;
  storage::ShardFolder folder_{fs_, "shard"};
  storage::LiveIndex live_{0};
  std::vector<std::string> keys_;
  std::vector<storage::SeriesToWrite> series_;
};

class RandomIndexes : public Indexes, public testing::WithParamInterface<int> {
 protected:
  RandomIndexes() {
    std::set<std::string> seen;
    std::map<std::string, std::string> labels;
    for (storage::SeriesId id = 0, count = 1 + Below(400); seen.size() < count;) {
      // A series shares most of its labels with the one before it.
      labels["__name__"] = SomeText(1);
      for (size_t changes = 1 + Below(3); changes > 0; --changes)
        labels[SomeName()] = Below(4) == 0 ? "" : SomeText(1 + Below(3));
      std::vector<storage::Label> list;
      list.reserve(labels.size());
      for (const auto& [name, value] : labels) list.push_back({name, value});
      const auto first = static_cast<int64_t>(Below(1'000'000)) - 500'000;
      if (std::string key = MakeKey(list); seen.insert(key).second)
        Add(id += 1 + Below(3), std::move(key), {first, Advance(first, Below(1'000'000))});
    }
  }

  size_t Below(size_t end) { return random_() % end; }

  // There are more names than a byte of a label set has bits, and some start with others.
  std::string SomeName() {
    const char* const names[] = {"A", "__name", "a", "aa", "ab", "b", "c", "d", "e", "f", "é"};
    return names[Below(std::size(names))];
  }

  std::string SomeText(size_t letters) {
    const std::string alphabet[] = {"a", "b", "c", "é", std::string(130, 'x')};
    std::string text;
    for (; letters > 0; --letters) text += alphabet[Below(std::size(alphabet))];
    return text;
  }

  storage::Selector SomeSelector() {
    storage::Selector selector;
    for (size_t count = Below(4); count > 0; --count) {
      const auto op = static_cast<storage::MatchOp>(Below(4));
      const std::string a = SomeText(Below(3));
      const std::string b = SomeText(1);
      const std::string patterns[] = {a,        fmt::format("{}|{}", a, b),   a + ".*",   a + ".+",
                                      ".*" + b, fmt::format("{}|{}.*", a, b), a + "[ab]+"};
      const bool is_regex = op == storage::MatchOp::kRegex || op == storage::MatchOp::kNotRegex;
      const std::string name = Below(4) == 0 ? "__name__" : Below(20) == 0 ? "none" : SomeName();
      selector.push_back(Must(
          storage::Matcher::Make(name, op, patterns[is_regex ? Below(std::size(patterns)) : 0])));
    }
    return selector;
  }

  void CheckLabels(const storage::LabelIndex& index) {
    std::map<storage::Label, Ordinals> postings;
    std::set<std::string_view> names;
    for (Ordinal series = 0; series < keys_.size(); ++series) {
      for (const storage::Label label : storage::LabelRange(keys_[series])) {
        postings[label].push_back(series);
        names.insert(label.name);
      }
    }
    ASSERT_THAT(index.Names(), testing::ElementsAreArray(names));
    storage::Symbols in_order;
    for (const std::string_view name : names)
      ASSERT_TRUE(index.FindByPrefix({name, ""}, postings.size(), in_order));
    ASSERT_EQ(in_order.size(), postings.size());
    for (auto symbol = in_order.begin(); const auto& [label, expected] : postings) {
      ASSERT_EQ(index.Find(label), *symbol);
      ASSERT_EQ(index.CountPostings(*symbol), expected.size());
      Ordinals found;
      index.AppendPostings(*symbol++, found);
      ASSERT_EQ(found, expected);
    }

    // The reader goes on, stays and jumps.
    storage::LabelSetReader reader(index);
    for (Ordinal series = 0, reads = 0; reads < 300; ++reads) {
      series = (series + Below(Below(4) == 0 ? keys_.size() : 3)) % keys_.size();
      ASSERT_EQ(reader.KeyOf(series), keys_[series]);
      ASSERT_EQ(reader.MetricOf(series), storage::LabelValue(keys_[series], storage::kNameLabel));
    }
  }

  std::mt19937_64 random_{static_cast<uint64_t>(GetParam())};
};

TEST_P(RandomIndexes, AnswerAsCheckingEverySeriesWould) {
  const storage::SegmentFiles files = WriteSegments();
  ASSERT_EQ(files.size(), 1);
  files[0]->Evict();
  const storage::Symbol symbols = Must(files[0]->LoadLabels())->symbol_count();
  const auto segment = Must(files[0]->Load());
  EXPECT_EQ(segment->symbol_count(), symbols);
  EXPECT_FALSE(segment->FindKey(storage::HashedKey(Key("absent"))));
  EXPECT_FALSE(segment->FindId(0) || segment->FindId(series_[0].id + (uint64_t{1} << 32)));
  CheckLabels(live_);
  CheckLabels(*segment);

  for (int round = 0; round < 150; ++round) {
    SCOPED_TRACE(round);
    const storage::Selector selector = SomeSelector();
    const Ordinal end = Below(3) == 0 ? Below(keys_.size()) : keys_.size();
    Ordinals expected;
    for (Ordinal series = 0; series < end; ++series) {
      if (Matches(selector, keys_[series])) expected.push_back(series);
    }
    ASSERT_EQ(Must(SelectFrom(live_, end, selector, NeverInterrupt)), expected);
    ASSERT_EQ(Must(SelectFrom(*segment, end, selector, NeverInterrupt)), expected);
    ASSERT_TRUE(expected.empty() || Must(files[0]->MayMatch(selector)));
  }
}

INSTANTIATE_TEST_SUITE_P(Seeds, RandomIndexes, testing::Range(0, SeedCount(4)));

TEST_F(Indexes, ALookUpTestsNoValueAndAPrefixOnlyItsOwn) {
  for (int pod = 0; pod < 3000; ++pod) Add(pod + 1, Key("m", {{"pod", std::to_string(pod)}}));
  const auto segment = Must(WriteSegments(1000).at(0)->Load());
  const std::tuple<const char*, size_t, size_t> cases[] = {{"7", 1, 0},
                                                           {"(7|2999|x)", 2, 0},
                                                           {"299.+", 10, 11},
                                                           {"1.*", 1111, 1111},
                                                           {".*99", 30, 3000}};
  for (const storage::LabelIndex* index :
       std::initializer_list<const storage::LabelIndex*>{&live_, segment.get()}) {
    for (const auto& [pattern, matches, tested] : cases) {
      // A selection calls its interrupt at the start, and for each value that it tests.
      size_t calls = 0;
      const auto count = [&] {
        ++calls;
        return OkStatus();
      };
      const auto matcher = Must(storage::Matcher::Make("pod", storage::MatchOp::kRegex, pattern));
      EXPECT_EQ(Must(SelectFrom(*index, 3000, {matcher}, count)).size(), matches) << pattern;
      EXPECT_EQ(calls, 1 + tested) << pattern;
    }
  }
}

TEST_F(Indexes, ASegmentTakesTheMostSeriesAndTheNextTakesTheRest) {
  for (size_t i = 0; i <= storage::kMaxSegmentSeries; ++i) {
    // Each has a span of its own.
    const auto time = static_cast<int64_t>(i << storage::kSegmentTimeShift);
    Add(i + 1, Key(std::to_string(i / 256), {{"n", std::to_string(i % 256)}}), {time, time});
  }
  const storage::SegmentFiles files = WriteSegments(997);
  ASSERT_EQ(files.size(), 2);
  const auto full = Must(files[0]->Load());
  ASSERT_EQ(full->size(), storage::kMaxSegmentSeries);
  const Ordinals last = Must(SelectFrom(*full, full->size(), Named("255"), NeverInterrupt));
  EXPECT_EQ(last.size(), 255);
  EXPECT_EQ(last.back(), storage::kMaxSegmentSeries - 1);
}

TEST_F(Indexes, TheLargestKeysFillSeveralSegments) {
  std::vector<std::string> names(storage::kMaxLabels - 1);
  std::vector<storage::Label> most;
  most.reserve(names.size());
  for (size_t i = 0; i < names.size(); ++i) most.push_back({names[i] = std::to_string(i), "v"});
  for (int i = 0; i < 70; ++i) {
    const std::string name = fmt::format("{:02}", i);
    const size_t rest = Key(name, {{"a", std::string(60'000, 'x')}}).size() - 60'000;
    const std::string value = name + std::string(storage::kMaxKeySize - rest - name.size(), 'x');
    Add(2 * i + 1, Key(name, {{"a", value}}));
    ASSERT_EQ(keys_.back().size(), storage::kMaxKeySize);
    Add(2 * i + 2, Key(name, most));
  }
  EXPECT_EQ(WriteSegments().size(), 2);
}

TEST_F(Indexes, ExtremeTimesAndIdsSurvive) {
  const TimeRange spans[] = {
      {kMinTime, kMinTime}, {kMaxTime, kMaxTime}, {}, storage::kNoTimes, {-1, 0}, {kMinTime, -1}};
  for (const TimeRange span : spans) Add(keys_.size() + 1, Key(std::to_string(keys_.size())), span);
  // The first of these ids is the last that the segment can hold.
  Add(uint64_t{1} << 32, Key("near"));
  Add((uint64_t{1} << 32) + 1, Key("far"));
  Add(uint64_t{1} << 63, Key("farthest"));
  const storage::SegmentFiles files = WriteSegments();
  ASSERT_EQ(files.size(), 3);
  EXPECT_EQ(files[0]->entry().last_id, uint64_t{1} << 32);
}

}  // namespace
}  // namespace silverback::test
