#include "silverback/storage/rollup/mixed_bucket_codec.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

#include "silverback/codecs/histogram_block.h"
#include "silverback/codecs/histograms/histogram_codec.h"
#include "silverback/codecs/primitives/integer_stream.h"

namespace silverback::storage {
namespace {

// The bits that say what a bucket holds.
enum Content : uint8_t {
  kHasFloats = 1,
  kHasHistograms = 2,
  kHasGauges = 4,
  kHasRestart = 8,
  kHasLost = 16,
  // The sum is the stored one, or count × first, or both added up. Like a float's, a counter's sum
  // is far larger than what it has in excess of count × first.
  kHasStoredSum = 32,
  kHasFlatSum = 64,
};
// The bits of a Combination follow, for the loss and for the sum.
constexpr uint32_t kLostShift = 7;
constexpr uint32_t kSumShift = 10;

constexpr uint32_t BitsOfCombination(const Combination& combination) {
  return (combination.is_incompatible ? 1U : 0U) | (combination.has_fewer_bounds ? 2U : 0U) |
         (combination.depends_on_order ? 4U : 0U);
}
constexpr Combination CombinationOfBits(uint32_t bits) {
  return {.is_incompatible = (bits & 1) != 0,
          .has_fewer_bounds = (bits & 2) != 0,
          .depends_on_order = (bits & 4) != 0};
}

// Each bucket's first histogram is close to the last one of the bucket before, so they alternate in
// one column.
enum HistogramColumn : uint8_t { kEndsColumn, kLossColumn, kSumColumn, kHistogramColumnCount };

constexpr uint32_t BitIf(bool condition, Content bit) { return condition ? uint32_t{bit} : 0; }

size_t EndsOf(const HistogramBucket& bucket) {
  if (bucket.Has(kFirst | kLast)) return bucket.count == 1 ? 1 : 2;
  return bucket.Has(kFirst) || bucket.Has(kLast) ? 1 : 0;
}

FloatHistogram FlatSumOf(const HistogramBucket& bucket) {
  FloatHistogram flat = bucket.first.ToFloats();
  flat.Multiply(static_cast<double>(bucket.count));
  return flat;
}

bool FitsALayout(const FloatHistogram* histogram) {
  return histogram == nullptr || histogram->layout->bucket_count() <= kMaxHistogramBuckets;
}

Aggregates StorableOf(const HistogramBucket& bucket) {
  Aggregates storable = bucket.aggregates;
  if (!FitsALayout(bucket.sum.value.get())) storable &= ~kSum;
  if (!FitsALayout(bucket.lost.value.get())) storable &= ~kResets;
  return storable;
}

class HistogramPartWriter {
 public:
  // Stores the bucket's valid aggregates, and returns its Content.
  uint32_t Add(const HistogramBucket& bucket) {
    if (bucket.Has(kFirst)) bucket.first.AppendTo(columns_[kEndsColumn]);
    if (EndsOf(bucket) > (bucket.Has(kFirst) ? 1U : 0U))
      bucket.last.AppendTo(columns_[kEndsColumn]);
    return kHasHistograms | BitIf(bucket.has_gauges, kHasGauges) |
           (bucket.Has(kIncrease) ? AddLoss(bucket) : 0) | (bucket.Has(kSum) ? AddSum(bucket) : 0);
  }

  void PutColumns(Bytes& out) const {
    for (const Histograms& column : columns_) {
      if (column.empty()) continue;
      const std::vector<int64_t> unused_times(column.size());
      Bytes bytes;
      codecs::HistogramColumnsValues().Encode({unused_times, &column}, bytes);
      PutSized(out, bytes);
    }
  }

 private:
  void Append(HistogramColumn column, FloatHistogram histogram) {
    histogram.hint = ResetHint::kUnknown;
    histogram.AppendTo(columns_[column]);
  }

  uint32_t AddLoss(const HistogramBucket& bucket) {
    const auto& [lost, combination] = bucket.lost;
    if (bucket.restart) Append(kLossColumn, *bucket.restart);
    if (lost) Append(kLossColumn, *lost);
    return BitIf(bucket.restart != nullptr, kHasRestart) | BitIf(lost != nullptr, kHasLost) |
           BitsOfCombination(combination) << kLostShift;
  }

