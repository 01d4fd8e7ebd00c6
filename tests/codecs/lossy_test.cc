#include <set>

#include "silverback/codecs/lossy/modelar_stream.h"
#include "silverback/codecs/registry.h"
#include "tests/codecs/codec_checks.h"
#include "tests/support/value_shapes.h"

namespace silverback::test {
namespace {

using codecs::ErrorBound;

size_t SizeWithin(const codecs::ValueCodec& codec, std::span<const double> values, double amount,
                  double share) {
  Bytes bytes;
  const ErrorBound bound = share > 0 ? ErrorBound::Relative(share) : ErrorBound::Absolute(amount);
  dynamic_cast<const codecs::LossyCodec&>(codec).EncodeWithin(values, bound, bytes);
  std::vector<double> decoded(values.size());
  Must(codec.Decode(bytes, decoded));
  for (size_t i = 0; i < values.size(); ++i) {
    const double allowed = amount + share * std::abs(values[i]);
    const bool near = std::isfinite(values[i]) && std::isfinite(decoded[i]) && allowed > 0 &&
                      std::abs(decoded[i] - values[i]) <= allowed;
    EXPECT_TRUE(near || ToBits(decoded[i]) == ToBits(values[i]))
        << values[i] << " became " << decoded[i];
  }
  return bytes.size();
}

TEST(LossyCodecs, KeepTheBoundOnEveryShape) {
  const std::pair<double, double> bounds[] = {{1e-300, 0}, {0.05, 0}, {1000, 0}, {1.7e308, 0},
                                              {0, 1e-16},  {0, 0.01}, {0, 3}};
  for (const auto& entry : codecs::ValueCodecs()) {
    if (entry.role != codecs::Role::kLossy) continue;
    for (const Shape shape : AllShapes()) {
      for (const auto& [amount, share] : bounds) {
        SCOPED_TRACE(
            fmt::format("{} {} {} {}", entry.name, static_cast<int>(shape), amount, share));
        SizeWithin(*entry.codec, MakeValues(shape, 700, 5), amount, share);
      }
    }
  }
}

TEST(LossyCodecs, ModelarTakesTheBestOfItsModels) {
  std::vector<double> values;
  values.reserve(600);
  for (int i = 0; i < 300; ++i) values.push_back(50 + (i % 2) * 0.09);
  for (int i = 0; i < 300; ++i) values.push_back(50 + i * 0.37 + (i % 3) * 0.01);
  EXPECT_LT(SizeWithin(codecs::ModelarValues(), values, 0.05, 0), 30);
  EXPECT_GT(SizeWithin(codecs::PmcValues(), values, 0.05, 0), 900);
  EXPECT_LT(SizeWithin(codecs::SwingValues(), std::span(values).last(300), 0.05, 0), 20);
}

// A user-defined model of two alternating values. It accepts values without checking the bound.
class Alternating final : public codecs::SegmentModel {
  struct Fitter final : codecs::SegmentFitter {
    bool Append(double value) override {
      if (count < 2) pair[count] = value;
      return ++count <= 1000;
    }
    void Put(Bytes& out) const override { PutFixed(out, pair); }

    size_t count = 0;
    std::array<double, 2> pair{};
  };

  std::unique_ptr<codecs::SegmentFitter> NewFitter(ErrorBound /*bound*/) const override {
    return std::make_unique<Fitter>();
  }
  void Read(ByteReader& reader, std::span<double> values) const override {
    const auto pair = reader.Fixed<std::array<double, 2>>();
    for (size_t i = 0; i < values.size(); ++i) values[i] = pair[i % 2];
  }
};

TEST(LossyCodecs, TakeAUsersModelAndHoldItToTheBound) {
  const Alternating model;
  const codecs::SegmentCodec codec(codecs::ModelarModels({&model}));
  std::vector<double> values(600);
  for (size_t i = 0; i < values.size(); ++i) values[i] = i % 2 == 0 ? 1.1 : i < 300 ? 7.7 : 9.9;
  EXPECT_LT(SizeWithin(codec, values, 0.05, 0), 40);
}

TEST(ModelarStream, PublishesWithinItsLatencyAndEndsSegmentsAtGaps) {
  std::vector<codecs::TimedSegment> published;
  codecs::ModelarStream stream(
      {.interval_ms = 10, .bound = ErrorBound::Absolute(0.3), .latency = 5},
      [&](const codecs::TimedSegment& segment) { published.push_back(segment); });
  std::map<int64_t, double> written;
  std::map<int64_t, double> readable;
  size_t finalised = 0;
  size_t temporaries = 0;
  const auto read_published = [&] {
    for (const codecs::TimedSegment& segment : std::exchange(published, {})) {
      const Samples samples = Must(stream.Decode(segment));
      for (size_t i = 0; i < samples.size(); ++i) {
        EXPECT_NEAR(readable[samples.times[i]] = samples.values[i], written.at(samples.times[i]),
                    0.3);
      }
      segment.temporary ? ++temporaries : finalised += samples.size();
    }
  };
  int64_t time = 0;
  for (const double value : MakeValues(Shape::kDecimalWalk, 2000, 1)) {
    time += written.size() % 333 == 0 ? 25 : 10;
    Must(stream.Append(time, written[time] = value));
    read_published();
    ASSERT_LT(written.size() - readable.size(), 5);
  }
  EXPECT_TRUE(Fails(stream.Append(time, 1), StatusCode::kInvalidArgument, "does not come after"));
  stream.Flush();
  read_published();
  EXPECT_EQ(finalised, written.size());
  EXPECT_GT(temporaries, 100);
}

TEST(ModelarStream, KeepsItsLatencyWhenAModelPromisesTooMuch) {
  const Alternating careless;
  std::set<int64_t> readable;
  codecs::ModelarStream stream(
      {1, ErrorBound::Relative(0.01), 5, codecs::ModelarModels({&careless})},
      [&](const codecs::TimedSegment& segment) {
        for (int64_t t = segment.span.first; t <= segment.span.last; ++t) {
          readable.insert(t);
        }
      });
  for (int64_t time = 0; time < 300; ++time) {
    Must(stream.Append(time, time == 3    ? -0.0
                             : time < 100 ? 0
                                          : static_cast<double>(time * time % 7)));
    ASSERT_LT(time + 1 - std::ssize(readable), 5) << time;
  }
}

TEST(LossyCodecs, TheLineModelTellsTheZerosApart) {
  const auto fitter = codecs::LineModel().NewFitter(ErrorBound::Relative(0.01));
  EXPECT_TRUE(fitter->Append(0.0));
  EXPECT_FALSE(fitter->Append(-0.0));
}

TEST(ErrorBound, ParsesAmountsAndShares) {
  EXPECT_EQ(Must(ErrorBound::Parse("0.05")).AllowanceAt(200), 0.05);
  EXPECT_EQ(Must(ErrorBound::Parse("1%")).AllowanceAt(-200), 2);
  for (const char* text : {"", "%", "-1", "inf", "1 %"})
    EXPECT_FALSE(ErrorBound::Parse(text).ok()) << text;
}

}  // namespace
}  // namespace silverback::test
