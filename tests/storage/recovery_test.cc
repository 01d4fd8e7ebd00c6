#include <functional>

#include "silverback/storage/log/log_record.h"
#include "silverback/storage/recovery/check.h"
#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

// Runs writes, a deletion, sealing, rolling up, merging, a snapshot and a restart until something
// fails. Returns what the database held after the last step that succeeded, and would hold after
// the one that did not.
std::pair<Contents, Contents> RunUntilFault(TestDatabase& db) {
  Contents done;
  Contents tried;
  const auto write = [&](const char* name, int64_t time, double value) {
    return [=, &db, &tried] {
      tried[Key(name)][time] = ToBits(value);
      return db.TryWrite(Key(name), {{time, value}});
    };
  };
  const auto erase = [&](const char* name) {
    return [=, &db, &tried] {
      tried.erase(Key(name));
      return db->Delete(Named(name), {}).status();
    };
  };
  const auto restart = [&] { return db.TryRestart(); };
  const auto compact = [&] { return db->Compact(); };
  const std::function<Status()> steps[] = {restart,
                                           write("a", 1, 1),
                                           write("b", 1, 2),
                                           write("c", kEpoch, 3),
                                           compact,
                                           write("a", 1, 4),
                                           erase("b"),
                                           restart,
                                           write("d", kEpoch, 5),
                                           compact,
                                           write("b", 2, 6),
                                           erase("a"),
                                           [&] { return db->CreateSnapshot("s").status(); },
                                           write("e", kEpoch, 7),
                                           [&] { return db->Close(); },
                                           restart,
                                           write("e", kEpoch, 8)};
  for (const auto& step : steps) {
    if (!step().ok()) break;
    done = tried;
  }
  return {done, tried};
}

// The disk fails for good, or only once.
void FaultAtEveryStep(bool once, const std::function<void(TestDatabase&)>& recover) {
  for (int step = 0;; ++step) {
    SCOPED_TRACE(step);
    TestDatabase db;
    db.options.sync = storage::SyncMode::kAlways;
    db.options.policies = {Keep(kForever, {{kHourMs, kForever}})};
    once ? db.fs.FailOnceAfter(step) : db.fs.FailAfter(step);
    const auto [done, tried] = RunUntilFault(db);
    const bool faulted = db.fs.failed();
    recover(db);
    ASSERT_THAT(db.ReadAll(), testing::AnyOf(done, tried));

    db.Write(Key("after"), {{9, 9}});
    const Contents before = db.ReadAll();
    db.Kill();
    db.fs.LosePower();
    ASSERT_THAT(Must(CheckFolder(db.fs, "db")).damages, testing::IsEmpty());
    db.Restart();
    ASSERT_EQ(db.ReadAll(), before);
    if (!faulted) {
      EXPECT_GT(step, 100);
      return;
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
  db.Write(Key("sealed"), {{1, 1}, {2, 5}, {4, 2}});
  db.Write(Key("open"), {{kEpoch + 1, 1}});
  Must(db->Close());
  db.Restart();
  db.Write(Key("logged"), {{1, 1}});
  db.Restart();
  db.Kill();
}

TEST(Recovery, RefusesANewerFormatUntouched) {
  TestDatabase db;
  Populate(db);
  for (const auto& [path, bytes] : db.fs.Contents()) {
    const Bytes header = storage::FileHeader({AsText(ByteView(bytes).first(4)), 99});
    std::ranges::copy(header, db.fs.BytesOf(path).begin());
    const auto before = db.fs.Contents();
    EXPECT_TRUE(Fails(db.TryRestart(), StatusCode::kFailedPrecondition, "version 99")) << path;
    EXPECT_EQ(db.fs.Contents(), before);
    db.fs.BytesOf(path) = bytes;
  }
}

}  // namespace
}  // namespace silverback::test
