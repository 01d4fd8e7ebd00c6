#include <functional>

#include "silverback/storage/log/log_record.h"
#include "silverback/storage/recovery/check.h"
#include "tests/support/policies.h"
#include "tests/support/stride.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

// Runs steps until one fails.
class FaultScript {
 public:
  explicit FaultScript(TestDatabase& db) : db_(db) {}

  // What the database held after the last step that succeeded, and would hold after the one that
  // did not.
  const Contents& done() const { return done_; }
  const Contents& tried() const { return tried_; }
  bool has_failed() const { return has_failed_; }

  void Run(absl::FunctionRef<Status()> step) {
    has_failed_ = has_failed_ || !step().ok();
    if (!has_failed_) done_ = tried_;
  }

  void Write(const char* name, int64_t time, double value) {
    Run([&] {
      tried_[Key(name)][time] = ToBits(value);
      return db_.TryWrite(Key(name), {{time, value}});
    });
  }

  void Delete(const char* name, TimeRange range = {}) {
    Run([&] {
      auto& samples = tried_[Key(name)];
      std::erase_if(samples, [&](const auto& sample) { return range.Contains(sample.first); });
      if (samples.empty()) tried_.erase(Key(name));
      return db_->Delete(Named(name), range).status();
    });
  }

  // The policies must expire all of the series `expired`, and nothing else.
  void ApplyPolicies(const storage::Policies& policies, const char* expired) {
    Run([&] {
      tried_.erase(Key(expired));
      db_->SetPolicies(db_.options.policies = policies);
      return db_->Close();
    });
  }

  void ExpectAway(const char* name, bool is_away) {
    if (!has_failed_) {
      EXPECT_EQ(!db_->IsLive(Key(name)), is_away) << name;
    }
  }

  void Restart() {
    Run([&] { return db_.TryRestart(); });
  }
  void Compact() {
    Run([&] { return db_->Compact(); });
  }
  void Checkpoint() {
    Run([&] { return db_->Close(); });
  }

 private:
  TestDatabase& db_;
  Contents done_;
  Contents tried_;
  bool has_failed_ = false;
};

// Runs writes of both kinds, deletions, sealing, rolling up, merging, a snapshot and restarts.
void RunWithLiveSeries(TestDatabase& db, FaultScript& script) {
  script.Restart();
  script.Write("a", 1, 1);
  script.Write("b", 1, 2);
  script.Write("c", kEpoch, 3);
  script.Write("c", kEpoch - 1, HistogramTokens::Numbered(1));
  script.Compact();
  script.Write("a", 1, HistogramTokens::Numbered(4));
  script.Delete("b");
  script.Restart();
  script.Write("d", kEpoch, 5);
  script.Compact();
  script.Write("b", 2, 6);
  script.Write("c", kEpoch - 1, 6);
  script.Delete("a");
  script.Run([&] { return db->CreateSnapshot("s").status(); });
  script.Write("e", kEpoch, 7);
  script.Write("h", kEpoch + 1, HistogramTokens::Numbered(7));
  script.Checkpoint();
  script.Restart();
  script.Write("e", kEpoch, 8);
  script.Write("h", kEpoch + 1, HistogramTokens::Numbered(8));
}

// Series end. While they are away they return, are deleted, expire or get a tier, and end again.
void RunWithEndedSeries(TestDatabase& db, FaultScript& script) {
  const auto names = {"new", "late", "wholly", "partly", "expired", "untouched"};
  db.options.shard_count = 1;
  script.Restart();
  for (const char* name : names) script.Write(name, 1, 1);
  script.Write("partly", 2, HistogramTokens::Numbered(2));
  script.Write("expired", 2, HistogramTokens::Numbered(3));
  db.clock.Advance(kWindowMs);
  script.Checkpoint();
  for (const char* name : names) script.ExpectAway(name, true);

  script.Write("new", db.clock.NowMs(), 3);
  script.Write("late", 1, HistogramTokens::Numbered(4));
  script.Delete("wholly");
  script.Delete("partly", {2, 2});
  script.Write("wholly", 2, 5);
  script.Restart();
  for (const char* name : {"new", "late", "wholly"}) script.ExpectAway(name, false);
  for (const char* name : {"partly", "expired"}) script.ExpectAway(name, true);

  db.clock.Advance(kHourMs);
  script.ApplyPolicies({For(Named("expired"), Keep(kHourMs)),
                        Keep(kForever, {{kHourMs, kForever}, {kDayMs, kForever}})},
                       "expired");
  for (const char* name : {"late", "wholly", "untouched"}) script.ExpectAway(name, true);
  script.ExpectAway("new", false);
  if (!script.has_failed()) {
    EXPECT_TRUE(db.ReadTier(Key("untouched"), kDayMs));
  }
  script.Write("late", 3, 6);
  script.Delete("untouched");
}

// No raw sample of a series with tiers expires here, so its buckets must count all its samples.
void ExpectTiersAndCountsAgree(TestDatabase& db) {
  const Contents contents = db.ReadAll();
  for (const auto& [key, samples] : contents) {
    for (const int64_t step : {kHourMs, kDayMs}) {
      const std::optional<storage::Buckets> buckets = db.ReadTier(key, step);
      if (!buckets) continue;
      int64_t count = 0;
      for (const storage::Bucket& bucket : *buckets) count += bucket.count;
      const auto counts = [](auto& sample) {
        return !HistogramTokens::IsMarker(FromBits(sample.second));
      };
      EXPECT_EQ(count, std::ranges::count_if(samples, counts)) << storage::DescribeKey(key);
    }
  }
  // A live series may be empty until the next checkpoint, but an ended one would stay so for ever.
  const auto all = Must(db->Select({}));
  for (const storage::SeriesRef& series : all)
    EXPECT_TRUE(contents.contains(series.key) || db->IsLive(series.key));
  EXPECT_EQ(db->Stats().series, all.size());
}

