// The built server over gRPC, with its log on.
#include <benchmark/benchmark.h>

#include <algorithm>
#include <atomic>
#include <random>

#include "tests/bench/fleet.h"

namespace silverback::bench {
namespace {

// Counts everything: naming the series, the log, and background work.
void GrpcIngest(benchmark::State& state) {
  const ServerProcess server;
  Fleet fleet(server.Connect(), state.range(0), kTwoHours);
  const double cpu_before = server.CpuSeconds();
  const auto began = std::chrono::steady_clock::now();
  while (state.KeepRunning()) fleet.Scrape(kTwoHours);
  const auto samples = static_cast<double>(fleet.accepted());
  state.counters["samples_per_second"] = samples / SecondsSince(began);
  state.counters["samples_per_server_core_second"] = samples / (server.CpuSeconds() - cpu_before);
}
BENCHMARK(GrpcIngest)->ArgName("series")->Arg(100'000)->Iterations(1)->Unit(benchmark::kSecond);

// While another client writes that many samples a second, or with 0 as fast as it can, and for as
// long as it takes the server to seal them twice.
void ReadDuringIngest(benchmark::State& state) {
  constexpr size_t kSeries = 100'000;
  constexpr int64_t kLastScrape = 2 * kTwoHours;
  const ServerProcess server;
  Fleet fleet(server.Connect(), kSeries, kLastScrape);
  fleet.Scrape(kTwoHours);
  const client::Client client = server.Connect();
  const auto sealed = [&] {
    const v1::GetStatsResponse stats = Require(client.GetStats());
    return static_cast<double>(stats.sample_count() - stats.open_sample_count());
  };
  const double sealed_before = sealed();
  std::atomic<int64_t> scrapes = kTwoHours;
  const auto began = std::chrono::steady_clock::now();
  const std::jthread ingest([&] {
    for (; scrapes < kLastScrape; ++scrapes) {
      if (state.range(0) > 0)
        std::this_thread::sleep_until(began +
                                      std::chrono::microseconds((scrapes - kTwoHours) * kSeries *
                                                                1'000'000 / state.range(0)));
      fleet.Scrape(1);
    }
  });

  std::minstd_rand random(2);
  std::vector<double> micros;
  while (state.KeepRunning()) {
    for (int64_t end = 0; (end = scrapes) < kLastScrape;)
      micros.push_back(TimeRead(client, fleet, random() % kSeries, end));
  }
  state.counters["ingest_samples_per_second"] = kTwoHours * kSeries / SecondsSince(began);
  std::ranges::sort(micros);
  state.counters["p50_us"] = micros[micros.size() / 2];
  state.counters["p99_us"] = micros[micros.size() * 99 / 100];
  state.counters["samples_sealed"] = sealed() - sealed_before;
}
BENCHMARK(ReadDuringIngest)
    ->ArgName("rate")
    ->Arg(2'000'000)
    ->Arg(0)
    ->Iterations(1)
    ->Unit(benchmark::kSecond);

// Over gRPC. The planted series follows one of the fleet's gauges, upside down and with noise.
void CorrelationSearch(benchmark::State& state) {
  const ServerProcess server;
  const client::Client client = server.Connect();
  Fleet fleet(client, state.range(0), kTwoHours);
  fleet.Scrape(kTwoHours);
  v1::QueryRequest read;
  read.set_selector(Fleet::SeriesAt(state.range(0) / 8 * 4 + 3).ToString());
  v1::WriteRequest planted;
  std::minstd_rand random(3);
  Require(client.Query(read, [&](const v1::TimeSeries& part) {
    v1::TimeSeries& copy = *planted.add_time_series() = part;
    copy.mutable_series()->set_name("planted");
    for (double& value : *copy.mutable_values()) {
      value = 500 - 3 * value + static_cast<double>(random() % 100) / 100;
    }
    return OkStatus();
  }));
  Require(client.Write(planted));

  v1::CorrelateRequest request;
  request.set_target(read.selector());
  request.set_measure(v1::MEASURE_MEAN);
  request.mutable_range()->set_start_ms(fleet.TimeOf(0));
  request.mutable_range()->set_end_ms(fleet.TimeOf(kTwoHours));
  while (state.KeepRunning()) {
    const v1::CorrelateResponse response = Require(client.Correlate(request));
    if (response.matches().empty() || response.matches(0).series().name() != "planted") {
      state.SkipWithError("the planted series is not first");
    }
    state.counters["candidates"] = static_cast<double>(response.candidate_count());
  }
}
BENCHMARK(CorrelationSearch)
    ->ArgName("series")
    ->Arg(100'000)
    ->Iterations(5)
    ->Unit(benchmark::kMillisecond);

// What more series and more hours cost. The memory is the growth of the resident size, with the
// writer's stream still open; the read is of one series' last two hours.
void Growth(benchmark::State& state) {
  constexpr size_t kReads = 2000;
  const ServerProcess server;
  const client::Client client = server.Connect();
  const auto resident = [&] {
    return static_cast<double>(Require(client.GetStats()).memory().resident_bytes());
  };
  const double empty = resident();
  const double cpu_before = server.CpuSeconds();
  const int64_t scrapes = state.range(1) * 60'000 / kScrapeMs;
  Fleet fleet(client, state.range(0), scrapes);
  while (state.KeepRunning()) fleet.Scrape(scrapes);
  state.counters["cpu_ns_per_sample"] =
      (server.CpuSeconds() - cpu_before) * 1e9 / static_cast<double>(fleet.accepted());
  state.counters["bytes_per_series"] = (resident() - empty) / static_cast<double>(state.range(0));
  std::minstd_rand random(2);
  std::vector<double> micros(kReads);
  for (double& time : micros) time = TimeRead(client, fleet, random() % state.range(0), scrapes);
  std::ranges::sort(micros);
  state.counters["read_p50_us"] = micros[kReads / 2];
}
BENCHMARK(Growth)
    ->ArgNames({"series", "minutes"})
    ->Args({100'000, 156})
    ->Args({1'000'000, 156})
    ->Args({100'000, 1560})
    ->Iterations(1)
    ->Unit(benchmark::kSecond);

}  // namespace
}  // namespace silverback::bench
