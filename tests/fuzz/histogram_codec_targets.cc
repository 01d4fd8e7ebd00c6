#include "silverback/codecs/histograms/histogram_codec.h"
#include "silverback/codecs/histograms/rows.h"
#include "tests/fuzz/targets.h"
#include "tests/support/histogram_shapes.h"

namespace silverback::fuzz {
namespace {

// Every codec must keep the valid ones of these histograms exactly.
void RoundTripHistograms(const Histograms& histograms) {
  Histograms valid;
  size_t words = 0;
  for (size_t i = 0; i < histograms.size() && words < 10'000; ++i) {
    Require(Validate(*histograms[i].layout).ok());
    if (Validate(histograms[i]).ok()) valid.Add(histograms, i);
    words += codecs::MatrixWords(1, *histograms[i].layout);
  }
  const std::vector<int64_t> times(valid.size());
  for (const codecs::RegisteredHistogramCodec& entry : codecs::HistogramCodecs()) {
    Bytes bytes;
    entry.codec->Encode({times, &valid}, bytes);
    Histograms again;
    Require(entry.codec->Decode(bytes, valid.size(), {0, valid.size()}, again).ok());
    for (size_t i = 0; i < valid.size(); ++i) Require(again[i] == valid[i]);
  }
}

// A codec, a count, where a part begins and ends, and the bytes. One more than the last codec
// stands for single histograms.
void RunHistogramCodec(ByteView input) {
  ByteReader reader(input);
  const size_t which = reader.Byte() % (codecs::HistogramCodecs().size() + 1);
  const size_t count = 1 + reader.Fixed<uint16_t>();
  const size_t begin = reader.Byte() % count;
  const size_t end = begin + 1 + reader.Byte() % (count - begin);
  Histograms all;
  if (which == codecs::HistogramCodecs().size()) {
    while (all.size() < 200 && codecs::ReadHistogram(reader, all).ok())
      Require(Validate(all[all.size() - 1]).ok());
    return RoundTripHistograms(all);
  }
  const codecs::HistogramCodec& codec = *codecs::HistogramCodecs()[which].codec;
  Histograms part;
  const bool has_part = codec.Decode(reader.rest(), count, {begin, end}, part).ok();
  Require(part.size() == (has_part ? end - begin : 0));
  if (!codec.Decode(reader.rest(), count, {0, count}, all).ok()) return Require(all.empty());
  Require(has_part && all.size() == count);
  for (size_t i = begin; i < end; ++i) Require(part[i - begin] == all[i]);
  RoundTripHistograms(all);
}

}  // namespace

Target HistogramCodecs() {
  Target target{RunHistogramCodec, {}};
  for (size_t which = 0; which <= codecs::HistogramCodecs().size(); ++which) {
    for (const test::HistogramShape shape : test::AllHistogramShapes()) {
      for (const size_t count : {8, 140}) {
        const HistogramSamples samples = test::MakeHistograms(shape, count, 1);
        Bytes seed = {static_cast<uint8_t>(which), static_cast<uint8_t>(count - 1), 0, 3, 130};
        if (which < codecs::HistogramCodecs().size()) {
          codecs::HistogramCodecs()[which].codec->Encode(samples.span(), seed);
        } else {
          for (size_t i = 0; i < count; ++i) codecs::PutHistogram(samples.values[i], seed);
        }
        target.seeds.emplace_back(AsText(seed));
      }
    }
  }
  return target;
}

}  // namespace silverback::fuzz
