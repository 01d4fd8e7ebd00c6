#include "silverback/storage/rollup/bucket_codec.h"

#include <algorithm>
#include <cmath>
#include <optional>

#include "silverback/codecs/histogram_block.h"
#include "silverback/codecs/primitives/integer_stream.h"

namespace silverback::storage {
namespace {

using codecs::Scratch;

// Most aggregates repeat another: a counter's minimum is its first value, and a flat bucket has
// only one value. A bucket's shape has two bits for each field, which name the value that the field
// repeats, or say that it is stored in the field's column.
enum Field : uint8_t { kLastField, kSumField, kMinField, kMaxField, kLostField, kFieldCount };
constexpr uint32_t kStored = 3;
constexpr uint32_t CodeOf(uint32_t shape, size_t field) { return shape >> (2 * field) & 3; }

constexpr uint32_t kFromLossy = 64;

double FlatSum(const Bucket& bucket) {
  return static_cast<double>(bucket.count) * bucket.first.value;
}

// Sets each aggregate that is not kept to repeat one that is, so that it takes no room.
Bucket WithOnly(Aggregates aggregates, Bucket bucket) {
  bucket.aggregates &= aggregates;
  if (!bucket.Has(kFirst)) {
    bucket.first.value = bucket.Has(kLast)  ? bucket.last.value
                         : bucket.Has(kMin) ? bucket.min
                         : bucket.Has(kMax) ? bucket.max
                                            : 0;
  }
  if (!bucket.Has(kLast)) bucket.last.value = bucket.first.value;
  if (!bucket.Has(kMin)) bucket.min = bucket.first.value;
  if (!bucket.Has(kMax)) bucket.max = bucket.last.value;
  if (!bucket.Has(kSum)) bucket.sum = FlatSum(bucket);
  if (!bucket.Has(kResets)) bucket.lost = 0;
  return bucket;
}

void PutColumn(std::span<const double> values, const codecs::CodecChoice& codec, Bytes& out) {
  if (values.empty()) return;
  Bytes bytes;
  out.push_back(static_cast<uint8_t>(codec.Encode(values, bytes)));
  PutSized(out, bytes);
}

codecs::ValueColumn TakeColumn(ByteReader& reader) {
  return {codecs::ValueCodecId{reader.Byte()}, reader.Sized()};
}

void PutTimes(std::span<const Bucket> buckets, int64_t step, Bytes& out) {
  const Scratch<uint64_t> numbers(buckets.size());
  const auto put = [&](const auto& of) {
    std::ranges::transform(buckets, numbers.begin(), of);
    codecs::EncodeSequence(numbers.span(), out);
  };
  const int64_t base = BucketNumber(buckets[0].last.time, step);
  put([&](const Bucket& b) { return BucketNumber(b.last.time, step) - base; });
  put([&](const Bucket& b) { return b.count; });
  put([&](const Bucket& b) { return StampOf(b.last.time, step) - b.first.time; });
  put([&](const Bucket& b) { return StampOf(b.last.time, step) - b.last.time; });
  if (std::ranges::none_of(buckets, &Bucket::ends_stale)) return;
  put([&](const Bucket& b) {
    return b.ends_stale() ? StampOf(b.last.time, step) - b.stale_at + 1 : 0;
  });
}

void PutMarks(std::span<const Bucket> buckets, Aggregates aggregates, Bytes& out) {
  const Scratch<uint64_t> marks(buckets.size());
  std::ranges::transform(buckets, marks.begin(), [&](const Bucket& bucket) {
    return (kAllAggregates ^ (bucket.aggregates & aggregates)) |
           (bucket.from_lossy ? kFromLossy : 0);
  });
  codecs::EncodeIntegers(marks.span(), out);
}

codecs::Block BlockOfBuckets(std::span<const Bucket> buckets, int64_t step, ByteView bytes,
                             size_t time_size) {
  const TimeRange stamps{StampOf(buckets[0].last.time, step),
                         StampOf(buckets.back().last.time, step)};
  return {{stamps, static_cast<uint32_t>(buckets.size()), {}, bytes.first(time_size)},
          {{}, bytes.subspan(time_size)}};
}

// Returns a bucket without samples in the form that takes least room among its neighbours.
Bucket Filler(Bucket bucket, double previous) {
  bucket.first.value = bucket.last.value = bucket.min = bucket.max = previous;
  bucket.sum = FlatSum(bucket);
  bucket.lost = 0;
  return bucket;
}

void PutValues(std::span<const Bucket> buckets, Aggregates aggregates,
               const codecs::CodecChoice& codec, Bytes& out) {
  const Scratch<uint64_t> shapes(buckets.size());
  std::vector<double> firsts;
  std::array<std::vector<double>, kFieldCount> columns;
  // An excess is a sum less its FlatSum. For a counter, it is far smaller than the sum.
  std::vector<double> excesses;
  bool excesses_are_exact = true;
  for (size_t i = 0; i < buckets.size(); ++i) {
    Bucket bucket = WithOnly(aggregates, buckets[i]);
    if (bucket.empty()) bucket = Filler(bucket, firsts.empty() ? 0 : firsts.back());
    const double first = firsts.emplace_back(bucket.first.value);
    const double last = bucket.last.value;
    const double flat = FlatSum(bucket);
    const auto put = [&](Field field, double value, std::initializer_list<double> others) {
      const auto* same = std::ranges::find(others, ToBits(value), ToBits);
      // Processors disagree on the bits of a computed NaN.
      const bool stored = same == others.end() || (field == kSumField && std::isnan(value));
      if (stored) columns[field].push_back(value);
      shapes[i] |= (stored ? kStored : same - others.begin()) << (2 * field);
      return stored;
    };
    shapes[i] = 0;
    put(kLastField, last, {first});
    put(kMinField, bucket.min, {first, last});
    put(kMaxField, bucket.max, {last, first});
    put(kLostField, bucket.lost, {0, first});
    if (!put(kSumField, bucket.sum, {flat})) continue;
    const double excess = excesses.emplace_back(bucket.sum - flat);
    excesses_are_exact &= std::isfinite(excess) && ToBits(flat + excess) == ToBits(bucket.sum);
  }
  codecs::EncodeIntegers(shapes.span(), out);
  PutColumn(firsts, codec, out);
  for (const Field field : {kLastField, kMinField, kMaxField, kLostField})
    PutColumn(columns[field], codec, out);
  const size_t start = out.size();
  for (const bool as_excesses : {false, true}) {
    if (excesses.empty() || (as_excesses && !excesses_are_exact)) break;
    AppendIfShorter(start, out, [&] {
      out.push_back(as_excesses ? 1 : 0);
      PutColumn(as_excesses ? excesses : columns[kSumField], codec, out);
    });
  }
}

// The columns of a block's values, each with an entry for every bucket. A column that is not needed
// is not decoded, and points at the first values.
class ValueColumns {
 public:
  explicit ValueColumns(size_t count)
      : marks(count), shapes_(count), values_((kFieldCount + 1) * count) {}