  uint32_t AddSum(const HistogramBucket& bucket) {
    const auto& [sum, combination] = bucket.sum;
    const uint32_t bits = BitsOfCombination(combination) << kSumShift;
    if (sum == nullptr) return bits;
    // Processors disagree on the bits of a computed NaN.
    const auto is_finite = [](double number) { return std::isfinite(number); };
    if (bucket.Has(kFirst) && is_finite(sum->sum) && std::ranges::all_of(sum->counts, is_finite)) {
      FloatHistogram flat = FlatSumOf(bucket);
      if (flat.Equals(*sum)) return bits | kHasFlatSum;
      FloatHistogram excess = *sum;
      adder_.Subtract(excess, flat);
      adder_.Add(flat, excess);
      if (flat.Equals(*sum) && FitsALayout(&excess) && std::ranges::min(excess.counts) >= 0) {
        Append(kSumColumn, std::move(excess));
        return bits | kHasFlatSum | kHasStoredSum;
      }
    }
    Append(kSumColumn, *sum);
    return bits | kHasStoredSum;
  }

  std::array<Histograms, kHistogramColumnCount> columns_;
  HistogramAdder adder_;
};

// Gives the wanted buckets of a block their histograms.
class HistogramPartReader {
 public:
  explicit HistogramPartReader(Aggregates needed)
      : needed_(needed | ((needed & (kIncrease | kSum)) != 0 ? kFirst | kLast : 0)) {}

  // Call it for each bucket of the block in turn, with the aggregates that are stored.
  void Count(const HistogramBucket& bucket, uint32_t content, bool is_wanted) {
    const std::array<size_t, kHistogramColumnCount> rows = {
        EndsOf(bucket), static_cast<size_t>(std::popcount(content & (kHasRestart | kHasLost))),
        static_cast<size_t>(std::popcount(content & kHasStoredSum))};
    for (size_t i = 0; i < rows.size(); ++i) {
      Column& column = columns_[i];
      if (is_wanted && !has_wanted_) column.wanted.begin = column.size;
      column.size += rows[i];
      if (is_wanted) column.wanted.end = column.size;
    }
    has_wanted_ |= is_wanted;
  }

  Status ReadColumns(ByteReader& reader, const codecs::HistogramCodec& codec) {
    constexpr std::array<Aggregates, kHistogramColumnCount> kHeld = {kFirst, kResets, kSum};
    for (size_t i = 0; i < columns_.size(); ++i) {
      Column& column = columns_[i];
      const ByteView bytes = column.size == 0 ? ByteView() : reader.Sized();
      if ((needed_ & kHeld[i]) == 0 || column.wanted.begin == column.wanted.end) continue;
      SB_RETURN_IF_ERROR(codec.Decode(bytes, column.size, column.wanted, column.rows));
    }
    return OkStatus();
  }

  // Call it for each wanted bucket in turn.
  void Fill(uint32_t content, HistogramBucket& bucket) {
    const auto has = [&](Content bit) { return (content & bit) != 0; };
    bucket.aggregates &= needed_;
    bucket.has_gauges = has(kHasGauges);
    for (size_t end = 0; end < EndsOf(bucket); ++end) {
      bucket.last = {columns_[kEndsColumn].rows, columns_[kEndsColumn].next++};
      if (end == 0) bucket.first = bucket.last;
    }
    if (bucket.Has(kResets)) {
      if (has(kHasRestart)) bucket.restart = std::make_shared<FloatHistogram>(Take(kLossColumn));
      if (has(kHasLost)) bucket.lost = HistogramTotal::Of(Take(kLossColumn));
      bucket.lost.combination = CombinationOfBits(content >> kLostShift);
    }
    if (!bucket.Has(kSum)) return;
    if (has(kHasFlatSum)) {
      FloatHistogram sum = FlatSumOf(bucket);
      if (has(kHasStoredSum)) adder_.Add(sum, Take(kSumColumn));
      bucket.sum = HistogramTotal::Of(std::move(sum));
    } else if (has(kHasStoredSum)) {
      bucket.sum = HistogramTotal::Of(Take(kSumColumn));
    }
    bucket.sum.combination = CombinationOfBits(content >> kSumShift);
    bucket.sum.combination.is_incompatible = bucket.sum.value == nullptr;
  }

