#include <benchmark/benchmark.h>

#include <algorithm>
#include <random>

#include "silverback/codecs/ammmo/scheme.h"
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
    bytes_.clear();
    for (size_t i = 0; i < data_.size(); ++i) {
      const size_t start = bytes_.size();
      const auto id = choice_.Encode(data_[i].samples.values, bytes_);
      blocks_[i] = {codecs::FindCodec(id)->codec, {start, bytes_.size()}};
      decoded_.resize(std::max(decoded_.size(), data_[i].samples.size()));
    }
    encode_seconds_ = std::min(encode_seconds_, SecondsSince(began));

    began = std::chrono::steady_clock::now();
    for (size_t i = 0; i < data_.size(); ++i) {
      const auto values = std::span(decoded_).first(data_[i].samples.size());
      const auto [begin, end] = blocks_[i].second;
      Require(blocks_[i].first->Decode(ByteView(bytes_).subspan(begin, end - begin), values));
      benchmark::ClobberMemory();
    }
    decode_seconds_ = std::min(decode_seconds_, SecondsSince(began));
  }

  double encode_seconds() const { return encode_seconds_; }
  double decode_seconds() const { return decode_seconds_; }

 private:
  codecs::CodecChoice choice_;
  const DataSet& data_;
  Bytes bytes_;  // End to end, as in a block file.
  std::vector<std::pair<const codecs::ValueCodec*, IndexRange>> blocks_;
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
  if (decimals_only) std::erase_if(*data, [](auto& series) { return !IsDecimal(series.samples); });
  double values = 0;
  for (const auto& series : *data) values += static_cast<double>(series.samples.size());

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
BENCHMARK_CAPTURE(AgainstGorilla, auto_on_sensors, "auto", "sensors", false);
BENCHMARK_CAPTURE(AgainstGorilla, auto_on_fleet, "auto", "fleet", false)->Iterations(100);

// The bytes of changed points under the network's parameters, as a share of those under the rules'
// and under random ones. The built-in model has seen only fleet.
void AmmmoParameters(benchmark::State& state, const char* data_set) {
  namespace ammmo = codecs::ammmo;
  const std::optional<DataSet> data = LoadDataSet(data_set);
  if (!data) return state.SkipWithError("the data set is absent; set SILVERBACK_DATA");
  const auto& rules = dynamic_cast<const ammmo::Codec&>(codecs::AmmmoValues());
  const auto& network = dynamic_cast<const ammmo::Codec&>(codecs::AmmmoMlValues());
  std::mt19937 random(1);
  double by_rules = 0;
  double by_network = 0;
  double by_chance = 0;
  // The codec tries up to this many of the network's proposals, so chance gets as many too.
  constexpr int kProposals = 19;
  double by_best_of_chance = 0;
  while (state.KeepRunning()) {
    for (const auto& [series, samples] : *data) {
      const std::vector<ammmo::Transformed> points = ammmo::ChangedPoints(samples.values);
      size_t least = SIZE_MAX;
      for (int draw = 0; draw < kProposals; ++draw) {
        ammmo::Parameters drawn;
        for (size_t i = 0; i < drawn.size(); ++i) drawn[i] = random() % ammmo::kChoices[i];
        const size_t size = ammmo::CodedSize(points, drawn);
        by_chance += static_cast<double>(size) / kProposals;
        least = std::min(least, size);
      }
      by_best_of_chance += static_cast<double>(least);
      by_rules += static_cast<double>(ammmo::CodedSize(points, rules.Choose(samples.values)));
      by_network += static_cast<double>(ammmo::CodedSize(points, network.Choose(samples.values)));
    }
  }
  state.counters["share_of_rules"] = by_network / by_rules;
  state.counters["share_of_random"] = by_network / by_chance;
  state.counters["share_of_best_random"] = by_network / by_best_of_chance;
}
BENCHMARK_CAPTURE(AmmmoParameters, azure, "azure")->Iterations(5);
BENCHMARK_CAPTURE(AmmmoParameters, cloudwatch, "cloudwatch")->Iterations(5);
BENCHMARK_CAPTURE(AmmmoParameters, facebook, "facebook")->Iterations(5);
BENCHMARK_CAPTURE(AmmmoParameters, sensors, "sensors")->Iterations(5);

}  // namespace
}  // namespace silverback::bench