  // Gives zeros for all values.
  Status ReadOnlyMarks(ByteView bytes) {
    ByteReader reader(bytes);
    codecs::DecodeIntegers(reader, marks);
    std::ranges::fill(Room(0), 0);
    first = last = sum = min = max = lost = Room(0).data();
    return reader.ok() ? OkStatus() : Corrupt("a block of buckets has malformed aggregates");
  }

  Status Read(ByteView bytes, Aggregates needed, std::span<const uint64_t> counts) {
    ByteReader reader(bytes);
    codecs::DecodeIntegers(reader, marks);
    codecs::DecodeIntegers(reader, shapes_);
    if (!reader.ok()) return Corrupt("a block of buckets has malformed shapes");
    uint32_t stored = 0;
    for (const uint32_t shape : shapes_) stored |= shape & shape >> 1;
    const codecs::ValueColumn first_column = TakeColumn(reader);
    bool as_excesses = false;
    for (const Field field : {kLastField, kMinField, kMaxField, kLostField, kSumField}) {
      if ((CodeOf(stored, field) & 1) == 0) continue;
      if (field == kSumField) as_excesses = reader.Byte() != 0;
      columns_[field] = TakeColumn(reader);
    }
    if (!reader.finished()) return Corrupt("a block of buckets has malformed values");

    const std::span<double> firsts = Room(kFieldCount);
    first = last = sum = min = max = lost = firsts.data();
    SB_RETURN_IF_ERROR(codecs::DecodeValues(first_column, firsts));
    const auto is_needed = [&](Aggregates any) { return (needed & any) != 0; };
    if (is_needed(kLast | kMin | kMax)) {
      SB_RETURN_IF_ERROR(Expand(kLastField, last, [&](uint32_t, size_t i) { return first[i]; }));
    }
    if (is_needed(kMin)) {
      SB_RETURN_IF_ERROR(Expand(
          kMinField, min, [&](uint32_t code, size_t i) { return (code == 0 ? first : last)[i]; }));
    }
    if (is_needed(kMax)) {
      SB_RETURN_IF_ERROR(Expand(
          kMaxField, max, [&](uint32_t code, size_t i) { return (code == 0 ? last : first)[i]; }));
    }
    if (is_needed(kResets)) {
      SB_RETURN_IF_ERROR(Expand(kLostField, lost,
                                [&](uint32_t code, size_t i) { return code == 0 ? 0 : first[i]; }));
    }
    if (!is_needed(kSum)) return OkStatus();
    const auto flat = [&](uint32_t, size_t i) {
      return static_cast<double>(static_cast<int64_t>(counts[i])) * first[i];
    };
    SB_RETURN_IF_ERROR(Expand(kSumField, sum, flat));
    for (size_t i = 0; as_excesses && i < counts.size(); ++i) {
      if (CodeOf(shapes_[i], kSumField) == kStored) sum[i] += flat(0, i);
    }
    return OkStatus();
  }

