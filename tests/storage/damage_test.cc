#include <random>

#include "silverback/storage/log/log_record.h"
#include "silverback/storage/recovery/check.h"
#include "tests/support/policies.h"
#include "tests/support/stride.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

using Files = std::map<std::string, Bytes>;

// The fixture has every kind of file and record, with overwritten and deleted samples under each.
class Damaged : public testing::Test {
 protected:
  Damaged() {
    db_.options.shard_count = 1;
    db_.options.policies = {Keep(kForever, {{kHourMs, kForever}})};
    for (const char* name : {"ended", "returns"}) db_.Write(Key(name), {{1, 1}});
    db_.EndSeries();
    const int64_t now = db_.clock.NowMs();
    WriteAll(1, 40);
    for (int64_t time = 1; time <= 5; ++time)
      db_.Write(Key("histograms"), {{time, HistogramTokens::Numbered(time)}});
    Must(db_->Compact());
    WriteAll(30, 20);
    db_.Write(Key("histograms"), {{2, 2}, {3, HistogramTokens::Numbered(9)}});
    db_.Write(Key("open"), {{now + 1, 1}});
    Must(db_->Compact());
    WriteAll(45, 8);
    db_.Write(Key("open"), {{now + 1, 2}});
    db_.Write(Key("histograms"), {{now + 1, HistogramTokens::Numbered(10)}});
    Must(db_->Delete(Named("s1"), {5, 9}));
    Must(db_->Close());
    db_.Restart();
    db_.Write(Key("new"), {{now + 2, 1}});
    db_.Write(Key("new"), {{now + 3, 1}});
    db_.Write(Key("new"), {{now + 2, 2}});
    db_.Write(Key("s2"), {{3, 7}});
    db_.Write(Key("s4"), {{4, HistogramTokens::Numbered(11)}, {7, 7}});
    db_.Write(Key("histograms"), {{now + 2, HistogramTokens::Numbered(12)}});
    db_.Write(Key("returns"), {{1, 2}});
    db_.Write(Key("compressed", {{"long", std::string(2000, 'x')}}), {{now + 2, 1}});
    Must(db_->Delete(Named("s3"), {}));
    db_.Restart();
    db_.Write(Key("last"), {{now + 4, 1}});
    whole_ = db_.ReadAll();
    db_.Kill();
    files_ = db_.fs.Contents();
  }

  void WriteAll(int64_t start, int count) {
    for (int series = 0; series < 8; ++series) {
      Points points;
      // Pairs of series share their times, and the first its values too.
      for (int i = 0; i < count; ++i)
        points.emplace_back(start + i * (1 + series / 2),
                            FromBits(series < 2 ? (start + i) * 0x1234567891 : random_() >> 2));
      db_.Write(Key(fmt::format("s{}", series)), points);
    }
  }

  // Returns how many samples are missing. Each of them must have its warning.
  size_t ExpectNothingWrong() {
    const Contents found = db_.ReadAll();
    for (const auto& [key, samples] : found) {
      EXPECT_TRUE(whole_.contains(key) && std::ranges::includes(whole_.at(key), samples))
          << storage::DescribeKey(key);
    }
    size_t missing = 0;
    for (const auto& [key, samples] : whole_) {
      const storage::Selector selector = Named(std::string(storage::LabelValue(key, "__name__")));
      for (const auto& [time, bits] : samples) {
        if (found.contains(key) && found.at(key).contains(time)) continue;
        ++missing;
        EXPECT_FALSE(db_->damage().WarningsFor(selector, {time, time}).empty())
            << storage::DescribeKey(key) << time;
      }
    }
    return missing;
  }

  storage::DamageList Check() {
    db_.Kill();
    return Must(CheckFolder(db_.fs, "db")).damages;
  }

  void Begin() {
    db_.Kill();
    db_.fs.Restore(files_);
    db_.clock.Advance(1000);
  }

  std::string LargestBlockFile() const {
    return std::ranges::max_element(files_, {},
                                    [](const auto& file) {
                                      return file.first.ends_with(".blocks") ? file.second.size()
                                                                             : 0;
                                    })
        ->first;
  }

