#include <numeric>
#include <set>

#include "silverback/codecs/block_cut.h"
#include "silverback/codecs/histogram_block.h"
#include "silverback/codecs/histograms/column_coding.h"
#include "silverback/codecs/histograms/histogram_codec.h"
#include "silverback/codecs/histograms/rows.h"
#include "tests/codecs/codec_checks.h"
#include "tests/support/histogram_shapes.h"
#include "tests/support/seeds.h"
#include "tests/support/value_shapes.h"

namespace silverback::test {
namespace {

size_t LayoutCount(const Histograms& histograms) {
  std::set<const HistogramLayout*> layouts;
  for (size_t i = 0; i < histograms.size(); ++i) layouts.insert(histograms[i].layout);
  return layouts.size();
}

size_t DecodedWordsOf(HistogramSpan samples) {
  size_t words = 0;
  for (size_t i = 0; i < samples.size(); ++i) words += codecs::DecodedWords(samples, i);
  return words;
}

HistogramSamples WithTimes(Histograms values) {
  std::vector<int64_t> times(values.size());
  std::iota(times.begin(), times.end(), 0);
  return {std::move(times), std::move(values)};
}

// Each has one observation in each of `buckets` buckets, which start `shift` later than the last's.
HistogramSamples WideHistograms(size_t count, size_t buckets, int32_t shift) {
  Histograms values;
  HistogramLayout layout = {.positive = std::vector<int32_t>(buckets)};
  std::vector<uint64_t> counts(HistogramView::kFirstBucket + buckets, 1);
  counts[HistogramView::kTotal] = buckets + 1;
  for (int32_t first = 0; values.size() < count; first += shift) {
    std::iota(layout.positive.begin(), layout.positive.end(), first);
    values.Add({&layout, counts});
  }
  return WithTimes(std::move(values));
}

class HistogramCodecTest : public testing::TestWithParam<codecs::RegisteredHistogramCodec> {
 protected:
  static Bytes Encode(HistogramSpan samples) {
    Bytes bytes;
    GetParam().codec->Encode(samples, bytes);
    return bytes;
  }

  // Expects that the wanted part comes back, and returns it.
  static Histograms ExpectPart(ByteView bytes, HistogramSpan samples, IndexRange wanted) {
    Histograms decoded;
    Must(GetParam().codec->Decode(bytes, samples.size(), wanted, decoded));
    const HistogramSpan part = samples.Slice(wanted.begin, wanted.end);
    if (decoded.size() != part.size()) throw std::runtime_error("a wrong number of histograms");
    EXPECT_TRUE(SameHistograms({part.times, &decoded}, part));
    return decoded;
  }

