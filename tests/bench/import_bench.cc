// The built program importing a large CSV file into the built server.
#include <benchmark/benchmark.h>
#include <sys/resource.h>

#include <random>

#include "silverback/formats/text/time_text.h"
#include "tests/bench/server_process.h"

namespace silverback::bench {
namespace {

enum class Table : uint8_t { kLong, kWide };

// Long: a row a host, with two labels and two readings. Wide: a row a time, with 20 readings.
int64_t WriteTable(const std::string& path, Table table, int64_t bytes) {
  const int hosts = table == Table::kLong ? 1000 : 1;
  const int readings = table == Table::kLong ? 2 : 20;
  std::string text = table == Table::kLong ? "time,host,region" : "time";
  for (int i = 0; i < readings; ++i) text += fmt::format(",reading_{}", i);
  text += '\n';
  std::ofstream file(path);
  std::mt19937 random(1);
  int64_t samples = 0;
  for (int64_t time = 1'600'000'000'000; bytes > 0; time += 10'000) {
    for (int host = 0; host < hosts; ++host, samples += readings) {
      formats::AppendIsoTime(text, time);
      if (table == Table::kLong) text += fmt::format(",host-{},region-{}", host, host % 8);
      for (int i = 0; i < readings; ++i)
        text += fmt::format(",{}.{:03}", 40 + random() % 20, random() % 1000);
      text += '\n';
    }
    file << text;
    bytes -= std::ssize(text);
    text.clear();
  }
  return samples;
}

void ImportCsv(benchmark::State& state, Table table) {
  constexpr int64_t kBytes = 1'000'000'000;
  const test::TempFolder folder;
  const std::string path = folder.path() + "/table.csv";
  const int64_t samples = WriteTable(path, table, kBytes);
  const ServerProcess server;
  rusage usage{};
  for ([[maybe_unused]] auto _ : state) {
    const char* arguments[] = {SILVERBACK_PROGRAM,       "import",     "--server",
                               server.address().c_str(), path.c_str(), nullptr};
    // A child's peak starts from this process's size, so run this benchmark on its own.
    pid_t pid = 0;
    int status =
        posix_spawn(&pid, arguments[0], nullptr, nullptr, const_cast<char**>(arguments), environ);
    if (status != 0 || wait4(pid, &status, 0, &usage) != pid || status != 0)
      state.SkipWithError("the import failed");
  }
  if (Require(server.Connect().GetStats()).sample_count() != samples)
    state.SkipWithError("samples are missing");
  state.counters["MB"] = benchmark::Counter(kBytes / 1e6, benchmark::Counter::kIsRate);
  state.counters["client_peak_MB"] = static_cast<double>(usage.ru_maxrss) * 1024 / 1e6;
}
BENCHMARK_CAPTURE(ImportCsv, long, Table::kLong)
    ->Iterations(1)
    ->UseRealTime()
    ->Unit(benchmark::kSecond);
BENCHMARK_CAPTURE(ImportCsv, wide, Table::kWide)
    ->Iterations(1)
    ->UseRealTime()
    ->Unit(benchmark::kSecond);

}  // namespace
}  // namespace silverback::bench