  std::mt19937_64 random_{1};
  TestDatabase db_;
  Contents whole_;
  Files files_;
};

TEST_F(Damaged, TheLogHasCompressedSeriesAndHistograms) {
  std::set<storage::FrameKind> kinds;
  for (const std::string& path : db_.PathsEndingIn(".log")) {
    Must(ForEachFrame(files_[path], storage::kLogFormat, [&](const storage::Frame& frame) {
      kinds.insert(frame.kind);
      return OkStatus();
    }));
  }
  EXPECT_THAT(kinds, testing::IsSupersetOf({storage::FrameKind::kLogSeries,
                                            storage::FrameKind::kLogCompressedSeries,
                                            storage::FrameKind::kLogMixedSamples}));
}

TEST_F(Damaged, AFlipOfAnyByteIsFoundAndCostsOnlyItsOwnRecord) {
  ASSERT_THAT(Check(), testing::IsEmpty());
  std::set<std::string> kinds;
  for (const auto& [path, bytes] : files_) {
    kinds.insert(path.substr(path.find_last_of("./")));
    for (size_t at = 0; at < bytes.size();
         at += kExhaustiveStride * (at < 60 || bytes.size() < 1000 ? 1 : 7)) {
      SCOPED_TRACE(fmt::format("{} at {}", path, at));
      Begin();
      db_.fs.BytesOf(path)[at] ^= 1U << (random_() % 8);
      const Bytes flipped = db_.fs.BytesOf(path);
      const storage::DamageList found = Check();
      ASSERT_EQ(found.size(), 1);
      ASSERT_EQ(found[0].path, path);

      db_.Restart();
      const size_t missing = ExpectNothingWrong();
      ASSERT_LE(missing, path.ends_with(".blocks") ? 480
                         : path.ends_with(".open") ? 2
                         : path.ends_with(".log")  ? 1
                                                   : 0);
      const Files after = db_.fs.Contents();
      ASSERT_TRUE(std::ranges::any_of(after, [&](const auto& file) {
        return file.first.starts_with("db/damaged/") && file.second == flipped;
      }));
      ASSERT_THAT(Check(), testing::IsEmpty());
      db_.Restart();
      ASSERT_EQ(ExpectNothingWrong(), missing);
      ASSERT_FALSE(HasFailure());
    }
  }
  EXPECT_EQ(kinds, (std::set<std::string>{".blocks", ".index", ".log", ".open", ".rollups",
                                          ".series", "/CLOCK", "/MANIFEST", "/SILVERBACK"}));
}

TEST_F(Damaged, AFileThatIsCutZeroedOrGoneGivesNoWrongValue) {
  for (const auto& [path, bytes] : files_) {
    // The log is left out, as a damaged range there may cover both copies of a record.
    if (path.find('.') == std::string::npos || path.ends_with(".log")) continue;
    for (int round = 0; round < 20; ++round) {
      SCOPED_TRACE(fmt::format("{} in round {}", path, round));
      Begin();
      Bytes& file = db_.fs.BytesOf(path);
      const size_t at = random_() % file.size();
      if (round % 2 == 0) file.resize(at);
      if (round % 2 == 1) std::fill_n(&file[at], std::min<size_t>(file.size() - at, 512), 0xa5);
      if (round == 0) Must(db_.fs.Remove(path));
      ASSERT_EQ(Check().size(), 1);
      db_.Restart();
      ExpectNothingWrong();
      ASSERT_THAT(Check(), testing::IsEmpty());
    }
  }
}

TEST_F(Damaged, AMissingLogSegmentIsALossAndAMissingManifestStopsTheStart) {
  const std::string oldest = std::ranges::find_if(files_, [](const auto& file) {
                               return file.first.ends_with(".log");
                             })->first;
  Must(db_.fs.Remove(oldest));
  db_.Restart();
  EXPECT_EQ(db_->damage().losses().size(), 1);
  EXPECT_EQ(db_.Read("last").size(), 1);
  for (const char* path : {"db/SILVERBACK", "db/shards/0000/MANIFEST"}) {
    Begin();
    Must(db_.fs.Remove(path));
    const Files before = db_.fs.Contents();
    EXPECT_THAT(std::string(db_.TryRestart().message()), testing::HasSubstr(path));
    EXPECT_EQ(db_.fs.Contents(), before);
  }
}

