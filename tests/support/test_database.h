#pragma once

#include <atomic>
#include <map>
#include <string>

#include "silverback/base/logging.h"
#include "silverback/storage/database.h"
#include "silverback/storage/rollup/tier_reader.h"
#include "silverback/storage/series/series_key.h"
#include "tests/support/checks.h"
#include "tests/support/fake_file_system.h"
#include "tests/support/histogram_tokens.h"

namespace silverback::test {

// The fake clock starts here, on the edge of a two-hour window.
inline constexpr int64_t kEpoch = 236'000 * kWindowMs;

class FakeClock final : public Clock {
 public:
  int64_t NowMs() const override { return now_ + jumped_; }
  int64_t SteadyMs() const override { return now_; }
  void Advance(int64_t ms) { now_ += ms; }
  void Jump(int64_t ms) { jumped_ += ms; }

 private:
  std::atomic<int64_t> now_ = kEpoch;
  std::atomic<int64_t> jumped_ = 0;
};

inline std::string Key(std::string_view name, std::vector<storage::Label> labels = {}) {
  labels.push_back({storage::kNameLabel, name});
  return storage::MakeKey(labels);
}

// Encodes the labels in the given order, as a sender might.
inline std::string AsSent(const std::vector<storage::Label>& labels) {
  std::string key;
  for (const storage::Label& label : labels) PutLabel(key, label);
  return key;
}

inline storage::Selector Named(std::string name) {
  return {storage::Matcher::Equal("__name__", std::move(name))};
}

// Under these options every sealed file is evicted, and there is room for everything else.
inline storage::MemoryOptions TightMemory() {
  return {uint64_t{1000} << 20, [] { return uint64_t{800} << 20; }};
}

// The bits of each value, by series key and time.
using Contents = std::map<std::string, std::map<int64_t, uint64_t>>;

// A database on a fake disk and clock, without background threads.
struct TestDatabase {
  TestDatabase() {
    SetUpLogging("critical");
    options.data_dir = "db";
    options.shard_count = 2;
  }

  // Drops the database as a kill would.
  void Kill() {
    database.reset();
    maintenance.reset();
  }
  // Kills the database, and opens it again.
  Status TryRestart() {
    Kill();
    SB_ASSIGN_OR_RETURN(database,
                        storage::Database::Open(options, fs, clock, maintenance.emplace(options)));
    maintenance->Add(database);
    return OkStatus();
  }
  void Restart() { Must(TryRestart()); }

  storage::Database& operator*() {
    if (!database) Restart();
    return *database;
  }
  storage::Database* operator->() { return &**this; }

  void EnforceMemoryLimit() {
    if (!database) Restart();
    maintenance->EnforceMemoryLimit();
  }

  // Moves the clock on by a window and compacts, which ends every series with no later sample.
  Status TryEndSeries() {
    if (!database) Restart();
    clock.Advance(kWindowMs);
    return database->Compact();
  }
  void EndSeries() { Must(TryEndSeries()); }

  Status TryWrite(const std::string& key, const Points& points) {
    storage::WriteBatch batch;
    AddRuns(batch, key, points);
    return TryWrite(batch);
  }
  Status TryWrite(storage::WriteBatch& batch) {
    SB_RETURN_IF_ERROR((*this)->Write(batch).status());
    return batch.refusals.total() == 0 ? OkStatus() : Invalid("samples were refused");
  }
  void Write(const std::string& key, const Points& points) { Must(TryWrite(key, points)); }

  Status TryWriteHistograms(const std::string& key, HistogramSpan samples) {
    storage::WriteBatch batch;
    for (size_t i = 0; i < samples.size(); ++i) batch.AddHistogram(samples.times[i], samples[i]);
    batch.EndHistogramRun(key);
    return TryWrite(batch);
  }

  Points Read(const storage::SeriesHandle& series, TimeRange range = {}) {
    storage::SeriesCursor cursor;
    cursor.Reset((*this)->SnapshotSeries(series, range), range);
    Points points;
    Must(cursor.ForEachMixed([&](const MixedSpan& more) { AppendPoints(more, points); }));
    return points;
  }
  Points Read(const std::string& name, TimeRange range = {}) {
    const auto found = Must((*this)->Select(Named(name)));
    return found.empty() ? Points() : Read(found[0].handle(), range);
  }

  Contents ReadAll() {
    Contents contents;
    for (std::string previous; const auto& [locator, key] : Must((*this)->Select({}))) {
      if (std::exchange(previous, key) == key) Must(Corrupt("a key is selected twice"));
      for (const auto& [time, value] : Read(std::get<storage::SeriesHandle>(locator))) {
        auto& series = contents[key];
        if (!series.empty() && series.rbegin()->first >= time) Must(Corrupt("times do not rise"));
        series.emplace_hint(series.end(), time, ToBits(value));
      }
    }
    return contents;
  }

  // Returns nothing if the series has no such tier.
  template <typename B = storage::Bucket>
  std::optional<std::vector<B>> ReadTier(const std::string& key, int64_t step) {
    const storage::SeriesSnapshot snapshot = (*this)->SnapshotSeries(Must((*this)->Find(key)), {});
    const storage::RetentionState* const state = snapshot.retention_state;
    if (state == nullptr || state->TierOf(step) == nullptr) return std::nullopt;
    std::vector<B> buckets;
    Must(storage::TierReader(snapshot, *state).Read(step, {}, storage::kAllAggregates, buckets));
    return buckets;
  }

  std::vector<std::string> PathsEndingIn(std::string_view suffix) {
    std::vector<std::string> paths;
    for (const auto& [path, bytes] : fs.Contents()) {
      if (path.ends_with(suffix)) paths.push_back(path);
    }
    return paths;
  }

  FakeFileSystem fs;
  FakeClock clock;
  storage::Options options;
  std::optional<storage::Maintenance> maintenance;
  std::shared_ptr<storage::Database> database;
};

}  // namespace silverback::test