  static Histograms RoundTrip(const HistogramSamples& samples) {
    return ExpectPart(Encode(samples.span()), samples.span(), {0, samples.size()});
  }
};
INSTANTIATE_TEST_SUITE_P(All, HistogramCodecTest,
                         testing::ValuesIn(AsVector(codecs::HistogramCodecs())), TestNameOfCodec());

TEST_P(HistogramCodecTest, KeepsEveryShapeAtEveryLength) {
  for (const HistogramShape shape : AllHistogramShapes()) {
    const HistogramSamples samples = MakeHistograms(shape, 260, 1);
    for (const size_t count : {0, 1, 2, 9, 128, 129, 130, 260}) {
      SCOPED_TRACE(fmt::format("shape {}, {} histograms", static_cast<int>(shape), count));
      const HistogramSpan first = samples.span().Slice(0, count);
      ExpectPart(Encode(first), first, {0, count});
    }
  }
}

TEST_P(HistogramCodecTest, GivesAnyPartOfAnyMixOfShapes) {
  for (int seed = 0; seed < SeedCount(20); ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937_64 random(seed);
    Histograms values;
    for (int part = 0; part < 4; ++part) {
      HistogramMaker maker(AllHistogramShapes()[random() % AllHistogramShapes().size()], seed);
      for (size_t left = 1 + random() % (part == 1 ? 300 : 30); left > 0; --left)
        maker.AddNext(values);
    }
    const HistogramSamples samples = WithTimes(std::move(values));
    const Bytes bytes = Encode(samples.span());
    for (int round = 0; round < 6; ++round) {
      const size_t begin = random() % samples.size();
      const size_t length = round == 0 ? 1 : random() % (samples.size() - begin + 1);
      ExpectPart(bytes, samples.span(), {begin, begin + length});
    }
    // Blocks are merged by encoding what they decode to.
    RoundTrip({samples.times, ExpectPart(bytes, samples.span(), {0, samples.size()})});
  }
}

TEST_P(HistogramCodecTest, KeepsAnySums) {
  for (const Shape shape : AllShapes()) {
    Histograms values;
    SparseHistogram histogram;
    for (const double sum : MakeValues(shape, 200, 1)) {
      histogram.sum = sum;
      histogram.AddTo(values);
    }
    RoundTrip(WithTimes(std::move(values)));
  }
}

TEST_P(HistogramCodecTest, KeepsAnyBounds) {
  Histograms values;
  for (const double zero : {0.0, -0.0, 5e-324, -5e-324}) {
    SparseHistogram{
        .scale = {.schema = kCustomSchema,
                  .custom_bounds = {-HUGE_VAL, -0.001, zero, 0.001, 1.0 / 3, 9e12, 1e308}},
        .positive = {{0, 1}, {7, 2}}}
        .AddTo(values);
  }
  RoundTrip(WithTimes(std::move(values)));
}

TEST_P(HistogramCodecTest, KeepsFloatCountsThatStopBeingWhole) {
  Histograms values;
  const SparseHistogram histogram = {.scale = {.has_float_counts = true}, .positive = {{1, 1}}};
  for (const double count : {1.0, 0x1p53, 0x1p53 + 2, 2.0, 0.5, -0.0, 3.0})
    histogram.AddTo(values, count);
  RoundTrip(WithTimes(std::move(values)));
}

TEST_P(HistogramCodecTest, PutsASeriesOfOneScaleUnderOneLayout) {
  using enum HistogramShape;
  for (const HistogramShape shape : {kQuiet, kSteady, kGauge, kCustom, kWholeFloats, kFractions}) {
    const HistogramSamples samples = MakeHistograms(shape, 200, 1);
    EXPECT_EQ(LayoutCount(RoundTrip(samples)), 1) << static_cast<int>(shape);
  }
}

TEST_P(HistogramCodecTest, DoesNotSpreadBucketsThatNeverRecur) {
  const HistogramSamples samples = WideHistograms(200, 100, 100);
  const Histograms decoded = RoundTrip(samples);
  EXPECT_LT(DecodedWordsOf({samples.times, &decoded}), 7 * 200 * 100);
  // Nor does it spread them further each time that the block is merged.
  const Histograms again = RoundTrip({samples.times, decoded});
  EXPECT_LT(DecodedWordsOf({samples.times, &again}), 7 * 200 * 100);
}

TEST_P(HistogramCodecTest, NeverJoinsLayoutsBeyondTheBucketLimit) {
  EXPECT_EQ(LayoutCount(RoundTrip(WideHistograms(2, kMaxHistogramBuckets, 1))), 2);
}

TEST_P(HistogramCodecTest, RefusesAFewBytesThatAskForMuchMemory) {
  const HistogramSamples one = WideHistograms(1, 4000, 0);
  HistogramSamples many;
  while (DecodedWordsOf(many.span()) <= codecs::kMaxBlockWords) many.Add(one.span());
  const Bytes bytes = Encode(many.span());
  Histograms decoded;
  EXPECT_TRUE(Fails(GetParam().codec->Decode(bytes, many.size(), {0, many.size()}, decoded),
                    StatusCode::kDataLoss, "not a block"));
  EXPECT_EQ(decoded.heap_bytes(), 0);
}

TEST_P(HistogramCodecTest, DamageGivesValidLayoutsOrNothing) {
  for (const HistogramShape shape : AllHistogramShapes()) {
    const HistogramSamples samples = MakeHistograms(shape, 5, 1);
    const Bytes whole = Encode(samples.span());
    ForEachDamage(whole, samples.size(), [&](const Bytes& bytes, size_t count) {
      Histograms decoded;
      decoded.Add(samples.values, 0);
      const bool ok = GetParam().codec->Decode(bytes, count, {0, count}, decoded).ok();
      ASSERT_EQ(decoded.size(), ok ? 1 + count : 1);
      EXPECT_FALSE(ok && (bytes.size() < whole.size() || count != samples.size()));
      for (size_t i = 0; i < decoded.size(); ++i) Must(Validate(*decoded[i].layout));
    });
  }
}

TEST(HistogramColumns, KeepAnyNumbers) {
  std::mt19937_64 random(1);
  for (int round = 0; round < SeedCount(1500); ++round) {
    std::vector<uint64_t> numbers(1 + random() % codecs::kMaxColumnLength);
    const uint64_t usual = random() % 2 == 0 ? 0 : UnZigZag(random() >> random() % 64);
    const uint64_t rarity = 1 + random() % 4 * (random() % 20);
    const uint64_t shift = random() % 2 == 0 ? 60 + random() % 4 : random() % 64;
    for (uint64_t& number : numbers)
      number = usual + (random() % rarity == 0 ? random() >> shift : 0);
    if (round % 5 == 0) numbers.back() += random() % 600;
    codecs::ColumnWriter writer;
    writer.PutColumn(numbers);
    writer.PutList(numbers);
    Bytes bytes;
    writer.AppendTo(bytes);

    std::vector<uint64_t> decoded(numbers.size());
    std::vector<uint64_t*> rows(numbers.size());
    std::iota(rows.begin(), rows.end(), decoded.data());
    codecs::ColumnReader reader(ByteReader(bytes).Sized());
    reader.AddColumn(std::accumulate(numbers.begin(), numbers.end(), uint64_t{0}), rows, 0);
    ASSERT_EQ(decoded, numbers) << round;
    reader.List(decoded);
    ASSERT_EQ(decoded, numbers) << round;
    ASSERT_TRUE(reader.finished());
  }
}

TEST(HistogramBlock, TakesFewBytes) {
  struct Case {
    HistogramShape shape;
    double bytes_per_sample;
  };
  using enum HistogramShape;
  constexpr Case kCases[] = {{kIdle, 0.1},  {kQuiet, 0.9}, {kSteady, 7.5},   {kBusy, 35},
                             {kResets, 12}, {kGauge, 12},  {kWholeFloats, 7}};
  for (const auto& [shape, bytes_per_sample] : kCases) {
    Bytes buffer;
    codecs::EncodeHistogramBlock(MakeHistograms(shape, 600, 1).span(), buffer);
    EXPECT_LT(static_cast<double>(buffer.size()) / 600, bytes_per_sample)
        << static_cast<int>(shape);
  }
}

TEST(HistogramBlock, AppendsTheSamplesInARange) {
  const HistogramSamples samples = MakeHistograms(HistogramShape::kResets, 100, 1);
  Bytes buffer;
  const codecs::Block block = codecs::EncodeHistogramBlock(samples.span(), buffer);
  EXPECT_TRUE(codecs::HoldsHistograms(block));
  HistogramSamples decoded;
  const int64_t middle = samples.times[40];
  for (const TimeRange range :
       {TimeRange{kMinTime, -1}, TimeRange{kMinTime, middle}, TimeRange{middle + 1, middle + 2},
        TimeRange{middle + 1, kMaxTime}}) {
    Must(codecs::DecodeHistogramBlock(block, range, decoded));
  }
  EXPECT_TRUE(SameHistograms(decoded.span(), samples.span()));
}

TEST(HistogramBlock, IsCutByItsTimesOrItsDecodedSize) {
  const HistogramSamples narrow = WideHistograms(kFullBlockSamples + 1, 1, 0);
  EXPECT_EQ(codecs::NextHistogramBlockSize(narrow.span()), NextBlockSize(narrow.times));
  const HistogramSamples wide = WideHistograms(40, kMaxHistogramBuckets, 0);
  const size_t size = codecs::NextHistogramBlockSize(wide.span());
  EXPECT_LE(DecodedWordsOf(wide.span().Slice(0, size)), codecs::kFullBlockWords);
  EXPECT_GT(DecodedWordsOf(wide.span().Slice(0, size + 1)), codecs::kFullBlockWords);
}

TEST(HistogramBlock, IsNeverTakenForFloats) {
  Bytes buffer;
  codecs::Block block =
      codecs::EncodeHistogramBlock(MakeHistograms(HistogramShape::kIdle, 3, 1).span(), buffer);
  Samples floats;
  EXPECT_TRUE(Fails(codecs::DecodeBlock(block, floats), StatusCode::kDataLoss, "of histograms"));
  EXPECT_FALSE(codecs::LineOf(block));
  for (const codecs::RegisteredHistogramCodec& entry : codecs::HistogramCodecs()) {
    EXPECT_EQ(codecs::FindCodec(entry.id)->name, entry.name);
    EXPECT_THAT(codecs::CodecChoice::Names(), testing::Not(testing::Contains(entry.name)));
    EXPECT_TRUE(Fails(codecs::CodecChoice::Named(entry.name), StatusCode::kInvalidArgument,
                      "holds only histograms"));
  }

  HistogramSamples histograms;
  block.values.codec = codecs::ValueCodecId::kConstant;
  EXPECT_TRUE(Fails(codecs::DecodeHistogramBlock(block, {}, histograms), StatusCode::kDataLoss,
                    "of floats"));
  block.values.codec = codecs::ValueCodecId{200};
  EXPECT_TRUE(Fails(codecs::DecodeHistogramBlock(block, {}, histograms),
                    StatusCode::kFailedPrecondition, "newer release"));
}

TEST(HistogramRows, OnlyGrowAndDecodeAtAnyLength) {
  const HistogramSamples samples = MakeHistograms(HistogramShape::kResets, 60, 1);
  codecs::HistogramRowEncoder encoder;
  while (encoder.size() < samples.size()) {
    const Bytes before = AsVector(encoder.bytes());
    encoder.Append(samples.values[encoder.size()]);
    EXPECT_EQ(AsVector(encoder.bytes().first(before.size())), before);
    Histograms decoded;
    Must(codecs::DecodeHistogramRows(encoder.bytes(), encoder.size(), decoded));
    const HistogramSpan so_far = samples.span().Slice(0, encoder.size());
    EXPECT_TRUE(SameHistograms({so_far.times, &decoded}, so_far));
  }
  EXPECT_GT(encoder.heap_bytes(), encoder.bytes().size());
  encoder.Clear();
  EXPECT_EQ(encoder.size() + encoder.heap_bytes(), 0);
}

TEST(HistogramRows, FillUpWhileTheyStillDecode) {
  const HistogramSamples samples = WideHistograms(100, 4000, 1000);
  codecs::HistogramRowEncoder encoder;
  while (!encoder.IsFull() && encoder.size() < samples.size())
    encoder.Append(samples.values[encoder.size()]);
  EXPECT_TRUE(encoder.IsFull());
  Histograms decoded;
  Must(codecs::DecodeHistogramRows(encoder.bytes(), encoder.size(), decoded));
  EXPECT_EQ(decoded[decoded.size() - 1], samples.values[encoder.size() - 1]);
}

TEST(SingleHistogram, KeepsEveryShape) {
  for (const HistogramShape shape : AllHistogramShapes()) {
    const HistogramSamples samples = MakeHistograms(shape, 60, 1);
    Bytes bytes;
    for (size_t i = 0; i < samples.size(); ++i) codecs::PutHistogram(samples.values[i], bytes);
    ByteReader reader(bytes);
    Histograms decoded;
    while (!reader.empty()) Must(codecs::ReadHistogram(reader, decoded));
    ASSERT_EQ(decoded.size(), samples.size());
    EXPECT_TRUE(SameHistograms({samples.times, &decoded}, samples.span()));
  }
}

TEST(SingleHistogram, DamageGivesAValidHistogramOrNothing) {
  for (const HistogramShape shape : AllHistogramShapes()) {
    Bytes whole;
    codecs::PutHistogram(MakeHistograms(shape, 1, 1).values[0], whole);
    ForEachDamage(whole, 1, [&](const Bytes& bytes, size_t /*count*/) {
      ByteReader reader(bytes);
      Histograms decoded;
      const bool ok = codecs::ReadHistogram(reader, decoded).ok();
      ASSERT_EQ(decoded.size(), ok ? 1 : 0);
      EXPECT_TRUE(!ok || (bytes.size() == whole.size() && Validate(decoded[0]).ok()));
    });
  }
}

}  // namespace
}  // namespace silverback::test
