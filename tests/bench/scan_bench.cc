// Ingest and scans in process, on one thread and on two.
#include <benchmark/benchmark.h>

#include <random>
#include "silverback/base/executor.h"
#include "silverback/query/exec/execution.h"
#include "tests/bench/data_sets.h"
#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::bench {
namespace {

// Replays the fleet recording as many hosts, into a database on the real disk with its log on.
class RecordedHosts {
 public:
  static constexpr size_t kHosts = 30;

  explicit RecordedHosts(const DataSet& recording, bool seals = false) {
    SetUpLogging("error");
    storage::Options options;
    options.data_dir = folder_.path() + "/data";

    database_ =
        Require(storage::Database::Open(options, storage::PosixFileSystem(), clock_, maintenance_));
    maintenance_.Add(database_);
    if (seals) maintenance_.Start();
    for (size_t i = 0; i < kHosts * recording.size(); ++i) {
      const formats::Series& series = recording[i % recording.size()].series;
      const std::string number = std::to_string(i);
      std::vector<storage::Label> labels = {{"number", number}};
      for (const auto& [name, value] : series.labels) labels.push_back({name, value});
      keys_.push_back(test::Key(series.name, labels));
    }
    series_count_ = recording.size();
    for (uint32_t i = 0; i < recording.size(); ++i) {
      const Samples& samples = recording[i].samples;
      scrapes_.resize(std::max(scrapes_.size(), samples.size()));
      for (size_t at = 0; at < samples.size(); ++at)
        scrapes_[at].emplace_back(i, Sample{samples.times[at], samples.values[at]});
    }
  }

  // Each batch is one scrape of one host, by key as remote write sends it. Each thread has its own
  // hosts.
  void Write(size_t threads, int64_t later_ms = 0) {
    Require(Executor(threads).ParallelFor(threads, threads, [&](size_t thread) {
      storage::WriteBatch batch;
      for (const auto& scrape : scrapes_) {
        for (size_t host = thread; host < kHosts; host += threads) {
          batch.Clear();
          for (const auto& [series, sample] : scrape) {
            batch.samples.Add(sample.time + later_ms + static_cast<int64_t>(host), sample.value);
            batch.EndRun(keys_[host * series_count_ + series]);
          }
          SB_RETURN_IF_ERROR(database_->Write(batch).status());
        }
      }
      return OkStatus();
    }));
  }

  size_t series_count() const { return keys_.size(); }
  storage::Database& database() { return *database_; }
  const storage::Activity& activity() const { return maintenance_.activity(); }
  double sample_count() const { return static_cast<double>(activity().accepted_samples); }

 private:
  test::TempFolder folder_;
  SystemClock clock_;
  storage::Maintenance maintenance_{storage::Options()};
  std::shared_ptr<storage::Database> database_;
  std::vector<std::string> keys_;
  size_t series_count_ = 0;
  std::vector<std::vector<std::pair<uint32_t, Sample>>> scrapes_;
};

DataSet LoadRecording() {
  return Require(formats::LoadSeries(SILVERBACK_SOURCE_DIR "/tests/peers/fleet.jsonl.gz", {}));
}

// Reports the medians of some rounds, in each of which `rate(1)` and `rate(2)` take turns.
void CompareThreads(benchmark::State& state, absl::FunctionRef<double(size_t threads)> rate) {
  std::array<std::vector<double>, 2> rates;
  while (state.KeepRunning()) {
    for (size_t i = 0; i < rates.size(); ++i) rates[i].push_back(rate(i + 1));
  }
  for (std::vector<double>& some : rates) std::ranges::sort(some);
  const size_t middle = rates[0].size() / 2;
  state.counters["samples_per_second_on_one"] = rates[0][middle];
  state.counters["two_against_one"] = rates[1][middle] / rates[0][middle];
}

void IngestThreads(benchmark::State& state) {
  const DataSet recording = LoadRecording();
  CompareThreads(state, [&](size_t threads) {
    RecordedHosts hosts(recording);
    const auto began = std::chrono::steady_clock::now();
    hosts.Write(threads);
    return hosts.sample_count() / SecondsSince(began);
  });
}
BENCHMARK(IngestThreads)->Iterations(3)->Unit(benchmark::kSecond);

// Sums each series' samples, as PromQL's sum_over_time does. Selecting the series is not timed.
void ScanThreads(benchmark::State& state) {
  const DataSet recording = LoadRecording();
  RecordedHosts hosts(recording);
  hosts.Write(2);
  Require(hosts.database().Compact());
  const std::vector<storage::SeriesRef> series =
      Require(query::Execution({hosts.database()}, NeverInterrupt).Select({}, {}));
  const int64_t middle = recording[0].samples.times[0];
  const query::WindowQuery total{query::over_time::Total, {{middle + kWindowMs}, 2 * kWindowMs}};
  std::vector<double> sums(series.size());
  Executor helper(1);
  CompareThreads(state, [&](size_t threads) {
    const auto began = std::chrono::steady_clock::now();
    query::Execution run({hosts.database(), {}, threads == 2 ? &helper : nullptr}, NeverInterrupt);
    Require(run.ForEach(series.size(), [&](size_t i, query::Worker& worker) {
      return worker.Evaluate(series[i].handle(), total, {&sums[i], 1});
    }));
    return hosts.sample_count() / SecondsSince(began);
  });
  if (std::ranges::any_of(sums, query::IsAbsent)) state.SkipWithError("a series was missed");
}
BENCHMARK(ScanThreads)->Iterations(15)->Unit(benchmark::kSecond);

// Selects one series and decodes all its samples, a thousand times a second, while another thread
// writes as fast as it can and a third seals.
void ReadInProcess(benchmark::State& state) {
  RecordedHosts hosts(LoadRecording(), /*seals=*/true);
  hosts.Write(2, -3 * kHourMs);
  storage::Database& database = hosts.database();
  const uint64_t checkpoints_before = hosts.activity().checkpoints;
  std::atomic<bool> is_writing = true;
  const std::jthread writer([&] {
    for (const int64_t hours : {-2, -1, 0}) hosts.Write(1, hours * kHourMs);
    is_writing = false;
  });
  std::minstd_rand random(1);
  std::vector<double> micros;
  storage::SeriesCursor cursor;
  while (state.KeepRunning()) {
    for (; is_writing; std::this_thread::sleep_for(std::chrono::milliseconds(1))) {
      const auto began = std::chrono::steady_clock::now();
      const auto found = Require(database.Select(
          {storage::Matcher::Equal("number", std::to_string(random() % hosts.series_count()))}));
      cursor.Reset(database.SnapshotSeries(found.at(0).handle(), {}), {});
      Require(cursor.ForEach([](SampleSpan samples) { benchmark::DoNotOptimize(samples); }));
      micros.push_back(SecondsSince(began) * 1e6);
    }
  }
  std::ranges::sort(micros);
  state.counters["p50_us"] = micros[micros.size() / 2];
  state.counters["p99_us"] = micros[micros.size() * 99 / 100];
  state.counters["checkpoints"] =
      static_cast<double>(hosts.activity().checkpoints - checkpoints_before);
}
BENCHMARK(ReadInProcess)->Iterations(1)->Unit(benchmark::kSecond);

}  // namespace
}  // namespace silverback::bench
