// Tests a database that follows a stream, with a fault at any step.
#include <random>

#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

// There are few series and times, so that entries keep overwriting and deleting each other.
Status ApplyEntry(storage::Database& database, uint64_t seed, uint64_t sequence) {
  std::minstd_rand random(seed * 1000 + sequence);
  for (int change = 0; change < 3; ++change) {
    const std::string name(1, static_cast<char>('a' + random() % 3));
    const int64_t time = kEpoch - static_cast<int64_t>(random() % 6);
    if (random() % 8 == 0) {
      SB_RETURN_IF_ERROR(database.Delete(Named(name), {time, time + 2}).status());
      continue;
    }
    storage::WriteBatch batch;
    batch.samples.Add(time, static_cast<double>(sequence));
    batch.EndRun(batch.Own(Key(name)));
    SB_RETURN_IF_ERROR(database.Apply(batch).status());
  }
  return database.Advance({1, sequence, sequence * 77});
}

TEST(Position, GoingOnFromItGivesWhatNoFaultWould) {
  for (uint64_t seed = 1; seed <= 60; ++seed) {
    SCOPED_TRACE(seed);
    std::minstd_rand random(seed);
    TestDatabase calm;
    TestDatabase db;
    db.options.shard_count = 1;
    db.Restart();
    uint64_t synced = 0;
    uint64_t written = 0;
    for (int life = 0; life < 4; ++life) {
      db.fs.FailAfter(static_cast<int>(random() % 70));
      while (!db.fs.failed()) {
        Must(ApplyEntry(*calm, seed, ++written));
        if (!ApplyEntry(*db, seed, written).ok()) break;
        if (random() % 5 == 0 && db->SyncLog().ok()) synced = written;
        if (random() % 7 == 0) db->Compact().IgnoreError();
      }
      db.Kill();
      random() % 2 == 0 ? db.fs.LosePower() : db.fs.Heal();
      const storage::Position position = db->position();
      ASSERT_GE(position.sequence, synced);
      ASSERT_EQ(position.entry_id, position.sequence * 77);
      for (uint64_t at = position.sequence + 1; at <= written; ++at)
        Must(ApplyEntry(*db, seed, at));
      ASSERT_EQ(db.ReadAll(), calm.ReadAll());
    }
  }
}

}  // namespace
}  // namespace silverback::test
