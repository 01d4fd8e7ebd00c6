// What series that come and go cost, in process.
#include <benchmark/benchmark.h>

#include <chrono>

#include "tests/bench/server_process.h"
#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::bench {
namespace {

// Writes one sample to each of the pods' series from `first` to before `end`, and returns the
// seconds that the database took.
double WritePods(test::TestDatabase& db, size_t first, size_t end,
                 absl::FunctionRef<std::string_view(size_t)> job_of) {
  constexpr size_t kSeriesPerWrite = 2000;
  double seconds = 0;
  storage::WriteBatch batch;
  for (size_t pod = first; pod < end; batch.Clear()) {
    for (; pod < end && batch.runs.size() < kSeriesPerWrite; ++pod) {
      const std::string name = fmt::format("pod-{}", pod);
      batch.samples.Add(db.clock.NowMs(), 1);
      batch.EndRun(
          batch.Own(test::Key("up", {{"cluster", "main"}, {"job", job_of(pod)}, {"pod", name}})));
    }
    const auto began = std::chrono::steady_clock::now();
    Require(db->Write(batch));
    seconds += SecondsSince(began);
  }
  return seconds;
}

// The series that expire are spread over the table, and the others stay live.
void CreateAfterExpiry(benchmark::State& state) {
  constexpr size_t kSeries = 1'000'000;
  constexpr size_t kCreated = 40'000;
  const auto kept = [](size_t) { return "kept"; };
  const auto mixed = [](size_t pod) { return pod % (kSeries / kCreated) == 0 ? "brief" : "kept"; };
  test::TestDatabase db;
  db.options.policies = {
      test::For({storage::Matcher::Equal("job", "brief")}, test::Keep(kMinuteMs))};

  while (state.KeepRunning()) {
    WritePods(db, 0, kSeries, mixed);
    const double before = WritePods(db, kSeries, kSeries + kCreated, kept);
    db.clock.Advance(2 * kMinuteMs);
    Require(db->Compact());
    if (db->Stats().live_series != kSeries) state.SkipWithError("the series have not expired");
    const double after = WritePods(db, kSeries + kCreated, kSeries + 2 * kCreated, kept);
    state.counters["before_ms"] = before * 1000;
    state.counters["after_to_before"] = after / before;
  }
}
BENCHMARK(CreateAfterExpiry)->Iterations(1)->Unit(benchmark::kSecond);

// Each selection includes making its matcher, as a query does.
void RegexLookUp(benchmark::State& state) {
  using enum storage::MatchOp;
  test::TestDatabase db;
  WritePods(db, 0, 500'000, [](size_t) { return "kept"; });
  const auto micros = [&](storage::MatchOp op, const char* value, size_t expected) {
    constexpr int kRounds = 20;
    const auto began = std::chrono::steady_clock::now();
    for (int round = 0; round < kRounds; ++round) {
      if (Require(db->Select({Require(storage::Matcher::Make("pod", op, value))})).size() !=
          expected)
        state.SkipWithError("a selection is wrong");
    }
    return SecondsSince(began) * 1e6 / kRounds;
  };

  while (state.KeepRunning()) {
    state.counters["equal_us"] = micros(kEqual, "pod-123456", 1);
    state.counters["literal_us"] = micros(kRegex, "pod-123456", 1);
    state.counters["alternatives_us"] = micros(kRegex, "(pod-1|pod-22|pod-333)", 3);
    state.counters["prefix_us"] = micros(kRegex, "pod-12345.*", 11);
    state.counters["suffix_us"] = micros(kRegex, ".*-123456", 1);
  }
}
BENCHMARK(RegexLookUp)->Iterations(1)->Unit(benchmark::kSecond);

}  // namespace
}  // namespace silverback::bench
