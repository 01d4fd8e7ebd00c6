// The past costs no I/O until someone asks for it.
#include <random>

#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

class DiskReads : public testing::Test {
 protected:
  DiskReads() {
    db_.options.shard_count = 1;
    db_.options.memory = {uint64_t{1000} << 20, [this] { return used_; }};
  }

  // Leaves two segments of ended series, and a block file that is too large for a routine merge.
  void WritePast() {
    for (const int pods : {30, 10}) {
      for (int pod = 0; pod < pods; ++pod) {
        Points points;
        for (int64_t i = 0; i < 50; ++i)
          points.emplace_back(db_.clock.NowMs() - i * 10 * kMinuteMs, FromBits(random_() >> 2));
        db_.Write(Key("m", {{"pod", fmt::format("{}-{}", pods, pod)}}), points);
      }
      db_.EndSeries();
    }
    for (const char* suffix : {".index", ".blocks", ".rollups"}) {
      for (const std::string& path : db_.PathsEndingIn(suffix)) past_.push_back(path);
    }
    ASSERT_THAT(db_.PathsEndingIn(".index"), testing::SizeIs(2));
  }

  void WritePresent() {
    for (const char* name : {"m", "brief"}) db_.Write(Key(name), {{db_.clock.NowMs(), 1}});
  }

  void EvictAll() {
    used_ = uint64_t{800} << 20;
    db_.EnforceMemoryLimit();
    db_.fs.TakeBytesRead();
  }

  // Returns the bytes that were read from the past since the last call.
  uint64_t TakeBytesReadOfPast() {
    std::map<std::string, uint64_t> read = db_.fs.TakeBytesRead();
    uint64_t bytes = 0;
    for (const std::string& path : past_) bytes += read[path];
    return bytes;
  }

  // A start reads the first and the last few bytes of a file that it leaves on disk.
  static constexpr uint64_t kBytesOfEnds = 2 * storage::kFileHeaderSize;

  std::mt19937_64 random_{1};
  uint64_t used_ = 0;
  TestDatabase db_;
  std::vector<std::string> past_;
};

TEST_F(DiskReads, AQueryOfTheLastHourReadsNothingOfThePast) {
  WritePast();
  WritePresent();
  EvictAll();
  const TimeRange last_hour{db_.clock.NowMs() - kHourMs, db_.clock.NowMs()};
  size_t samples = 0;
  Must(db_->ForEachSeries(0, Named("m"), last_hour, NeverInterrupt,
                          [&](const storage::SeriesHandle& series, std::string_view) {
                            samples += db_.Read(series, last_hour).size();
                            return OkStatus();
                          }));
  EXPECT_EQ(samples, 1);
  std::vector<std::string> metrics;
  const auto is_wanted = [](std::string_view) { return true; };
  const auto add = [&](std::string_view metric) {
    metrics.emplace_back(metric);
    return OkStatus();
  };
  Must(db_->SearchLabels(0, {{}, last_hour, storage::kNameLabel, is_wanted, add}, NeverInterrupt));
  EXPECT_THAT(metrics, testing::UnorderedElementsAre("m", "brief"));
  EXPECT_TRUE(Must(db_->Find(Key("m", {{"pod", "10-0"}}), last_hour)).empty());
  EXPECT_EQ(TakeBytesReadOfPast(), 0);

  EXPECT_EQ(Must(db_->Select(Named("m"))).size(), 41);
  EXPECT_GT(TakeBytesReadOfPast(), 0);
}

class DiskReadsOfCheckpoints : public DiskReads, public testing::WithParamInterface<bool> {};

TEST_P(DiskReadsOfCheckpoints, LeaveThePastAlone) {
  if (GetParam())
    db_.options.policies = {For(Named("brief"), Keep(kHourMs)),
                            Keep(100 * kDayMs, {{kHourMs, kForever}})};
  WritePast();
  const auto live_for_a_window = [&] {
    for (int hour = 0; hour < 2; ++hour) {
      db_.clock.Advance(kHourMs);
      WritePresent();
    }
    Must(db_->CompactIfDue());
  };
  // Retention reads a new file once, to learn which policies it holds, and a later commit saves
  // that.
  for (int window = 0; window < 2; ++window) live_for_a_window();

  for (const bool restarts : {false, true}) {
    EvictAll();
    if (restarts) {
      db_.Restart();
      EXPECT_EQ(TakeBytesReadOfPast(), past_.size() * kBytesOfEnds);
    }
    db_.maintenance->activity().checkpoints = 0;
    for (int window = 0; window < 3; ++window) live_for_a_window();
    EXPECT_GT(db_.maintenance->activity().checkpoints, 0);
    EXPECT_EQ(TakeBytesReadOfPast(), 0) << restarts;
    EXPECT_THAT(db_.PathsEndingIn(""), testing::IsSupersetOf(past_)) << restarts;
  }
  EXPECT_EQ(db_.Read("brief").size() < 5, GetParam());
}

