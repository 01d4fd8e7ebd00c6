#include <zstd.h>

#include "silverback/server/cluster/replication/sample_packing.h"
#include "silverback/storage/read/excerpt.h"
#include "tests/fuzz/targets.h"
#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::fuzz {
namespace {

// The input is tried as the samples of an entry before compression, and as an excerpt.
void RunCluster(ByteView input) {
  std::string piece(ZSTD_compressBound(input.size()), 0);
  piece.resize(ZSTD_compress(piece.data(), piece.size(), input.data(), input.size(), 1));
  Bytes buffer;
  storage::WriteBatch batch;
  if (server::cluster::UnpackSamples(piece, buffer, batch).ok()) {
    for (const auto& run : batch.runs)
      Require(run.begin < run.end && run.end <= batch.samples.size());
  }
  if (const StatusOr<storage::Excerpt> excerpt = storage::Excerpt::Parse(input); excerpt.ok()) {
    storage::SeriesCursor cursor;
    for (size_t series = 0; series < std::min<size_t>(excerpt->series_count(), 4); ++series) {
      cursor.Reset(excerpt->SnapshotOf(series), {});
      cursor.ForEach([](SampleSpan) {}).IgnoreError();
    }
  }
}

}  // namespace

Target Cluster() {
  test::TestDatabase db;
  db.options.policies = {test::Keep(test::kForever, {{kMinuteMs, test::kForever}})};
  const std::string key = test::Key("a");
  db.Write(key, {{1, 1.5}, {20'000, 2.25}, {70'001, 0}});
  test::Must(db->Compact());
  db.Write(key, {{90'000, 3}});
  test::Must(db->Delete(test::Named("a"), {0, 5}));
  storage::ExcerptBuilder excerpt;
  test::Must(excerpt.Add(db->SnapshotSeries(test::Must(db->Find(key)), {}), {}));
  using std::string_literals::operator""s;
  return {RunCluster, {std::string(AsText(excerpt.Finish())), "\1a\1b\0\x91\2\x40\x49\x19"s}};
}

}  // namespace silverback::fuzz
