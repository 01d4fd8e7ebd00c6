#include "silverback/formats/loaded_series.h"

#include <algorithm>
#include <map>
#include <numeric>

namespace silverback::formats {
namespace {

struct Collector final : SampleSink {
  StatusOr<uint32_t> Define(const Series& series) override {
    const auto [entry, is_new] = numbers.try_emplace({series.name, series.labels}, all.size());
    if (is_new) all.push_back({series, {}});
    return entry->second;
  }

  Status Add(uint32_t series, SampleSpan samples) override {
    all[series].samples.Add(samples);
    return problem;
  }

  void ReportProblem(const std::string& message) override {
    problem.Update(Invalid("{}", message));
  }

  std::vector<LoadedSeries> all;
  std::map<std::pair<std::string, std::map<std::string, std::string>>, uint32_t> numbers;
  Status problem;
};

Samples InOrder(const Samples& samples) {
  std::vector<size_t> order(samples.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](size_t i) { return samples.times[i]; });
  Samples sorted;
  for (const size_t i : order) {
    if (!sorted.empty() && sorted.times.back() == samples.times[i])
      sorted.Resize(sorted.size() - 1);
    sorted.Add(samples.times[i], samples.values[i]);
  }
  return sorted;
}

}  // namespace

StatusOr<std::vector<LoadedSeries>> LoadSeries(const std::string& path,
                                               const ReadOptions& options) {
  SB_ASSIGN_OR_RETURN(LineReader lines, LineReader::Open(path, options.encoding));
  Collector collector;
  SB_RETURN_IF_ERROR(ReadSampleFile(lines, options, collector));
  SB_RETURN_IF_ERROR(collector.problem);
  // A series of histograms has no floats.
  std::erase_if(collector.all, [](const LoadedSeries& loaded) { return loaded.samples.empty(); });
  for (LoadedSeries& loaded : collector.all) loaded.samples = InOrder(loaded.samples);
  return std::move(collector.all);
}

}  // namespace silverback::formats
