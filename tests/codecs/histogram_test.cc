#include "silverback/codecs/histogram_block.h"
#include "silverback/codecs/histograms/histogram_codec.h"
#include "silverback/codecs/histograms/rows.h"
#include "tests/codecs/codec_checks.h"
#include "tests/support/histogram_shapes.h"

namespace silverback::test {
namespace {

TEST(HistogramBlock, EveryShapeSurvivesEveryCodec) {
  for (const HistogramShape shape : AllHistogramShapes()) {
    SCOPED_TRACE(static_cast<int>(shape));
    const HistogramSamples samples = MakeHistograms(shape, 100, 1);
    Bytes buffer;
    codecs::Block block = codecs::EncodeHistogramBlock(samples.span(), buffer);
    for (const auto& entry : codecs::HistogramCodecs()) {
      Bytes bytes;
      entry.codec->Encode(samples.span(), bytes);
      block.values = {entry.id, bytes};
      HistogramSamples decoded;
      Must(codecs::DecodeHistogramBlock(block, {kMinTime, samples.times[40]}, decoded));
      Must(codecs::DecodeHistogramBlock(block, {samples.times[41], kMaxTime}, decoded));
      EXPECT_TRUE(SameHistograms(decoded.span(), samples.span()));
    }
    for (size_t i = 0; i < samples.size(); ++i) {
      Must(Validate(samples.values[i]));
      Bytes bytes;
      codecs::PutHistogram(samples.values[i], bytes);
      ByteReader reader(bytes);
      Histograms one;
      Must(codecs::ReadHistogram(reader, one));
      EXPECT_TRUE(reader.finished() && one[0] == samples.values[i]);
    }
  }
}

}  // namespace
}  // namespace silverback::test