TEST_F(Damaged, ItsRepairSurvivesPowerLossAtEveryOperation) {
  const std::string path = LargestBlockFile();
  files_[path][files_[path].size() / 2] ^= 1;
  for (int step = 0;; ++step) {
    SCOPED_TRACE(step);
    Begin();
    db_.fs.FailAfter(step);
    db_.TryRestart().IgnoreError();
    const bool faulted = db_.fs.failed();
    db_.Kill();
    db_.fs.LosePower();
    db_.Restart();
    ASSERT_GT(ExpectNothingWrong(), 0);
    ASSERT_EQ(db_->damage().losses().size(), 1);
    if (!faulted) break;
  }
}

TEST_F(Damaged, ItIsServedFromAFullDiskAndRecordedOnceThereIsRoom) {
  const std::string path = LargestBlockFile();
  db_.fs.BytesOf(path)[files_[path].size() / 2] ^= 1;
  db_.fs.RefuseWrites(true);
  db_.Restart();
  const size_t missing = ExpectNothingWrong();
  EXPECT_GT(missing, 0);
  db_.fs.RefuseWrites(false);
  db_.clock.Advance(kMinuteMs);
  Must(db_->CompactIfDue());
  ASSERT_THAT(Check(), testing::IsEmpty());
  EXPECT_EQ(ExpectNothingWrong(), missing);
}

void FlipInNewest(TestDatabase& db, std::string_view suffix, size_t from_end) {
  db.Kill();
  std::string newest;
  for (const auto& [path, bytes] : db.fs.Contents())
    newest = path.ends_with(suffix) ? path : newest;
  Bytes& file = db.fs.BytesOf(newest);
  file[file.size() - from_end] ^= 1;
}

TEST(Damage, LostCorrectionsHideOnlyTheSamplesThatTheyOverwrote) {
  TestDatabase db;
  db.options.shard_count = 1;
  Points points;
  for (int64_t time = 0; time < 2000; time += 2) points.emplace_back(time, 1);
  db.Write(Key("m"), points);
  Must(db->Compact());
  db.Write(Key("m"), {{10, 2}, {12, 2}, {501, 2}, {1990, 2}});
  Must(db->Close());
  FlipInNewest(db, ".blocks", 20);
  std::erase_if(points, [](const auto& point) {
    return point.first == 10 || point.first == 12 || point.first == 1990;
  });
  EXPECT_EQ(db.Read("m").size(), points.size());
}

TEST(Damage, AnOverwriteOfAClosedBlockSurvivesAFlipInTheLog) {
  TestDatabase db;
  Points points;
  for (int64_t minute = 1; minute <= 360; ++minute) points.emplace_back(minute * kMinuteMs, 1);
  db.Write(Key("m"), points);
  Must(db->Delete(Named("m"), {200 * kMinuteMs, kMaxTime}));
  db.Write(Key("m"), {{kMinuteMs, 2}});
  FlipInNewest(db, ".log", 1);
  EXPECT_EQ(db.Read("m").at(0), Points({{kMinuteMs, 2}})[0]);
}

TEST_F(Damaged, AnEvictedFileIsSalvagedWhileServingAndTheWarningGoesWithItsRecord) {
  db_.options.memory = TightMemory();
  db_.Restart();
  const std::string path = LargestBlockFile();
  db_.fs.BytesOf(path)[files_[path].size() / 2] ^= 1;
  EXPECT_THROW(db_.ReadAll(), std::exception);
  Must(db_->CompactIfDue());
  const size_t missing = ExpectNothingWrong();
  EXPECT_TRUE(missing > 0 && missing < 200) << missing;
  EXPECT_THAT(db_->damage().WarningsFor(Named("last"), {}), testing::IsEmpty());

  Must(db_.fs.Remove("db/damaged/" + db_->damage().losses().begin()->first));
  Must(db_->CompactIfDue());
  EXPECT_THAT(db_->damage().WarningsFor({}, {}), testing::IsEmpty());
}

