// Guards the formats. frozen.txt has a line for each codec and shape of data, with bytes that the
// codec once wrote. They must always decode, so lines are only ever added. A codec without lines
// fails here, and the failure prints the lines to add.
#include <fstream>
#include <set>

#include "silverback/codecs/histograms/histogram_codec.h"
#include "silverback/codecs/histograms/rows.h"
#include "silverback/codecs/registry.h"
#include "tests/codecs/codec_checks.h"
#include "tests/support/histogram_shapes.h"
#include "tests/support/value_shapes.h"

namespace silverback::test {
namespace {

struct Frozen {
  int shape = 0;
  size_t count = 0;
  Bytes bytes;
};

std::vector<Frozen> FrozenBlocks(const std::string& kind_and_id) {
  std::ifstream file(SILVERBACK_SOURCE_DIR "/tests/codecs/frozen.txt");
  std::vector<Frozen> blocks;
  Frozen block;
  for (std::string name, hex; file >> name >> block.shape >> block.count >> hex;) {
    block.bytes.clear();
    for (size_t i = 2; i < hex.size(); i += 2)
      block.bytes.push_back(std::stoi(hex.substr(i, 2), nullptr, 16));
    if (name == kind_and_id) blocks.push_back(block);
  }
  return blocks;
}

std::vector<int64_t> FrozenTimes(int shape, size_t count) {
  const uint64_t jitters[] = {0, 9, 14'000};
  return ScrapeTimes(count, jitters[shape]);
}

TEST(FrozenBytes, EveryValueCodecStillReadsItsOwn) {
  for (const auto& [id, name, role, codec] : codecs::ValueCodecs()) {
    const std::string key = fmt::format("values-{}-{}", static_cast<int>(id), name);
    const std::vector<Frozen> blocks = FrozenBlocks(key);
    for (const auto& [shape, count, bytes] : blocks) {
      std::vector<double> decoded(count);
      EXPECT_TRUE(codec->Decode(bytes, decoded).ok()) << key << " " << shape;
      EXPECT_EQ(BitsOf(decoded), BitsOf(MakeValues(Shape(shape), count, 1))) << key << " " << shape;
    }
    // Long blocks exercise vector boundaries and the finer codings. They are frozen only if they
    // encode small.
    for (const size_t count : {name == "scaled" ? 200 : 36, 2100}) {
      if (std::ranges::count(blocks, count, &Frozen::count) > 0) continue;
      std::string lines;
      for (const Shape shape : AllShapes()) {
        const std::vector<double> values = MakeValues(shape, count, 1);
        if (!codec->Accepts(values)) continue;
        Bytes bytes;
        codec->Encode(values, bytes);
        if (bytes.size() > (name == "scaled" ? 4000 : 1200)) continue;
        lines += fmt::format("\n{} {} {} 0x{}", key, static_cast<int>(shape), count, Hex(bytes));
      }
      if (!lines.empty()) ADD_FAILURE() << "add to frozen.txt:" << lines;
    }
  }
}

TEST(FrozenBytes, EveryTimeCodecStillReadsItsOwn) {
  for (const auto& [id, name, role, codec] : codecs::TimeCodecs()) {
    const std::string key = fmt::format("times-{}-{}", static_cast<int>(id), name);
    const std::vector<Frozen> blocks = FrozenBlocks(key);
    for (const auto& [shape, count, bytes] : blocks) {
      const std::vector<int64_t> times = FrozenTimes(shape, count);
      std::vector<int64_t> decoded(count);
      EXPECT_TRUE(codec->Decode(bytes, {times.front(), times.back()}, decoded).ok()) << key;
      EXPECT_EQ(decoded, times) << key << " " << shape;
    }
    if (!blocks.empty()) continue;
    std::string lines;
    for (int shape = 0; shape < 3 && codec->Accepts(FrozenTimes(shape, 60)); ++shape) {
      Bytes bytes;
      codec->Encode(FrozenTimes(shape, 60), bytes);
      lines += fmt::format("\n{} {} 60 0x{}", key, shape, Hex(bytes));
    }
    ADD_FAILURE() << "add to frozen.txt:" << lines;
  }
}

// Checks the lines of `key`, which must have each of `counts` for every shape that encodes small.
template <typename Encode, typename Decode>
void CheckFrozenHistograms(const std::string& key, std::initializer_list<size_t> counts,
                           const Encode& encode, const Decode& decode) {
  const std::vector<Frozen> blocks = FrozenBlocks(key);
  for (const auto& [shape, count, bytes] : blocks) {
    const HistogramSamples wanted = MakeHistograms(HistogramShape(shape), count, 1);
    Histograms decoded;
    Must(decode(bytes, count, decoded));
    EXPECT_TRUE(SameHistograms({wanted.times, &decoded}, wanted.span())) << key << " " << shape;
  }
  for (const size_t count : counts) {
    if (std::ranges::count(blocks, count, &Frozen::count) > 0) continue;
    std::string lines;
    for (const HistogramShape shape : AllHistogramShapes()) {
      Bytes bytes;
      encode(MakeHistograms(shape, count, 1).span(), bytes);
      if (bytes.size() > 2000) continue;
      lines += fmt::format("\n{} {} {} 0x{}", key, static_cast<int>(shape), count, Hex(bytes));
    }
    ADD_FAILURE() << "add to frozen.txt:" << lines;
  }
}

TEST(FrozenBytes, EveryHistogramCodecStillReadsItsOwn) {
  for (const codecs::RegisteredHistogramCodec& entry : codecs::HistogramCodecs()) {
    CheckFrozenHistograms(
        fmt::format("values-{}-{}", static_cast<int>(entry.id), entry.name), {6, 18, 150},
        [&](HistogramSpan histograms, Bytes& out) { entry.codec->Encode(histograms, out); },
        [&](ByteView bytes, size_t count, Histograms& out) {
          return entry.codec->Decode(bytes, count, {0, count}, out);
        });
  }
}

TEST(FrozenBytes, SingleHistogramsStillRead) {
  CheckFrozenHistograms(
      "single-histograms", {3},
      [](HistogramSpan histograms, Bytes& out) {
        for (size_t i = 0; i < histograms.size(); ++i) codecs::PutHistogram(histograms[i], out);
      },
      [](ByteView bytes, size_t count, Histograms& out) {
        ByteReader reader(bytes);
        while (out.size() < count) SB_RETURN_IF_ERROR(codecs::ReadHistogram(reader, out));
        return codecs::CheckWhole(reader.finished(), "single", bytes, count);
      });
}

}  // namespace
}  // namespace silverback::test
