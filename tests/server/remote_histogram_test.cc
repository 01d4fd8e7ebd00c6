#include "silverback/server/ingest/remote_histogram.h"

#include "silverback/server/ingest/remote_write.h"
#include "tests/support/histogram_shapes.h"
#include "tests/support/seeds.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

Bytes WriteRequestOf(HistogramSpan samples) {
  const std::string key = Key("h");
  Bytes series(key.begin(), key.end());
  server::RemoteHistogramEncoder encoder;
  for (size_t i = 0; i < samples.size(); ++i) {
    series.push_back(4 << 3 | 2);
    PutSized(series, encoder.Encode(samples.times[i], samples[i]));
  }
  Bytes request = {1 << 3 | 2};
  PutSized(request, series);
  return request;
}

TEST(RemoteHistogram, EveryShapeSurvivesEncodingAndParsing) {
  for (const HistogramShape shape : AllHistogramShapes()) {
    for (int seed = 0; seed < SeedCount(3); ++seed) {
      SCOPED_TRACE(testing::Message() << "shape " << static_cast<int>(shape) << ", seed " << seed);
      const HistogramSamples sent = MakeHistograms(shape, 60, seed, -100'000);
      const Bytes request = WriteRequestOf(sent.span());
      server::ParsedRequest parsed;
      Must(server::ParseRemoteWrite(request, parsed));
      ASSERT_EQ(server::DescribeRefusals(parsed.batch.refusals), "");
      ASSERT_EQ(parsed.CountHistograms(), sent.size());
      EXPECT_EQ(parsed.batch.samples.times, sent.times);
      for (size_t i = 0; i < sent.size(); ++i) {
        const HistogramView wanted = sent.values[i];
        const HistogramView got = parsed.batch.HistogramAt(i);
        if (got.layout->has_float_counts == wanted.layout->has_float_counts) {
          EXPECT_TRUE(got == wanted) << i;
        } else {
          // Only a count that no delta can carry makes a histogram go as floats.
          EXPECT_GT(wanted.counts[HistogramView::kTotal], uint64_t{INT64_MAX}) << i;
          EXPECT_EQ(got.CountAt(HistogramView::kTotal), wanted.CountAt(HistogramView::kTotal));
        }
      }
    }
  }
}

TEST(RemoteHistogram, MemoryIsReservedAsTheHistogramsGrow) {
  const Bytes request = WriteRequestOf(MakeHistograms(HistogramShape::kScattered, 2000, 1).span());
  server::ParsedRequest parsed;
  size_t reserved = 0;
  parsed.reserve_memory = [&](size_t bytes) {
    reserved = bytes;
    return OkStatus();
  };
  Must(server::ParseRemoteWrite(request, parsed));
  EXPECT_GT(reserved, parsed.batch.histograms.heap_bytes() / 2);

  parsed.Clear();
  parsed.reserve_memory = [](size_t) { return absl::UnavailableError("no room"); };
  EXPECT_TRUE(absl::IsUnavailable(server::ParseRemoteWrite(request, parsed)));
}

TEST(RemoteHistogram, AFinerSchemaKeepsEachObservationInItsBucket) {
  std::mt19937 random(1);
  HistogramBuilder builder;
  for (int schema = kMaxSchema; schema <= kMaxReducibleSchema; ++schema) {
    builder.Clear();
    SparseHistogram wanted{.scale = {.schema = kMaxSchema}};
    uint64_t total = 0;
    for (int64_t index = -300, end = 0; index < 300; index += 1 + static_cast<int>(random() % 9)) {
      const uint64_t count = (uint64_t{1} << 53) + random();
      builder.negative().AddSpan(index - std::exchange(end, index + 1), 1);
      builder.negative().AddCount(count);
      const double coarse = std::ceil(std::ldexp(static_cast<double>(index), kMaxSchema - schema));
      wanted.negative[static_cast<int32_t>(coarse)] += count;
      total += count;
    }
    Histograms column;
    wanted.AddTo(column);
    EXPECT_TRUE(Must(builder.Finish({.schema = schema, .count = total})) == column[0]) << schema;
  }
}

}  // namespace
}  // namespace silverback::test
