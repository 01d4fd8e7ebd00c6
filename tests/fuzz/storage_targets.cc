#include <absl/strings/str_split.h>

#include "silverback/codecs/histogram_block.h"
#include "silverback/storage/files/salvage.h"
#include "silverback/storage/files/series_file_v1.h"
#include "silverback/storage/index/selection.h"
#include "silverback/storage/io/compression.h"
#include "silverback/storage/log/log_reader.h"
#include "silverback/storage/log/mixed_samples.h"
#include "silverback/storage/rollup/mixed_bucket_codec.h"
#include "tests/fuzz/targets.h"
#include "tests/support/frozen_folder.h"
#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::fuzz {
namespace {

using storage::FileFormat;
using storage::FrameKind;

// A piece whose kind has this bit is compressed on its way into the frame.
constexpr uint8_t kCompresses = 0x80;

// Returns how many bytes of such a frame come before the compressed ones, if it has any.
std::optional<size_t> CompressedFrom(FrameKind kind) {
  if (kind == FrameKind::kLogCompressedSeries) return 1;
  if (kind == FrameKind::kSeriesGroup || kind == FrameKind::kSegmentLabels ||
      kind == FrameKind::kSegmentSeries)
    return 0;
  return std::nullopt;
}

// A fuzzer cannot guess checksums. So an input is a list of pieces, each a kind and sized bytes,
// and every piece becomes a frame. A piece of kind 0 is copied without a frame.
Bytes Framed(ByteView input, FileFormat format) {
  Bytes file = FileHeader(format);
  for (ByteReader reader(input); !reader.empty();) {
    const uint8_t kind = reader.Byte();
    const ByteView bytes = reader.Sized();
    if (kind < kCompresses) {
      kind == 0 ? PutBytes(file, bytes) : PutFrame(file, FrameKind{kind}, bytes);
      continue;
    }
    const auto packed_kind = static_cast<FrameKind>(kind - kCompresses);
    const size_t plain = std::min(CompressedFrom(packed_kind).value_or(0), bytes.size());
    Bytes payload(bytes.begin(), bytes.begin() + static_cast<ptrdiff_t>(plain));
    test::Must(storage::PutCompressed(payload, bytes.subspan(plain), /*level=*/1));
    PutFrame(file, packed_kind, payload);
  }
  file.shrink_to_fit();
  return file;
}

// Returns the input that Framed turns into `file`.
std::string SeedOf(ByteView file) {
  Bytes seed;
  const auto add = [&](const storage::Frame& frame) {
    const std::optional<size_t> plain = CompressedFrom(frame.kind);
    Bytes bytes;
    PutBytes(bytes, frame.payload.first(plain.value_or(frame.payload.size())));
    if (plain)
      PutBytes(bytes, test::Must(storage::Decompress(frame.payload.subspan(*plain), 1 << 20)));
    seed.push_back(static_cast<uint8_t>(frame.kind) | (plain ? kCompresses : 0));
    PutSized(seed, bytes);
    return OkStatus();
  };
  test::Must(storage::ForEachFrame(file, {AsText(file).substr(0, 4), UINT32_MAX}, add));
  return std::string(AsText(seed));
}

// The seeds come from a new folder, and from the one of format version 1.
std::vector<std::string> SeedsFrom(std::initializer_list<std::string_view> endings) {
  test::TestDatabase db;
  db.options.shard_count = 1;
  db.options.policies = {test::Keep(test::kForever, {{kMinuteMs, test::kForever}})};
  // So many series pass a restart point of a segment's label sets.
  for (int pod = 0; pod < 20; ++pod)
    db.Write(test::Key("ended", {{"odd", pod % 2 == 1 ? "yes" : ""}, {"pod", std::to_string(pod)}}),
             {{pod / 8 * kHourMs, 1}});
  db.EndSeries();
  for (const int round : {0, 1, 2}) {
    for (const char* name : {"a", "b", "c"})
      db.Write(test::Key(name),
               {{1, 1.5}, {20'000, 2.25}, {70'001, 0}, {90'000 + (*name == 'c' ? 1 : 0), round}});
    db.Write(test::Key("open"), {{db.clock.NowMs() + round, 1}});
    db.Write(test::Key("histograms"),
             {{round, test::HistogramTokens::Numbered(30 + round)},
              {5, 1},
              {db.clock.NowMs() + 1 + round, test::HistogramTokens::Numbered(99)}});
    for (int i = 0; i < 12; ++i) {
      db.Write(test::Key("resets"),
               {{(12 * round + i) * 20'000, test::HistogramTokens::Numbered(100 + i * i % 11)}});
    }
    if (round == 2) db.Write(test::Key("compressed", {{"long", std::string(1024, 'x')}}), {{1, 1}});
    if (round > 0) test::Must(db->Delete(test::Named("a"), {0, 5}));
    if (round < 2) test::Must(db->Close());
    db.Restart();
  }
  std::vector<std::string> seeds;
  for (const auto& folder : {db.fs.Contents(), test::FrozenFolder("v1")}) {
    for (const auto& file : folder) {
      if (std::ranges::any_of(
              endings, [&](std::string_view ending) { return file.first.ends_with(ending); }))
        seeds.push_back(SeedOf(file.second));
    }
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
    for (storage::MixedSampleReader samples(record.body); samples.Next();)
      Require(!samples.is_histogram() || Validate(samples.histogram()).ok());
    storage::ParseLoggedDeletion(record.body).IgnoreError();
    storage::ParseLoggedPosition(record.body).IgnoreError();
  }
}

// Buckets that were read must be fit to merge and to compute with.
void ReadMixedBuckets(const codecs::Block& block) {
  storage::MixedBuckets buckets;
  const TimeRange span = block.times.span;
  DecodeBuckets(block, kMinuteMs, {span.last, span.last}, storage::kSum, buckets).IgnoreError();
  buckets.clear();
  if (!DecodeBuckets(block, kMinuteMs, {}, storage::kAllAggregates, buckets).ok()) return;
  storage::HistogramBucket whole;
  for (const storage::MixedBucket& bucket : buckets) whole.Add(bucket.histograms);
  HistogramAdder adder;
  FloatHistogram increase;
  if (whole.Has(storage::kIncrease)) whole.Increase(adder, increase);
  if (whole.Has(storage::kSum)) Require(whole.sum.value || whole.sum.combination.is_incompatible);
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
    HistogramSamples histograms;
    has_buckets ? ReadMixedBuckets(block)
                : codecs::DecodeHistogramBlock(block, {}, histograms).IgnoreError();
    storage::Buckets buckets;
    (has_buckets ? DecodeBuckets(block, kMinuteMs, {}, storage::kAllAggregates, buckets)
                 : codecs::DecodeBlock(block, samples))
        .IgnoreError();
  });
}

// States that were read must be usable, and must come back from their own bytes.
void ReadRetentionStates(const storage::RetentionStates& states) {
  Bytes bytes;
  states.Put(bytes);
  ByteReader reader(bytes);
  const auto again = storage::RetentionStates::Read(reader);
  Require(reader.finished());
  // The error ends the walk, as a few bytes can stand for very many series.
  int count = 0;
  states
      .ForEachSeries([](const storage::RetentionGroup& group) { return group.state != nullptr; },
                     [&](storage::SeriesId id) {
                       Require(again.GroupOf(id).state != nullptr);
                       Require(again.GroupOf(id).policy == states.GroupOf(id).policy);
                       return ++count < 100 ? OkStatus() : absl::CancelledError();
                     })
      .IgnoreError();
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
  if (const auto decoded = storage::DecodeManifest(manifest, has_damaged_copy); decoded.ok())
    ReadRetentionStates(decoded->retention_states);
}

// What a segment finds must be what reading all its series finds.
void SearchSegment(const storage::Segment& segment) {
  storage::LabelSetReader reader(segment);
  std::vector<std::string> keys;
  bool repeats_a_name = false;
  for (storage::Ordinal series = 0; series < segment.size(); ++series) {
    const std::string& key = keys.emplace_back(reader.KeyOf(series));
    Require(segment.FindId(segment.IdOf(series)) == series);
    Require(segment.FindKey(storage::HashedKey(key)) >= series);
    segment.SpanOf(series);
    for (std::string_view previous; const storage::Label label : storage::LabelRange(key))
      repeats_a_name |= std::exchange(previous, label.name) == label.name;
  }
  const storage::BloomFilter filter = segment.MakeFilter();
  for (storage::Symbol symbol = 0; symbol < segment.symbol_count();
       symbol += 1 + segment.symbol_count() / 8) {
    const storage::Label label = segment.LabelOf(symbol);
    Require(segment.Find(label) == symbol);
    Require(filter.MayHave(storage::HashOfLabel(segment.Encoded(symbol))));
    for (const auto op : {storage::MatchOp::kEqual, storage::MatchOp::kNotEqual}) {
      const storage::Selector selector = {
          test::Must(storage::Matcher::Make(std::string(label.name), op, std::string(label.value))),
          test::Must(storage::Matcher::Make(std::string(segment.Names()[0]),
                                            storage::MatchOp::kNotEqual, ""))};
      storage::Ordinals expected;
      for (storage::Ordinal series = 0; series < keys.size(); ++series) {
        if (Matches(selector, keys[series])) expected.push_back(series);
      }
      const auto found = test::Must(SelectFrom(segment, segment.size(), selector, NeverInterrupt));
      Require(repeats_a_name || found == expected);
    }
  }
}

void RunSegment(ByteView input) {
  const Bytes file = Framed(input, storage::kSegmentFormat);
  std::map<FrameKind, ByteView> payloads;
  ForEachFrame(file, storage::kSegmentFormat, [&](const storage::Frame& frame) {
    payloads.emplace(frame.kind, frame.payload);
    return OkStatus();
  }).IgnoreError();
  if (const auto filter = storage::BloomFilter::Parse(payloads[FrameKind::kSegmentFilter]);
      filter.ok())
    filter->MayHave(UINT64_MAX);
  const ByteView labels = payloads[FrameKind::kSegmentLabels];
  const auto only_labels = storage::Segment::Parse(labels, std::nullopt);
  if (only_labels.ok()) Require(std::ranges::is_sorted((*only_labels)->Names()));
  const auto whole = storage::Segment::Parse(labels, payloads[FrameKind::kSegmentSeries]);
  Require(only_labels.ok() || !whole.ok());
  if (whole.ok()) SearchSegment(**whole);
}

// An input is a pattern, and then some values, each after a zero byte.
void RunRegex(ByteView input) {
  const std::vector<std::string> parts = absl::StrSplit(std::string(AsText(input)), '\0');
  const auto matcher = storage::Matcher::Make("a", storage::MatchOp::kRegex, parts[0]);
  if (!matcher.ok() || !matcher->needs_label()) return;
  for (const auto& [text, is_whole] : matcher->prefixes())
    Require(!is_whole || matcher->Matches(text));
  for (const std::string& value : parts) {
    const auto covers = [&](const storage::ValuePrefix& prefix) {
      return prefix.is_whole ? value == prefix.text : value.starts_with(prefix.text);
    };
    if (storage::IsUtf8(value) && matcher->Matches(value))
      Require(std::ranges::count_if(matcher->prefixes(), covers) == 1);
  }
}

}  // namespace

Target Log() { return {RunLog, SeedsFrom({".log"})}; }
Target BlockFiles() {
  return {RunBlockFile, SeedsFrom({".blocks", ".open", ".rollups", ".series", "MANIFEST"})};
}
Target Segments() { return {RunSegment, SeedsFrom({".index", ".series"})}; }
Target Regexes() {
  using namespace std::string_literals;
  return {RunRegex,
          {"^(api|db)-(?:1|2)$\0api-1\0db-2"s, "a\\.b.*|a.+|é\0a.bc\0ax\0é"s,
           "^pod-[0-9]+(?i)x\0pod-12X"s, "^a\\B(b|-)\0ab"s}};
}

}  // namespace silverback::fuzz
