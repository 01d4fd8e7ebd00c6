// Exemplars and metadata: the ring, the cache and their files.
#include "silverback/server/auxiliary/auxiliary_store.h"

#include <deque>
#include <random>

#include "tests/support/seeds.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

using server::AuxiliaryStore;
using server::ExemplarBatch;
using server::ExemplarFault;
using server::ExemplarList;
using server::ExemplarRing;
using server::MetadataCache;
using server::MetadataList;

// The batch borrows `key`.
ExemplarBatch OneExemplar(std::string_view key, int64_t time, std::string_view trace = "a") {
  ExemplarBatch batch;
  storage::Label labels[] = {{"trace_id", trace}};
  batch.Add(labels, time, std::numeric_limits<double>::quiet_NaN());
  batch.EndRun(key);
  return batch;
}

ExemplarList Sorted(ExemplarList list) {
  server::SortAndMerge(list);
  return list;
}

void Describe(MetadataCache& cache, const std::string& name, const std::string& help) {
  MetadataList entries = {{name, {"gauge", help, "bytes"}}};
  ASSERT_EQ(cache.Update(entries), 0);
}

TEST(Exemplars, LabelsAreCheckedByCharacters) {
  std::string wide;
  for (int i = 0; i < 127; ++i) wide += "é";
  const std::string too_wide = wide + "x";
  const std::pair<std::vector<storage::Label>, std::optional<ExemplarFault>> cases[] = {
      {{}, std::nullopt},
      {{{"b", ""}, {"a", "1"}}, std::nullopt},
      {{{"a", wide}}, std::nullopt},
      {{{"a", too_wide}}, ExemplarFault::kLabelsTooLong},
      {{{"a", wide}, {"b", wide}, {"c", wide}}, ExemplarFault::kLabelsTooLong},
      {{{"", "1"}}, ExemplarFault::kInvalidLabel},
      {{{"a", "1"}, {"b", "1"}, {"a", "2"}}, ExemplarFault::kInvalidLabel},
      {{{"a", "\xff"}}, ExemplarFault::kInvalidLabel},
  };
  for (auto [labels, fault] : cases) EXPECT_EQ(server::CheckExemplarLabels(labels), fault);
}

TEST(Exemplars, TheRingAgreesWithAModel) {
  constexpr size_t kCapacity = 12;
  for (int seed = 0; seed < SeedCount(10); ++seed) {
    std::mt19937 random(seed);
    ExemplarRing ring(kCapacity, SIZE_MAX);
    std::deque<server::SeriesExemplars> model;
    for (int step = 0; step < 200; ++step) {
      const std::string name(1, static_cast<char>('a' + random() % 4));
      const std::string key = Key(name, {{"A", "1"}});
      const auto time = static_cast<int64_t>(random() % 8);
      if (random() % 10 == 0) {
        const TimeRange range{time, time + 3};
        ring.Delete(Named(name), range);
        std::erase_if(model, [&](const server::SeriesExemplars& one) {
          return one.key == key && range.Contains(one.exemplars[0].time);
        });
      } else {
        const std::string sent = random() % 2 == 0 ? key : AsSent({{"__name__", name}, {"A", "1"}});
        ExemplarBatch batch = OneExemplar(sent, time, random() % 2 == 0 ? "a" : "b");
        const server::SeriesExemplars added{key, batch.exemplars};
        ring.Write(batch, kMaxTime);
        ASSERT_EQ(batch.accepted, 1);
        if (std::ranges::count(model, added) == 0) model.push_back(added);
        if (model.size() > kCapacity) model.pop_front();
      }
      ASSERT_EQ(ring.usage().count, model.size());
      ASSERT_EQ(Sorted(ring.All()), Sorted({model.begin(), model.end()})) << seed << " " << step;
    }
    ring.Delete({}, {});
    EXPECT_EQ(ring.usage().bytes, 0);
  }
}