// Under TightMemory the start leaves the segment unread, so its readers meet the damage.
TEST_F(Damaged, AFlipInAnUnreadSegmentCostsNothingAndIsRepaired) {
  db_.options.memory = TightMemory();
  const std::string path = db_.PathsEndingIn(".index").at(0);
  for (size_t at = 0; at < files_[path].size(); at += 5 * kExhaustiveStride) {
    SCOPED_TRACE(at);
    Begin();
    db_.Restart();
    db_.EnforceMemoryLimit();
    db_.fs.BytesOf(path)[at] ^= 1;
    size_t count = 0;
    Must(db_->CountLabels(0, storage::SeriesScope::kAll,
                          [&](std::string_view name, std::string_view, size_t series) {
                            count += name == storage::kNameLabel ? series : 0;
                            return OkStatus();
                          }));
    ASSERT_EQ(count, whole_.size());
    ASSERT_EQ(db_.Read("ended"), (Points{{1, 1}}));
    ASSERT_EQ(ExpectNothingWrong(), 0);
    Must(db_->CompactIfDue());
    ASSERT_EQ(db_->damage().files_found(), 1);
    ASSERT_THAT(Check(), testing::IsEmpty());
  }
}

TEST_F(Damaged, ASegmentThatIsLostInBothCopiesGivesAWarningAndWritesGoOn) {
  const std::string path = db_.PathsEndingIn(".index").at(0);
  for (const bool while_serving : {false, true}) {
    for (const bool closes : {false, true}) {
      SCOPED_TRACE(fmt::format("while serving: {}, closes: {}", while_serving, closes));
      Begin();
      db_.options.memory = while_serving ? TightMemory() : storage::MemoryOptions();
      if (while_serving) db_.EnforceMemoryLimit();
      Bytes& file = db_.fs.BytesOf(path);
      file.back() ^= 1;
      file[(file.size() + storage::kFileHeaderSize) / 2 - 1] ^= 1;
      if (while_serving) {
        EXPECT_TRUE(Fails(db_->Select(Named("ended")), StatusCode::kUnavailable, path));
      } else {
        EXPECT_THAT(Check().at(0).Describe(), testing::HasSubstr("both copies"));
      }

      db_.Write(Key("ended"), {{5, 5}});
      Must(closes ? db_->Close() : db_->CompactIfDue());
      for (int start = 0; start < 2; ++start) {
        Contents expected = whole_;
        expected[Key("ended")] = {{5, ToBits(5.0)}};
        EXPECT_EQ(db_.ReadAll(), expected);
        EXPECT_EQ(db_->Stats().series, expected.size());
        EXPECT_THAT(db_->WarningsFor(Named("ended"), {1, 1}), testing::SizeIs(1));
        EXPECT_THAT(db_->WarningsFor({}, {kEpoch, kMaxTime}), testing::IsEmpty());
        ASSERT_THAT(Check(), testing::IsEmpty());
      }
    }
  }
}

TEST_F(Damaged, ABlockFileThatTheStartLeftUnreadIsVerifiedBeforeItsFirstUse) {
  db_.options.memory = TightMemory();
  db_.Restart();
  Must(db_->Compact());
  db_.Kill();
  files_ = db_.fs.Contents();
  const std::string path = LargestBlockFile();
  for (size_t at = storage::kFileHeaderSize; at < files_[path].size();
       at += 101 * kExhaustiveStride) {
    SCOPED_TRACE(at);
    Begin();
    db_.fs.BytesOf(path)[at] ^= 1;
    db_.Restart();
    ASSERT_EQ(db_->damage().files_found(), 0);
    ASSERT_THROW(db_.Read("ended"), std::exception);
    Must(db_->CompactIfDue());
    ASSERT_EQ(db_->damage().files_found(), 1);
    ExpectNothingWrong();
    ASSERT_THAT(Check(), testing::IsEmpty());
  }
}

}  // namespace
}  // namespace silverback::test