 private:
  struct Column {
    size_t size = 0;
    IndexRange wanted;
    Histograms rows;  // The wanted ones.
    size_t next = 0;
  };

  FloatHistogram Take(HistogramColumn from) {
    Column& column = columns_[from];
    FloatHistogram histogram;
    histogram.Assign(column.rows.LayoutOf(column.next), column.rows[column.next]);
    ++column.next;
    return histogram;
  }

  const Aggregates needed_;
  std::array<Column, kHistogramColumnCount> columns_;
  bool has_wanted_ = false;
  HistogramAdder adder_;
};

// Reads the floats of the buckets that have some.
Status ReadFloatParts(ByteReader& reader, std::span<const Bucket> outlines,
                      std::span<const uint64_t> contents, int64_t step, Aggregates needed,
                      Buckets& out) {
  codecs::Block block;
  for (size_t i = 0; i < outlines.size(); ++i) {
    if ((contents[i] & kHasFloats) == 0) continue;
    block.times.span.last = StampOf(outlines[i].last.time, step);
    if (block.times.count++ == 0) block.times.span.first = block.times.span.last;
  }
  if (block.times.count == 0) return OkStatus();
  block.times.bytes = reader.Sized();
  block.values.bytes = reader.Sized();
  return DecodeBuckets(block, step, {}, needed, out);
}

// Gives a bucket, which has its outline and its floats, the times and the count of its histograms.
// Returns whether all that and `content` fit together.
bool ReadHistogramOutline(ByteReader& reader, uint32_t content, MixedBucket& bucket) {
  const Bucket& floats = bucket.floats;
  if (!floats.empty() && !bucket.span().Covers(floats.span())) return false;
  if ((content & kHasHistograms) == 0) return content <= kHasFloats && floats.count == bucket.count;
  HistogramBucket& histograms = bucket.histograms;
  histograms.times = bucket.span();
  if (!floats.empty()) {
    histograms.times.first = Advance(bucket.first.time, reader.Varint());
    histograms.times.last = Advance(bucket.last.time, -reader.Varint());
  }
  histograms.count = bucket.count - floats.count;
  histograms.aggregates = bucket.aggregates;
  const auto lacks = [&](uint32_t bits, Aggregates needed) {
    return (content & bits) != 0 && !bucket.Has(needed);
  };
  const auto [first, last] = histograms.times;
  return histograms.count > 0 && first <= last && bucket.span().Covers(histograms.times) &&
         static_cast<uint64_t>(histograms.count - 1) <= Distance(first, last) &&
         !lacks(kHasRestart | kHasLost, kIncrease) && !lacks(kHasStoredSum, kSum) &&
         !lacks(kHasFlatSum, kSum | kFirst);
}

Status DecodeMixedBlock(const codecs::Block& block, int64_t step, TimeRange stamps,
                        Aggregates needed, MixedBuckets& out) {
  const codecs::RegisteredHistogramCodec* const entry =
      codecs::FindHistogramCodec(block.values.codec);
  if (entry == nullptr) return codecs::UnknownCodec("value", static_cast<int>(block.values.codec));
  const size_t count = block.times.count;
  if (count > kFullBlockBuckets) return Corrupt("a block claims {} buckets of histograms", count);
  Buckets outlines;
  SB_RETURN_IF_ERROR(DecodeBuckets(block, step, {}, 0, outlines));

  ByteReader reader(block.values.bytes);
  const codecs::Scratch<uint64_t> marks(count);
  const codecs::Scratch<uint64_t> contents(count);
  const codecs::Scratch<uint64_t> resets(count);
  for (const auto* part : {&marks, &contents, &resets}) codecs::DecodeIntegers(reader, *part);
  const auto malformed = [] { return Corrupt("a block of buckets has malformed histograms"); };
  if (!reader.ok()) return malformed();
  Buckets floats;
  SB_RETURN_IF_ERROR(ReadFloatParts(reader, outlines, contents.span(), step, needed, floats));

  HistogramPartReader histograms(needed);
  const size_t start = out.size();
  std::vector<uint32_t> wanted_contents;
  for (size_t i = 0, next_floats = 0; i < count; ++i) {
    const auto content = static_cast<uint32_t>(contents[i]);
    MixedBucket bucket{outlines[i]};
    if ((content & kHasFloats) != 0) bucket.floats = floats[next_floats++];
    if (!ReadHistogramOutline(reader, content, bucket) ||
        resets[i] > static_cast<uint64_t>(bucket.histograms.count))
      return malformed();
    bucket.histograms.resets = static_cast<int64_t>(resets[i]);
    const bool is_wanted = stamps.Contains(StampOf(bucket.last.time, step));
    histograms.Count(bucket.histograms, content, is_wanted);
    if (!is_wanted) continue;
    out.push_back(bucket.histograms.empty() ? MixedBucket{bucket.WithoutHistograms()} : bucket);
    wanted_contents.push_back(content);
  }
  SB_RETURN_IF_ERROR(histograms.ReadColumns(reader, *entry->codec));
  if (!reader.finished()) return malformed();
  for (size_t i = 0; i < wanted_contents.size(); ++i)
    histograms.Fill(wanted_contents[i], out[start + i].histograms);
  return OkStatus();
}

}  // namespace

// The decoded size of a histogram is less than twice its heap bytes, even with a layout of its own.
size_t NextMixedBlockSize(std::span<const MixedBucket> buckets) {
  const size_t most = std::min(buckets.size(), kFullBlockBuckets);
  size_t words = 0;
  for (size_t i = 0; i < most; ++i) {
    words += 2 * buckets[i].histograms.heap_bytes() / sizeof(uint64_t);
    if (i > 0 && words > codecs::kFullBlockWords) return i;
  }
  return most;
}

codecs::Block EncodeBuckets(std::span<const MixedBucket> buckets, int64_t step,
                            Aggregates aggregates, const codecs::CodecChoice& codec,
                            Bytes& buffer) {
  Buckets outlines(buckets.begin(), buckets.end());
  if (!HasOutlines(outlines)) return EncodeBuckets(outlines, step, aggregates, codec, buffer);

  std::vector<uint64_t> contents(buckets.size());
  std::vector<uint64_t> resets(buckets.size());
  Buckets floats;
  Bytes histogram_times;
  HistogramPartWriter histograms;
  for (size_t i = 0; i < buckets.size(); ++i) {
    Bucket& outline = outlines[i];
    outline.aggregates &= aggregates;
    if (const Bucket part = buckets[i].WithoutHistograms(); !part.empty()) {
      floats.emplace_back(part).stale_at = kMinTime;
      contents[i] = kHasFloats;
    }
    if (!outline.is_outline) continue;
    HistogramBucket part = buckets[i].histograms;
    part.aggregates = outline.aggregates &= StorableOf(part);
    if (contents[i] == kHasFloats) {
      PutVarint(histogram_times, Distance(outline.first.time, part.times.first));
      PutVarint(histogram_times, Distance(part.times.last, outline.last.time));
    }
    contents[i] |= histograms.Add(part);
    if (part.Has(kIncrease)) resets[i] = part.resets;
  }

  codecs::Block block = EncodeOutlines(outlines, step, buffer);
  const size_t time_size = block.times.bytes.size();
  codecs::EncodeIntegers(contents, buffer);
  codecs::EncodeIntegers(resets, buffer);
  if (!floats.empty()) {
    Bytes bytes;
    const codecs::Block inner = EncodeBuckets(floats, step, aggregates, codec, bytes);
    PutSized(buffer, inner.times.bytes);
    PutSized(buffer, inner.values.bytes);
  }
  PutBytes(buffer, histogram_times);
  histograms.PutColumns(buffer);
  block.times.bytes = ByteView(buffer).first(time_size);
  block.values = {codecs::ValueCodecId::kHistogramColumns, ByteView(buffer).subspan(time_size)};
  return block;
}

Status DecodeBuckets(const codecs::Block& block, int64_t step, TimeRange stamps, Aggregates needed,
                     MixedBuckets& out) {
  if (codecs::HoldsHistograms(block)) return DecodeMixedBlock(block, step, stamps, needed, out);
  Buckets floats;
  SB_RETURN_IF_ERROR(DecodeBuckets(block, step, stamps, needed, floats));
  for (const Bucket& bucket : floats) out.push_back({bucket});
  return OkStatus();
}

}  // namespace silverback::storage