TEST(Exemplars, ASeriesPaysForItsKeyOnceAndAQueryForItsResult) {
  const std::string long_label(10'000, 'x');
  ExemplarRing ring(1000, 50'000);
  const auto write = [&](const std::string& name, int64_t time) {
    const std::string key = Key(name, {{"long", long_label}});
    ExemplarBatch batch = OneExemplar(key, time);
    ring.Write(batch, kMaxTime);
  };
  for (int time = 0; time < 100; ++time) write("m", time);
  EXPECT_EQ(ring.usage().count, 100);

  const storage::Selector selectors[] = {Named("other"), Named("m")};
  query::Budget budget({.memory_bytes = 12'000}, NeverInterrupt, std::chrono::steady_clock::now());
  const auto find = [&](TimeRange range) {
    query::MemoryReservation memory(budget);
    return ring.Find({selectors, range}, budget, memory);
  };
  EXPECT_EQ(Must(find({10, 19})).at(0).exemplars.size(), 10);
  EXPECT_TRUE(Fails(find({}), StatusCode::kResourceExhausted, "memory"));

  for (int series = 0; series < 10; ++series) write(std::to_string(series), 0);
  EXPECT_EQ(ring.usage().count, 4);
  EXPECT_LE(ring.usage().bytes, 50'000);
}

// The clocks disagree, and the caches take pages from each other in any order.
TEST(Metadata, CachesComeToAgreeAndThenToRest) {
  for (int seed = 0; seed < SeedCount(20); ++seed) {
    std::mt19937 random(seed);
    const bool overflows = seed % 2 == 1;
    std::array<FakeClock, 3> clocks;
    clocks[1].Jump(kHourMs);
    std::deque<MetadataCache> caches;
    for (const FakeClock& clock : clocks) caches.emplace_back(overflows ? 3000 : SIZE_MAX, clock);
    std::array<std::array<uint64_t, 3>, 3> seen{};
    const auto fetch = [&](size_t to, size_t from) {
      Bytes page;
      caches[from].PutChanges(seen[to][from], /*max_bytes=*/60, page);
      Must(caches[to].Merge(page));
      return !page.empty();
    };
    const auto settle = [&] {
      for (int rounds = 0, busy = 1; busy > 0; ++rounds) {
        ASSERT_LT(rounds, 1000);
        busy = 0;
        for (size_t pair = 0; pair < 9; ++pair) busy += fetch(pair / 3, pair % 3) ? 1 : 0;
      }
    };
    for (int step = 0; step < 100; ++step) {
      Describe(caches[random() % 3], fmt::format("m{}", random() % 30),
               std::to_string(random() % 3));
      fetch(random() % 3, random() % 3);
    }
    settle();
    Describe(caches[0], "m0", "The latest.");
    settle();
    for (const MetadataCache& cache : caches) {
      EXPECT_EQ(cache.Find("m0", 1).at(0).second.help, "The latest.");
      EXPECT_TRUE(overflows || cache.Find("", SIZE_MAX) == caches[0].Find("", SIZE_MAX)) << seed;
    }
  }
}

class AuxiliaryFilesTest : public testing::Test {
 protected:
  using State = std::pair<MetadataList, ExemplarList>;

  AuxiliaryFilesTest() {
    SetUpLogging("critical");
    options.data_dir = "db";
    Reopen();
  }

  void Reopen(uint64_t max_exemplars = 10'000) {
    Must(store.emplace(options, max_exemplars, fs, clock).Load());
  }
  void Add(int number, size_t padding = 0) {
    const std::string name = fmt::format("m{}", number);
    const std::string text(padding + 1, 'x');
    Describe(store->metadata(), name, text);
    const std::string key = Key(name, {{"a", text}});
    ExemplarBatch batch = OneExemplar(key, number);
    store->WriteExemplars(batch);
  }
  State Stored() {
    return {store->metadata().Find("", SIZE_MAX), Sorted(store->exemplars().All())};
  }
  storage::DamageList Check() { return Must(server::CheckAuxiliaryFiles(fs, "db")); }

  FakeFileSystem fs;
  FakeClock clock;
  storage::Options options;
  std::optional<AuxiliaryStore> store;
};

TEST_F(AuxiliaryFilesTest, OnlyChangesAreSavedAndSteadyOnesOnceAMinute) {
  store->SaveIfDue();
  EXPECT_TRUE(fs.Contents().empty());
  int saves = 0;
  fs.SetHook([&](const std::string& path) { saves += path == "db" ? 1 : 0; });
  const auto saves_in = [&](int seconds, bool changes) {
    saves = 0;
    for (int second = 1; second <= seconds; ++second) {
      Add(changes ? static_cast<int>(store->metadata().version()) + 1 : 0);
      clock.Advance(kSecondMs);
      store->SaveIfDue();
    }
    return saves / 2;
  };
  EXPECT_EQ(saves_in(30, /*changes=*/false), 1);
  EXPECT_EQ(saves_in(5, /*changes=*/true), 5);
  saves_in(25, /*changes=*/true);
  EXPECT_EQ(saves_in(180, /*changes=*/true), 3);
}

TEST_F(AuxiliaryFilesTest, AFaultAtAnyStepLeavesTheOldFileOrTheNew) {
  Add(1);
  Must(store->Close());
  const State old = Stored();
  const auto files = fs.Contents();
  for (int step = 0;; ++step) {
    fs.Restore(files);
    Reopen();
    Add(2);
    const State fresh = Stored();
    fs.FailAfter(step);
    const bool is_saved = store->Close().ok();
    EXPECT_EQ(is_saved, !fs.failed());
    fs.LosePower();
    EXPECT_TRUE(Check().empty()) << step;
    Reopen();
    EXPECT_THAT(Stored().first, testing::AnyOf(old.first, fresh.first)) << step;
    EXPECT_THAT(Stored().second, testing::AnyOf(old.second, fresh.second)) << step;
    if (!is_saved) continue;
    EXPECT_EQ(Stored(), fresh);
    break;
  }
}

TEST_F(AuxiliaryFilesTest, AFailedSaveIsTriedAgain) {
  Add(1);
  const State stored = Stored();
  fs.RefuseWrites(true);
  store->SaveIfDue();
  EXPECT_TRUE(fs.Contents().empty());
  fs.RefuseWrites(false);
  store->SaveIfDue();
  Reopen();
  EXPECT_EQ(Stored(), stored);
}

TEST_F(AuxiliaryFilesTest, AFlippedBitIsFoundLosesNothingAndIsMended) {
  Add(1);
  Must(store->Close());
  const State stored = Stored();
  const auto files = fs.Contents();
  ASSERT_EQ(files.size(), 2);
  for (const auto& [path, bytes] : files) {
    for (size_t at = 0; at < bytes.size(); ++at) {
      fs.Restore(files);
      fs.BytesOf(path)[at] ^= 1 << at % 8;
      ASSERT_THAT(Check().at(0).Describe(), testing::EndsWith("nothing is lost")) << path << at;
      Reopen();
      ASSERT_EQ(Stored(), stored) << path << at;
      store->SaveIfDue();
      ASSERT_EQ(fs.BytesOf(path), bytes);
      ASSERT_EQ(Must(fs.ListFolder("db/damaged")).size(), 1);
    }
  }
}

TEST_F(AuxiliaryFilesTest, AFileThatIsCutShortKeepsItsFirstPages) {
  for (int number = 0; number < 40; ++number) Add(number, /*padding=*/20'000);
  Must(store->Close());
  const State stored = Stored();
  Reopen();
  EXPECT_EQ(Stored(), stored);
  for (const char* path : {"db/METADATA", "db/EXEMPLARS"})
    fs.BytesOf(path).resize(fs.BytesOf(path).size() / 2);
  EXPECT_THAT(Check().at(0).Describe(), testing::EndsWith("help texts may be lost"));
  EXPECT_THAT(Check().at(1).Describe(), testing::EndsWith("exemplars may be lost"));
  Reopen();
  for (const size_t kept : {Stored().first.size(), Stored().second.size()})
    EXPECT_THAT(kept, testing::AllOf(testing::Gt(0U), testing::Lt(40U)));
}

TEST_F(AuxiliaryFilesTest, ANewerFileIsRefused) {
  Must(fs.WriteSynced("db/METADATA", storage::FileHeader({"SBmd", 2})));
  EXPECT_TRUE(Fails(store->Load(), StatusCode::kFailedPrecondition, "db/METADATA"));
}

TEST_F(AuxiliaryFilesTest, ADeletionIsDurableEvenIfTheRingHasShrunk) {
  for (int number = 1; number <= 3; ++number) Add(number);
  Must(store->Close());
  Reopen(/*max_exemplars=*/2);
  for (const char* name : {"m1", "m2"}) {
    Must(store->DeleteExemplars(Named(name), {}));
    fs.LosePower();
    Reopen();
    EXPECT_GT(storage::LabelValue(Stored().second.at(0).key, "__name__"), name);
  }
  EXPECT_EQ(Stored().second.size(), 1);
}

}  // namespace
}  // namespace silverback::test