  const Scratch<uint32_t> marks;
  double* first = nullptr;
  double* last = nullptr;
  double* sum = nullptr;
  double* min = nullptr;
  double* max = nullptr;
  double* lost = nullptr;

 private:
  std::span<double> Room(size_t field) const {
    return values_.span().subspan(field * marks.size(), marks.size());
  }

  // The stored values are decoded into the end of the room, and move forward to their places.
  template <typename Repeated>
  Status Expand(Field field, double*& column, const Repeated& repeated) {
    const std::span<double> room = Room(field);
    column = room.data();
    size_t next = room.size();
    if (columns_[field]) {
      for (const uint32_t shape : shapes_) next -= CodeOf(shape, field) == kStored ? 1 : 0;
      SB_RETURN_IF_ERROR(codecs::DecodeValues(*columns_[field], room.subspan(next)));
    }
    for (size_t i = 0; i < next; ++i) {
      const uint32_t code = CodeOf(shapes_[i], field);
      room[i] = code == kStored ? room[next++] : repeated(code, i);
    }
    return OkStatus();
  }

  const Scratch<uint32_t> shapes_;
  const Scratch<double> values_;
  std::array<std::optional<codecs::ValueColumn>, kFieldCount> columns_;
};

}  // namespace

codecs::Block EncodeBuckets(std::span<const Bucket> buckets, int64_t step, Aggregates aggregates,
                            const codecs::CodecChoice& codec, Bytes& buffer) {
  buffer.clear();
  PutTimes(buckets, step, buffer);
  const size_t time_size = buffer.size();
  PutMarks(buckets, aggregates, buffer);
  PutValues(buckets, aggregates, codec, buffer);
  return BlockOfBuckets(buckets, step, buffer, time_size);
}

codecs::Block EncodeOutlines(std::span<const Bucket> buckets, int64_t step, Bytes& buffer) {
  buffer.clear();
  PutTimes(buckets, step, buffer);
  const size_t time_size = buffer.size();
  PutMarks(buckets, kAllAggregates, buffer);
  return BlockOfBuckets(buckets, step, buffer, time_size);
}

[[gnu::flatten]] Status DecodeBuckets(const codecs::Block& block, int64_t step, TimeRange stamps,
                                      Aggregates needed, Buckets& out) {
  const size_t count = block.times.count;
  if (count == 0 || count > codecs::kMaxBlockSamples)
    return Corrupt("a block claims {} buckets", count);
  ByteReader reader(block.times.bytes);
  const Scratch<uint64_t> numbers(count);
  const Scratch<uint64_t> counts(count);
  const Scratch<uint64_t> firsts(count);
  const Scratch<uint64_t> lasts(count);
  for (const auto* part : {&numbers, &counts, &firsts, &lasts})
    codecs::DecodeSequence(reader, *part);
  const bool has_markers = !reader.empty();
  const Scratch<uint64_t> markers(has_markers ? count : 0);
  if (has_markers) codecs::DecodeSequence(reader, markers);
  const auto width = static_cast<uint64_t>(step);
  const TimeRange span = block.times.span;
  bool is_valid = reader.finished() && numbers[0] == 0 &&
                  numbers[count - 1] == Distance(span.first, span.last) / width;
  ValueColumns values(count);
  const bool gives_outlines = codecs::HoldsHistograms(block);
  if (is_valid) {
    SB_RETURN_IF_ERROR(gives_outlines ? values.ReadOnlyMarks(block.values.bytes)
                                      : values.Read(block.values.bytes, needed, counts.span()));
  }

  for (size_t i = 0; i < count && is_valid; ++i) {
    const uint64_t marker = has_markers ? markers[i] : 0;
    is_valid = (i == 0 || numbers[i] > numbers[i - 1]) && firsts[i] < width &&
               lasts[i] <= firsts[i] &&
               (counts[i] == 0 ? firsts[i] == lasts[i] && marker == lasts[i] + 1
                               : counts[i] - 1 <= firsts[i] - lasts[i] && marker <= lasts[i]);
    const int64_t stamp = Advance(span.first, numbers[i] * width);
    if (!stamps.Contains(stamp)) continue;
    Bucket& bucket = out.emplace_back();
    bucket.first = {Advance(stamp, -firsts[i]), values.first[i]};
    bucket.last = {Advance(stamp, -lasts[i]), values.last[i]};
    bucket.count = static_cast<int64_t>(counts[i]);
    bucket.sum = values.sum[i];
    bucket.min = values.min[i];
    bucket.max = values.max[i];
    bucket.lost = values.lost[i];
    if (marker != 0) bucket.stale_at = Advance(stamp, 1 - marker);
    bucket.aggregates = ~values.marks[i] & kAllAggregates;
    bucket.from_lossy = (values.marks[i] & kFromLossy) != 0;
    bucket.is_outline = gives_outlines;
  }
  return is_valid ? OkStatus() : Corrupt("a block of buckets has malformed times");
}

}  // namespace silverback::storage
