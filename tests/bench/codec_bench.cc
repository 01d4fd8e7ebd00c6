#include <benchmark/benchmark.h>

#include <algorithm>

#include "silverback/codecs/codec_choice.h"
#include "tests/bench/data_sets.h"

namespace silverback::bench {
namespace {

// One codec's blocks of a data set, a series each, and its best times over several rounds.
class CodecRun {
 public:
  CodecRun(std::string_view codec, const DataSet& data)
      : choice_(Require(codecs::CodecChoice::Named(codec))), data_(data), blocks_(data.size()) {}

  void Round() {
    auto began = std::chrono::steady_clock::now();
    for (size_t i = 0; i < data_.size(); ++i) {
      blocks_[i].second.clear();
      const auto id = choice_.Encode(data_[i].second.values, blocks_[i].second);
      blocks_[i].first = codecs::FindCodec(id)->codec;
      decoded_.resize(std::max(decoded_.size(), data_[i].second.size()));
    }
    encode_seconds_ = std::min(encode_seconds_, SecondsSince(began));

    began = std::chrono::steady_clock::now();
    for (size_t i = 0; i < data_.size(); ++i) {
      const auto values = std::span(decoded_).first(data_[i].second.size());
      Require(blocks_[i].first->Decode(blocks_[i].second, values));
      benchmark::ClobberMemory();
    }
    decode_seconds_ = std::min(decode_seconds_, SecondsSince(began));
  }

  double encode_seconds() const { return encode_seconds_; }
  double decode_seconds() const { return decode_seconds_; }

 private:
  codecs::CodecChoice choice_;
  const DataSet& data_;
  std::vector<std::pair<const codecs::ValueCodec*, Bytes>> blocks_;
  std::vector<double> decoded_;
  double encode_seconds_ = HUGE_VAL;
  double decode_seconds_ = HUGE_VAL;
};

// Nine in ten of its values have at most nine decimal places.
bool IsDecimal(const Samples& samples) {
  const auto decimals = std::ranges::count_if(
      samples.values, [](double value) { return std::round(value * 1e9) / 1e9 == value; });
  return static_cast<size_t>(decimals) * 10 >= samples.size() * 9;
}

void AgainstGorilla(benchmark::State& state, const char* codec, const char* data_set,
                    bool decimals_only) {
  std::optional<DataSet> data = LoadDataSet(data_set);
  if (!data) return state.SkipWithError("the data set is absent; set SILVERBACK_DATA");
  if (decimals_only) std::erase_if(*data, [](auto& series) { return !IsDecimal(series.second); });
  double values = 0;
  for (const auto& series : *data) values += static_cast<double>(series.second.size());

  CodecRun ours(codec, *data);
  CodecRun gorilla("gorilla", *data);
  while (state.KeepRunning()) {
    ours.Round();
    gorilla.Round();
  }
  state.counters["series"] = static_cast<double>(data->size());
  state.counters["decoded_per_second"] = values / ours.decode_seconds();
  state.counters["decode_speedup"] = gorilla.decode_seconds() / ours.decode_seconds();
  state.counters["encode_speedup"] = gorilla.encode_seconds() / ours.encode_seconds();
}
BENCHMARK_CAPTURE(AgainstGorilla, alp_on_decimal_sensors, "alp", "sensors", true);

}  // namespace
}  // namespace silverback::bench