INSTANTIATE_TEST_SUITE_P(WithOrWithoutPolicies, DiskReadsOfCheckpoints, testing::Bool());

TEST_F(DiskReads, ASegmentWithABadSectorIsReadFromItsOtherCopyAndReplaced) {
  WritePast();
  const Contents whole = db_.ReadAll();
  EvictAll();
  db_.Restart();
  const std::vector<std::string> segments = db_.PathsEndingIn(".index");
  db_.fs.MakeUnreadable(segments[0], 2 * storage::kFileHeaderSize);
  db_.fs.MakeUnreadable(segments[1], db_.fs.BytesOf(segments[1]).size() - 1);
  EXPECT_EQ(db_.ReadAll(), whole);
  Must(db_->CompactIfDue());
  EXPECT_EQ(db_->damage().files_found(), 2);
  EXPECT_THAT(db_.PathsEndingIn(".index"),
              testing::Each(testing::Not(testing::AnyOfArray(segments))));
  EXPECT_EQ(db_.ReadAll(), whole);
}

TEST_F(DiskReads, DeletingAnEndedSeriesLeavesLaterFilesAlone) {
  // The ids of these two lie on either side of the pod's, in every file.
  const auto write_neighbours = [&](bool with_pod) {
    for (const char* name : {"before", "pod", "after"}) {
      if (with_pod || *name != 'p') db_.Write(Key(name), {{db_.clock.NowMs(), 1}});
    }
  };
  write_neighbours(/*with_pod=*/true);
  db_.EndSeries();
  write_neighbours(/*with_pod=*/false);
  Must(db_->Close());
  db_.clock.Advance(2 * kWindowMs);
  write_neighbours(/*with_pod=*/false);
  Must(db_->CompactIfDue());
  EvictAll();

  EXPECT_EQ(Must(db_->Delete(Named("pod"), {})).series, 1);
  const auto files = db_->SnapshotSeries(Must(db_->Find(Key("before"))), {}).sealed;
  ASSERT_GT(files->size(), 1);
  for (const storage::SealedFile& file : *files)
    EXPECT_EQ(file.tombstones != nullptr, &file == files->data());
}

TEST_F(DiskReads, WhatWasEvictedComesBackWhenThereIsRoom) {
  WritePast();
  const Contents whole = db_.ReadAll();
  for (const bool restarts : {false, true}) {
    EvictAll();
    if (restarts) db_.Restart();
    EXPECT_EQ(db_->Stats().evicted_bytes, db_->Stats().sample_bytes);
    const uint64_t without_segments = db_->Stats().index_memory;

    used_ = 0;
    db_.EnforceMemoryLimit();
    EXPECT_EQ(db_->Stats().evicted_bytes, 0);
    // A segment stays in RAM only from its second use on.
    EXPECT_EQ(db_.ReadAll(), whole);
    if (restarts) EXPECT_EQ(db_->Stats().index_memory, without_segments);
    EXPECT_EQ(db_.ReadAll(), whole);
    EXPECT_GT(db_->Stats().index_memory, without_segments);
    db_.fs.TakeBytesRead();
    EXPECT_EQ(db_.ReadAll(), whole);
    EXPECT_EQ(TakeBytesReadOfPast(), 0);
  }
}

TEST_F(DiskReads, AStartLeavesALargePastUnreadAndItsFirstUseVerifiesIt) {
  constexpr size_t kMaxBytesAtStart = size_t{4} << 20;
  db_.options.codec = Must(codecs::CodecChoice::Named("gorilla"));
  Points points;
  for (int64_t time = 0; time < 550'000; ++time)
    points.emplace_back(time, FromBits(random_() >> 2));
  db_.Write(Key("old"), points);
  Must(db_->Close());
  db_.Kill();
  past_ = db_.PathsEndingIn(".blocks");
  Bytes& file = db_.fs.BytesOf(past_.at(0));
  ASSERT_GT(file.size(), kMaxBytesAtStart);
  file[file.size() / 2] ^= 1;

  db_.fs.TakeBytesRead();
  db_.Restart();
  EXPECT_EQ(TakeBytesReadOfPast(), kBytesOfEnds);
  EXPECT_EQ(db_->Stats().sealed_samples, points.size());
  EXPECT_THAT(
      [&] {
        db_.Read("old", {0, 0});
      },
      testing::ThrowsMessage<std::exception>(testing::HasSubstr("is damaged")));
}

}  // namespace
}  // namespace silverback::test
