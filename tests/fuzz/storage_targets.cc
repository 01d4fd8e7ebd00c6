#include "silverback/storage/files/salvage.h"
#include "silverback/storage/files/series_file_v1.h"
#include "silverback/storage/log/log_reader.h"
#include "silverback/storage/log/logged_samples.h"
#include "silverback/storage/rollup/bucket_codec.h"
#include "tests/fuzz/targets.h"
#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::fuzz {
namespace {

using storage::FileFormat;

// A fuzzer cannot guess checksums. So an input is a list of pieces, each a kind and sized bytes,
// and every piece becomes a frame. A piece of kind 0 is copied without a frame.
Bytes Framed(ByteView input, FileFormat format) {
  Bytes file = FileHeader(format);
  for (ByteReader reader(input); !reader.empty();) {
    const uint8_t kind = reader.Byte();
    const ByteView bytes = reader.Sized();
    kind == 0 ? PutBytes(file, bytes) : PutFrame(file, storage::FrameKind{kind}, bytes);
  }
  file.shrink_to_fit();
  return file;
}

std::vector<std::string> SeedsFrom(std::initializer_list<std::string_view> endings) {
  test::TestDatabase db;
  db.options.shard_count = 1;
  db.options.policies = {test::Keep(test::kForever, {{kMinuteMs, test::kForever}})};
  for (const int round : {0, 1, 2}) {
    for (const char* name : {"a", "b", "c"})
      db.Write(test::Key(name),
               {{1, 1.5}, {20'000, 2.25}, {70'001, 0}, {90'000 + (*name == 'c' ? 1 : 0), round}});
    db.Write(test::Key("open"), {{test::kEpoch + round, 1}});
    if (round > 0) test::Must(db->Delete(test::Named("a"), {0, 5}));
    if (round < 2) test::Must(db->Close());
    db.Restart();
  }
  std::vector<std::string> seeds;
  for (const auto& [path, file] : db.fs.Contents()) {
    if (std::ranges::none_of(endings,
                             [&](std::string_view ending) { return path.ends_with(ending); }))
      continue;
    Bytes seed;
    test::Must(storage::ForEachFrame(file, {AsText(file).substr(0, 4), UINT32_MAX},
                                     [&](const storage::Frame& frame) {
                                       seed.push_back(static_cast<uint8_t>(frame.kind));
                                       PutSized(seed, frame.payload);
                                       return OkStatus();
                                     }));
    seeds.emplace_back(AsText(seed));
  }
  return seeds;
}

void RunLog(ByteView input) {
  const Bytes file = Framed(input, storage::kLogFormat);
  const storage::LogSegment segment =
      test::Must(storage::LogSegment::Parse(file, "log", input.size() % 2 == 0));
  Require(segment.size + segment.torn_bytes == file.size());

  for (const storage::LogRecord& record : segment.records) {
    Bytes buffer;
    storage::ParseLoggedSeries(record, buffer).IgnoreError();
    for (storage::LoggedSampleReader samples(record.body); samples.Next();) {
    }
    storage::ParseLoggedDeletion(record.body).IgnoreError();
    storage::ParseLoggedPosition(record.body).IgnoreError();
  }
}

void ReadBlocks(const storage::BlockFile& file, bool has_buckets) {
  test::FakeFileSystem fs;
  test::Must(fs.WriteSynced("file", file.bytes()));
  const auto evicted = test::Must(storage::EvictedFile::Open(file, fs, "file"));
  Samples samples;
  file.ForEachBlock([&](storage::SeriesId id, const codecs::Block& block) {
    file.ForEachBlockOf(id, block.times.span, [](const codecs::Block&) {});
    evicted->ForEachBlockOf(id, block.times.span, [](const codecs::Block&) { return true; })
        .IgnoreError();
    // Long blocks would only be slow.
    if (block.times.count > 5000) return;
    storage::Buckets buckets;
    (has_buckets ? DecodeBuckets(block, kMinuteMs, {}, storage::kAllAggregates, buckets)
                 : codecs::DecodeBlock(block, samples))
        .IgnoreError();
  });
}

void RunBlockFile(ByteView input) {
  for (const FileFormat format : {storage::kBlockFileFormat, storage::kRollupFileFormat}) {
    const bool has_buckets = format.magic == storage::kRollupFileFormat.magic;
    const Bytes file = Framed(input, format);
    if (const auto whole = storage::BlockFile::Parse(file, format); whole.ok()) {
      ReadBlocks(**whole, has_buckets);
    } else if (const auto salvaged = SalvageBlockFile(file, format, file.size(), {});
               salvaged.ok()) {
      ReadBlocks(*salvaged->blocks, has_buckets);
    }
  }
  const Bytes series = Framed(input, storage::kSeriesFileV1Format);
  storage::ReadSeriesFileV1(series, series.size(), [](storage::SeriesId, std::string_view key) {
    Require(!key.empty());
  }).IgnoreError();
  const Bytes manifest = Framed(input, storage::kManifestFormat);
  bool has_damaged_copy = false;
  storage::DecodeManifest(manifest, has_damaged_copy).IgnoreError();
}

}  // namespace

Target Log() { return {RunLog, SeedsFrom({".log"})}; }
Target BlockFiles() {
  return {RunBlockFile, SeedsFrom({".blocks", ".open", ".rollups", ".series", "MANIFEST"})};
}

}  // namespace silverback::fuzz