// The disk fails for good, or only once.
void FaultAtEveryStep(bool once, const std::function<void(TestDatabase&)>& recover) {
  for (const auto& [run, stride] :
       {std::pair(&RunWithLiveSeries, 1), std::pair(&RunWithEndedSeries, kExhaustiveStride)}) {
    for (int step = 0;; step += stride) {
      SCOPED_TRACE(
          fmt::format("{} with {} series", step, run == RunWithLiveSeries ? "live" : "ended"));
      TestDatabase db;
      db.options.sync = storage::SyncMode::kAlways;
      db.options.policies = {Keep(kForever, {{kHourMs, kForever}})};
      once ? db.fs.FailOnceAfter(step) : db.fs.FailAfter(step);
      FaultScript script(db);
      run(db, script);
      const bool faulted = db.fs.failed();
      recover(db);
      ASSERT_THAT(db.ReadAll(), testing::AnyOf(script.done(), script.tried()));
      ExpectTiersAndCountsAgree(db);

      db.Write(Key("after"), {{9, 9}});
      db.Write(Key("partly"), {{kEpoch, 9}});
      const Contents before = db.ReadAll();
      db.Kill();
      db.fs.LosePower();
      ASSERT_THAT(Must(CheckFolder(db.fs, "db")).damages, testing::IsEmpty());
      db.Restart();
      ASSERT_EQ(db.ReadAll(), before);
      ASSERT_FALSE(testing::Test::HasFailure());
      if (faulted) continue;
      EXPECT_FALSE(script.has_failed());
      EXPECT_GT(step, 100);
      break;
    }
  }
}

class EveryOperation : public testing::TestWithParam<bool> {};
INSTANTIATE_TEST_SUITE_P(OnceOrForGood, EveryOperation, testing::Bool());

TEST_P(EveryOperation, SurvivesPowerLoss) {
  FaultAtEveryStep(GetParam(), [](TestDatabase& db) {
    db.fs.LosePower();
    db.Restart();
  });
}

TEST_P(EveryOperation, SurvivesAKill) {
  FaultAtEveryStep(GetParam(), [](TestDatabase& db) {
    db.fs.Heal();
    db.Restart();
  });
}

TEST_P(EveryOperation, ResumesByItselfAfterAFault) {
  FaultAtEveryStep(GetParam(), [](TestDatabase& db) {
    db.fs.Heal();
    db.clock.Advance(5000);
    Must(db->CompactIfDue());
  });
}

TEST(Recovery, RefusesWritesButServesReadsWhileTheDiskFails) {
  TestDatabase db;
  db.Write(Key("m"), {{1, 1}});
  db.fs.FailAfter(0);
  EXPECT_TRUE(Fails(db->SyncLog(), StatusCode::kUnavailable, "injected fault"));
  db.fs.Heal();
  EXPECT_TRUE(Fails(db.TryWrite(Key("m"), {{2, 2}}), StatusCode::kUnavailable, "log has failed"));
  EXPECT_EQ(db.Read("m"), (Points{{1, 1}}));
}

TEST(Recovery, CutsATornTailAtEveryLength) {
  const std::string log = "db/log/00000001.log";
  for (size_t cut = 1;; ++cut) {
    TestDatabase db;
    db.Write(Key("m"), {{1, 1}});
    const size_t whole = db.fs.BytesOf(log).size();
    db.Write(Key("m"), {{2, 2}, {3, 3}});
    const size_t size = db.fs.BytesOf(log).size() - cut;
    if (size < whole) break;
    db.fs.BytesOf(log).resize(size);
    // Some file systems leave zeros where the write should have gone.
    if (cut % 2 == 0) db.fs.BytesOf(log).resize(size + 100);
    db.Restart();
    db.Write(Key("m"), {{4, 4}});
    ASSERT_EQ(db->damage().files_found(), 0) << cut;
    db.Restart();
    ASSERT_EQ(db.Read("m"), (Points{{1, 1}, {4, 4}})) << cut;
  }
}

// Makes a folder with every kind of file, and a log that goes on after each record.
void Populate(TestDatabase& db) {
  db.options.shard_count = 1;
  db.Write(Key("ended"), {{1, 1}});
  db.EndSeries();
  db.Write(Key("sealed"), {{1, 1}, {2, 5}, {4, 2}});
  db.Write(Key("open"), {{db.clock.NowMs() + 1, 1}});
  Must(db->Close());
  db.Restart();
  db.Write(Key("logged"), {{1, 1}});
  db.Restart();
  db.Kill();
}

TEST(Recovery, RefusesANewerFormatUntouched) {
  TestDatabase db;
  Populate(db);
  ASSERT_THAT(db.PathsEndingIn(".index"), testing::SizeIs(1));
  for (const auto& [path, bytes] : db.fs.Contents()) {
    const Bytes header = storage::FileHeader({AsText(ByteView(bytes).first(4)), 99});
    std::ranges::copy(header, db.fs.BytesOf(path).begin());
    const auto before = db.fs.Contents();
    // When memory is tight, a start reads only the headers of most files.
    for (const storage::MemoryOptions& memory : {storage::MemoryOptions(), TightMemory()}) {
      db.options.memory = memory;
      EXPECT_TRUE(Fails(db.TryRestart(), StatusCode::kFailedPrecondition, "version 99")) << path;
    }
    EXPECT_EQ(db.fs.Contents(), before);
    db.fs.BytesOf(path) = bytes;
  }
}

}  // namespace
}  // namespace silverback::test
