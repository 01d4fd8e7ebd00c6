// Checks the published formats against their test vectors, if those are present.
#include <simdjson.h>

#include <filesystem>

#include "silverback/codecs/gorillacompression.h"
#include "silverback/codecs/lossy/segmenter.h"
#include "silverback/codecs/primitives/huffman.h"
#include "silverback/codecs/primitives/transforms.h"
#include "silverback/codecs/primitives/universal_codes.h"
#include "silverback/codecs/registry.h"
#include "silverback/codecs/values/sprintz.h"
#include "tests/codecs/codec_checks.h"

namespace silverback::test {
namespace {

namespace gc = codecs::gorillacompression;
using Json = simdjson::dom::element;
using Words = std::vector<uint64_t>;

std::string TextOf(Json json) { return std::string(json.get_string().value()); }

// Nested arrays are flattened. A 64-bit number is a string.
Words WordsOf(Json json, int base = 10) {
  if (json.is_string()) return {std::stoull(TextOf(json), nullptr, base)};
  if (json.is_number()) return {static_cast<uint64_t>(static_cast<int64_t>(double{json}))};
  Words words;
  for (const Json element : json.get_array()) {
    for (const uint64_t word : WordsOf(element, base)) words.push_back(word);
  }
  return words;
}

void ExpectStream(const BitWriter& bits, Json vector, Bytes& bytes) {
  bits.AppendTo(bytes);
  EXPECT_EQ(Hex(bytes), TextOf(vector["hex"]));
  EXPECT_EQ(bits.bit_count(), uint64_t{vector["nbits"]});
}

void CheckGorillaCompression(const std::string& codec, Json vector) {
  gc::Format format{.mode = codec.ends_with("values")  ? gc::Mode::kValues
                            : codec.ends_with("pairs") ? gc::Mode::kPairs
                                                       : gc::Mode::kTimes,
                    .legacy_length = codec.find("0.0.1") != std::string::npos};
  Samples points;
  if (format.mode != gc::Mode::kValues) {
    for (const uint64_t time : WordsOf(vector["timestamps"]))
      points.times.push_back(static_cast<int64_t>(time));
  }
  if (format.mode != gc::Mode::kTimes) {
    const std::string floats = TextOf(vector["format"]);
    format.floats = gc::FloatFormat(floats == "f64" ? 0 : floats == "f32" ? 1 : 2);
    for (const Json text : vector["values"])
      points.values.push_back(std::strtod(TextOf(text).c_str(), nullptr));
  }
  points.Resize(std::max(points.times.size(), points.values.size()));

  gc::Encoder encoder(format);
  Samples kept;
  for (size_t i = 0; i < points.size(); ++i) {
    const bool accepted = !codec.ends_with("reject") || bool{vector["accepted"].at(i)};
    EXPECT_EQ(Must(encoder.Append({points.times[i], points.values[i]})), accepted);
    if (accepted) kept.Add(points.times[i], points.values[i]);
  }
  EXPECT_EQ(Hex(encoder.bytes()), TextOf(vector["hex"]));
  EXPECT_EQ(encoder.bit_count(), uint64_t{vector["nbits"]});

  const Samples decoded = Must(gc::DecodeAll(encoder.bytes(), kept.size(), format));
  EXPECT_EQ(decoded.times, kept.times);
  EXPECT_EQ(Must(gc::EncodeAll(decoded.span(), format)).bytes, encoder.bytes());
  if (format.floats != gc::FloatFormat::kF64) return;
  EXPECT_EQ(BitsOf(decoded.values), BitsOf(kept.values));
  if (codec == "gorillacompression.values") {
    Bytes ours;
    codecs::GorillaValues().Encode(kept.values, ours);
    EXPECT_EQ(ours, encoder.bytes());
  }
}

void CheckDelta(Json vector) {
  Words words = WordsOf(vector["input"]);
  codecs::Delta(words);
  EXPECT_EQ(words, WordsOf(vector["output"]));
}

void CheckDeltaOfDelta(Json vector) {
  Words words = WordsOf(vector["input"]);
  codecs::DeltaOfDelta(words);
  EXPECT_EQ(Words(words.begin() + 2, words.end()), WordsOf(vector["output"]));
}

void CheckZigZag(Json vector) {
  Words words = WordsOf(vector["input"]);
  std::ranges::transform(words, words.begin(), ZigZag);
  EXPECT_EQ(words, WordsOf(vector["output"]));
}

void CheckLeb128(Json vector) {
  size_t i = 0;
  for (const uint64_t word : WordsOf(vector["input"])) {
    Bytes bytes;
    PutVarint(bytes, word);
    EXPECT_EQ(Hex(bytes), TextOf(vector["output"].at(i++)));
  }
}

void CheckGamma(Json vector) {
  BitWriter bits;
  for (const uint64_t word : WordsOf(vector["input"])) codecs::WriteGamma(bits, word - 1);
  Bytes bytes;
  ExpectStream(bits, vector, bytes);
}

void CheckRice(Json vector) {
  BitWriter bits;
  for (const uint64_t word : WordsOf(vector["input"]))
    codecs::WriteRice(bits, word, uint64_t{vector["k"]});
  Bytes bytes;
  ExpectStream(bits, vector, bytes);
}

void CheckRuns(Json vector) {
  Words runs;
  codecs::ForEachRun<uint64_t>(WordsOf(vector["input"]), [&](size_t count, uint64_t word) {
    runs.insert(runs.end(), {count, word});
  });
  EXPECT_EQ(runs, WordsOf(vector["output"]));
}

void CheckHuffman(Json vector) {
  std::vector<uint32_t> counts(128);
  for (const auto [symbol, count] : vector["frequencies"].get_object())
    counts[symbol[0]] = uint64_t{count};
  const std::vector<uint8_t> lengths = codecs::HuffmanLengths(counts);
  const std::vector<uint16_t> codes = codecs::CanonicalCodes(lengths);
  for (const auto [symbol, code] : vector["canonical"].get_object()) {
    EXPECT_EQ(fmt::format("{:0{}b}", codes[symbol[0]], int{lengths[symbol[0]]}), TextOf(code));
  }
}

void CheckPmc(Json vector) {
  Words found;
  size_t end = 0;
  const auto bound = codecs::ErrorBound::Absolute(double{vector["eps"]});
  codecs::Segmenter segmenter(
      {&codecs::ConstantModel()}, bound, [&](const codecs::Segment& segment) {
        ByteReader reader(segment.parameters);
        double level = 0;
        codecs::ConstantModel().Read(reader, {&level, 1});
        EXPECT_EQ(level, std::round(level));
        found.insert(found.end(), {static_cast<uint64_t>(level), end += segment.count});
      });
  for (const uint64_t value : WordsOf(vector["input"]))
    segmenter.Append(static_cast<double>(value));
  segmenter.Flush();
  EXPECT_EQ(found, WordsOf(vector["segments_value_end1based"]));
}

void CheckSprintzPacking(Json vector) {
  Words previous = WordsOf(vector["previous"]);
  Words errors = WordsOf(vector["rows"]);
  for (size_t i = 0; i < errors.size(); ++i) {
    const uint64_t before = std::exchange(previous[i % previous.size()], errors[i]);
    errors[i] = ZigZag(static_cast<uint64_t>(int64_t{static_cast<int8_t>(errors[i] - before)}));
  }
  Bytes widths(previous.size());
  Bytes bytes;
  codecs::sprintz::MeasureWidths(errors, 8, widths);
  codecs::sprintz::PutWidths(widths, 8, bytes);
  codecs::sprintz::PutErrors(errors, widths, 8, bytes);
  EXPECT_EQ(Hex(bytes), TextOf(vector["hex"]));
}

void CheckFire(Json vector) {
  codecs::sprintz::Forecaster<uint8_t> fire(codecs::sprintz::Forecast::kFire);
  Words errors;
  Words accumulators;
  for (const uint64_t value : WordsOf(vector["input"])) {
    const size_t row = errors.size() % 8;
    errors.push_back(static_cast<uint8_t>(value - fire.Predict()));
    fire.Observe(row, static_cast<uint8_t>(value));
    if (row == 7) accumulators.push_back(fire.accumulator());
  }
  EXPECT_EQ(errors, WordsOf(vector["errors"]));
  EXPECT_EQ(accumulators, WordsOf(vector["accumulator_after_block"]));
}

void CheckAkumuliTimes(Json vector) {
  const Words words = WordsOf(vector["input"]);
  Bytes bytes;
  codecs::AkumuliTimes().Encode(std::vector<int64_t>(words.begin(), words.end()), bytes);
  EXPECT_EQ(Hex(bytes), TextOf(vector["hex"]));
}

void CheckAkumuliValues(Json vector) {
  std::vector<double> values;
  for (const uint64_t word : WordsOf(vector["value_bits"], 16)) values.push_back(FromBits(word));
  Bytes bytes;
  codecs::AkumuliValues().Encode(values, bytes);
  EXPECT_EQ(Hex(bytes), TextOf(vector["hex"]));
}

TEST(PublishedFormats, MatchEveryVector) {
  const std::string path = SILVERBACK_SOURCE_DIR "/../shared/data/codec-vectors.json";
  if (!std::filesystem::exists(path)) GTEST_SKIP() << "no " << path;
  const std::map<std::string, void (*)(Json)> checks = {
      {"delta", CheckDelta},
      {"delta_of_delta", CheckDeltaOfDelta},
      {"zigzag64", CheckZigZag},
      {"leb128", CheckLeb128},
      {"elias_gamma", CheckGamma},
      {"rice_signed", CheckRice},
      {"rle", CheckRuns},
      {"huffman", CheckHuffman},
      {"pmc_mr", CheckPmc},
      {"sprintz_pack_u8_delta", CheckSprintzPacking},
      {"sprintz_fire_u8", CheckFire},
      {"akumuli_delta_rle_leb128", CheckAkumuliTimes},
      {"akumuli_nibble_xor", CheckAkumuliValues}};
  simdjson::dom::parser parser;
  size_t checked = 0;
  for (const Json vector : parser.load(path)["vectors"]) {
    const std::string codec = TextOf(vector["codec"]);
    SCOPED_TRACE(codec + ": " + TextOf(vector["name"]));
    codec.starts_with("gorillacompression") ? CheckGorillaCompression(codec, vector)
                                            : checks.at(codec)(vector);
    ++checked;
  }
  EXPECT_GT(checked, 50);
}

}  // namespace
}  // namespace silverback::test
