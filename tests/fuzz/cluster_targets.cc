#include <zstd.h>

#include <numeric>

#include "silverback/server/cluster/replication/sample_packing.h"
#include "silverback/storage/read/excerpt.h"
#include "tests/fuzz/targets.h"
#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::fuzz {
namespace {

// The input is tried as either kind of samples of an entry before compression, and as an excerpt.
void RunCluster(ByteView input) {
  std::string piece(ZSTD_compressBound(input.size()), 0);
  piece.resize(ZSTD_compress(piece.data(), piece.size(), input.data(), input.size(), 1));
  Bytes buffer;
  storage::WriteBatch batch;
  for (const bool is_mixed : {false, true}) {
    peer::v1::Change change;
    is_mixed ? change.set_mixed_samples(piece) : change.set_samples(piece);
    if (!server::cluster::UnpackSamples(change, buffer, batch).ok()) continue;
    for (const auto& run : batch.runs) {
      Require(run.begin < run.end && run.end <= batch.samples.size());
      for (size_t i = run.begin; run.has_histograms && i < run.end; ++i)
        Require(Validate(batch.HistogramAt(i)).ok());
    }
  }
  if (const StatusOr<storage::Excerpt> excerpt = storage::Excerpt::Parse(input); excerpt.ok()) {
    storage::SeriesCursor cursor;
    for (size_t series = 0; series < std::min<size_t>(excerpt->series_count(), 4); ++series) {
      cursor.Reset(excerpt->SnapshotOf(series), {});
      cursor.ForEach([](SampleSpan) {}).IgnoreError();
      cursor.Seek({});
      cursor
          .ForEachMixed([](const MixedSpan& more) {
            Require(more.floats.empty() || more.histograms.empty());
          })
          .IgnoreError();
      cursor.Seek({});
      cursor.Last().IgnoreError();
    }
  }
}

// Returns the points as an entry has them before compression.
std::string UnpackedSeed(const std::string& key, const test::Points& points) {
  storage::WriteBatch batch;
  test::AddRuns(batch, key, points);
  std::vector<uint32_t> picked(batch.runs.size());
  std::iota(picked.begin(), picked.end(), 0);
  Bytes plain;
  test::Must(server::cluster::UnpackSamples(
      test::Must(server::cluster::PackSamples(batch, picked))[0], plain, batch));
  return std::string(AsText(plain));
}

}  // namespace

Target Cluster() {
  test::TestDatabase db;
  db.options.policies = {test::Keep(test::kForever, {{kMinuteMs, test::kForever}})};
  const std::string key = test::Key("a");
  db.Write(key, {{1, 1.5}, {20'000, 2.25}, {70'001, 0}});
  const test::Points mixed = {{2, test::HistogramTokens::Numbered(30)},
                              {20'000, test::HistogramTokens::Numbered(31)},
                              {80'000, 1}};
  db.Write(key, mixed);
  test::Must(db->Compact());
  db.Write(key, mixed);
  db.Write(key, {{90'000, 3}});
  test::Must(db->Delete(test::Named("a"), {0, 5}));
  storage::ExcerptBuilder excerpt;
  test::Must(excerpt.Add(db->SnapshotSeries(test::Must(db->Find(key)), {}), {}));
  using std::string_literals::operator""s;
  return {RunCluster,
          {std::string(AsText(excerpt.Finish())), UnpackedSeed(key, mixed),
           "\1a\1b\0\x91\2\x40\x49\x19"s}};
}

}  // namespace silverback::fuzz
