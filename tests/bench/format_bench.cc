// The two routines of formats/ that stand in for a library's, each beside that library.
#include <benchmark/benchmark.h>
#include <fmt/compile.h>
#include <snappy.h>

#include <random>

#include "silverback/formats/io/snappy_decoder.h"
#include "silverback/formats/text/shortest_decimal.h"
#include "silverback/storage/series/series_key.h"
#include "tests/bench/data_sets.h"
#include "tests/bench/remote_write.h"

namespace silverback::bench {
namespace {

// Runs the two in turns, and reports the best time of each for one of its `items`.
void CompareWithLibrary(benchmark::State& state, size_t items, const auto& own,
                        const auto& library) {
  const auto time = [](const auto& work, double& best) {
    const auto began = std::chrono::steady_clock::now();
    work();
    benchmark::ClobberMemory();
    best = std::min(best, SecondsSince(began));
  };
  double own_seconds = HUGE_VAL;
  double library_seconds = HUGE_VAL;
  while (state.KeepRunning()) {
    time(own, own_seconds);
    time(library, library_seconds);
  }
  state.counters["own_ns"] = own_seconds * 1e9 / static_cast<double>(items);
  state.counters["library_ns"] = library_seconds * 1e9 / static_cast<double>(items);
  state.counters["speed_up"] = library_seconds / own_seconds;
}

// Returns a remote write request with one scrape of the recording, as it is sent.
std::string CompressedScrape(const DataSet& recording, size_t scrape) {
  Bytes message;
  for (const auto& [series, samples] : recording) {
    const std::string host = fmt::format("host-{}", scrape);
    std::vector<storage::Label> labels = {{storage::kNameLabel, series.name}, {"host", host}};
    for (const auto& [name, value] : series.labels) labels.push_back({name, value});
    const size_t at = scrape % samples.size();
    AppendRemoteWriteSeries(storage::MakeKey(labels), {samples.times[at], samples.values[at]},
                            message);
  }
  std::string body;
  const std::string_view text = AsText(message);
  snappy::Compress(text.data(), text.size(), &body);
  return body;
}

void SnappyAgainstLibrary(benchmark::State& state) {
  const std::optional<DataSet> recording = LoadDataSet("fleet");
  if (!recording) return state.SkipWithError("the data set is not there");
  std::vector<std::string> bodies(30);
  for (size_t i = 0; i < bodies.size(); ++i) bodies[i] = CompressedScrape(*recording, i);
  Bytes out(size_t{8} << 20);
  const auto check = [](bool is_decoded) { Require(is_decoded ? OkStatus() : Corrupt("Snappy")); };
  CompareWithLibrary(
      state, bodies.size() * recording->size(),
      [&] {
        for (const std::string& body : bodies) {
          ByteReader reader(AsBytes(body));
          const uint64_t size = reader.Varint();
          check(size + formats::kSnappySlack <= out.size() &&
                formats::DecodeSnappy(reader.rest(), out.data(), size));
        }
      },
      [&] {
        for (const std::string& body : bodies)
          check(
              snappy::RawUncompress(body.data(), body.size(), reinterpret_cast<char*>(out.data())));
      });
}
BENCHMARK(SnappyAgainstLibrary)->Iterations(100);

// The values are like the results of `rate`, which have all their digits.
void DecimalAgainstLibrary(benchmark::State& state) {
  std::mt19937_64 random(1);
  std::vector<double> values(100'000);
  for (double& value : values) value = (static_cast<double>(random() % 1'000'000) + 0.5) / 285;
  std::vector<char> text(values.size() * formats::kFractionRoom);
  CompareWithLibrary(
      state, values.size(),
      [&] {
        char* at = text.data();
        for (const double value : values) at = formats::PutFraction(at, value);
      },
      [&] {
        char* at = text.data();
        for (const double value : values) at = fmt::format_to(at, FMT_COMPILE("{}"), value);
      });
}
BENCHMARK(DecimalAgainstLibrary)->Iterations(100);

}  // namespace
}  // namespace silverback::bench
