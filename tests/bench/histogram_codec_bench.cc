#include <benchmark/benchmark.h>

#include <chrono>
#include <cmath>
#include <random>

#include "silverback/codecs/histograms/histogram_codec.h"
#include "tests/support/histogram_shapes.h"

namespace silverback::bench {
namespace {

// Scrapes of a counter whose durations are log-normal, over about so many `buckets`.
HistogramSamples LogNormalScrapes(size_t count, int32_t schema, int32_t buckets,
                                  double observations) {
  std::mt19937_64 random(1);
  test::SparseHistogram histogram = {.scale = {.schema = schema, .zero_threshold = 0x1p-128}};
  const double deviation = buckets / 8.0;
  const auto share_below = [&](int32_t i) { return std::erfc(-i / deviation / std::sqrt(2)) / 2; };
  HistogramSamples samples;
  while (samples.size() < count) {
    for (int32_t i = -buckets / 2; i < buckets / 2; ++i) {
      const double mean = observations * (share_below(i) - share_below(i - 1));
      const int arrived = std::poisson_distribution(mean)(random);
      if (arrived == 0) continue;
      const int32_t index = i - (9 << schema);
      const double place = index - std::uniform_real_distribution()(random);
      histogram.positive[index] += arrived;
      histogram.sum += std::round(arrived * std::exp2(std::ldexp(place, -schema)) * 1e9) / 1e9;
    }
    samples.times.push_back(static_cast<int64_t>(samples.size()) * 15'000);
    histogram.AddTo(samples.values);
  }
  return samples;
}

template <typename Work>
double NanosecondsOf(const Work& work) {
  const auto began = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double, std::nano>(std::chrono::steady_clock::now() - began).count();
}

// The arguments are the codec's id, the schema, the buckets, and the observations in a scrape.
void HistogramCodecs(benchmark::State& state) {
  const auto& entry =
      *codecs::FindHistogramCodec(static_cast<codecs::ValueCodecId>(state.range(0)));
  const size_t count = entry.id == codecs::ValueCodecId::kHistogramRows ? 120 : 2048;
  const HistogramSamples samples =
      LogNormalScrapes(count, static_cast<int32_t>(state.range(1)),
                       static_cast<int32_t>(state.range(2)), static_cast<double>(state.range(3)));
  Bytes bytes;
  Histograms decoded;
  const auto decode = [&](size_t begin) {
    decoded.Clear();
    if (!entry.codec->Decode(bytes, count, {begin, count}, decoded).ok()) std::abort();
  };
  double encode_ns = HUGE_VAL;
  double last_20_ns = HUGE_VAL;
  double decode_ns = HUGE_VAL;
  while (state.KeepRunning()) {
    bytes.clear();
    encode_ns =
        std::min(encode_ns, NanosecondsOf([&] { entry.codec->Encode(samples.span(), bytes); }));
    last_20_ns = std::min(last_20_ns, NanosecondsOf([&] { decode(count - 20); }));
    decode_ns = std::min(decode_ns, NanosecondsOf([&] { decode(0); }));
  }
  const auto rows = static_cast<double>(count);
  state.SetLabel(std::string(entry.name));
  state.counters["bytes_per_sample"] = static_cast<double>(bytes.size()) / rows;
  state.counters["encode_ns_per_sample"] = encode_ns / rows;
  state.counters["decode_ns_per_count"] =
      decode_ns / rows / static_cast<double>(decoded[0].counts.size());
  state.counters["last_20_us"] = last_20_ns / 1000;
}
BENCHMARK(HistogramCodecs)
    ->ArgsProduct({{64, 65}, {3}, {40}, {5, 100}})
    ->ArgsProduct({{64, 65}, {3, 8}, {160}, {3000}})
    ->Iterations(30);

}  // namespace
}  // namespace silverback::bench
