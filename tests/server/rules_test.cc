// Groups of rules on a database with a fake disk and a fake clock.
#include <functional>
#include <set>

#include "silverback/server/rules/alert_queue.h"
#include "silverback/server/rules/group_runner.h"
#include "tests/support/test_database.h"

namespace silverback::test::rules {
namespace {

using server::Notification;
using server::RuleConfig;
using server::RuleGroupConfig;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::Pair;

constexpr int64_t kInterval = 30'000;
constexpr const char* kGroupName = "rules.yml;g";

struct Crash : std::exception {};

RuleConfig Alerting(std::string expression, int for_steps = 0, int keep_steps = 0) {
  return {.kind = RuleConfig::Kind::kAlerting,
          .name = "Hot",
          .expression = std::move(expression),
          .for_ms = for_steps * kInterval,
          .keep_firing_for_ms = keep_steps * kInterval,
          .annotations = {{"summary", "at {{ $value }}"}}};
}

RuleConfig Recording(std::string name, std::string expression) {
  return {.name = std::move(name), .expression = std::move(expression)};
}

// A server with one group. A step is the number of an evaluation.
class Host final : public server::RuleStore, public server::RuleHistory, public server::Assignment {
 public:
  explicit Host(std::vector<RuleConfig> rules, int64_t offset_ms = 0)
      : config{.interval_ms = kInterval, .query_offset_ms = offset_ms, .rules = std::move(rules)} {}

  static int64_t TimeOf(int step) {
    return server::Schedule(kGroupName, kInterval).After(kEpoch) + (step + 1) * kInterval;
  }
  static int StepOf(int64_t time) { return static_cast<int>((time - TimeOf(0)) / kInterval); }

  void Put(int step, double value, std::string_view name = "m") {
    db.Write(Key(name), {{TimeOf(step) - config.query_offset_ms, value}});
  }
  void Reload() { runner->Replace(Must(server::RuleGroup::Create(config, options))); }
  void Kill() {
    runner.reset();
    db.Kill();
  }
  // Starts the server just before the step, unless it is running.
  void RunAt(int step) {
    if (!runner) {
      db.clock.Advance(TimeOf(step) - 1 - db.clock.NowMs());
      runner = std::make_unique<server::GroupRunner>(kGroupName, context);
      Reload();
      runner->Run();
    }
    db.clock.Advance(TimeOf(step) - db.clock.NowMs());
    runner->Run();
  }
  // Runs the steps from `first` to `last`, at each of which `m` has this value.
  void RunWith(double value, int first, int last) {
    for (int step = first; step <= last; ++step) {
      Put(step, value);
      RunAt(step);
    }
  }

  server::RuleState State(size_t rule = 0) const { return runner->snapshot().group->StateOf(rule); }
  // Returns the steps and values of a series, with -1 for a stale marker.
  std::map<int, double> Stored(const std::string& key) {
    std::map<int, double> found;
    Contents contents = db.ReadAll();
    for (const auto& [time, bits] : contents[key])
      found[StepOf(time + config.query_offset_ms)] = bits == kStaleMarkerBits ? -1 : FromBits(bits);
    return found;
  }

  bool IsAssignedHere(std::string_view /*name*/) const override { return is_assigned; }
  StatusOr<query::promql::Result> Evaluate(const query::promql::InstantQuery& query,
                                           int64_t time) override {
    SB_RETURN_IF_ERROR(read_status);
    query::Execution execution({*db}, NeverInterrupt);
    return query.Evaluate(execution, time);
  }
  // Each series is an operation of its own, as a batch is not atomic.
  Status Write(storage::WriteBatch& batch) override {
    SB_RETURN_IF_ERROR(write_status);
    for (const storage::WriteBatch::Run& run : batch.runs) {
      CountOperation();
      storage::WriteBatch one = batch;
      one.runs = {run};
      SB_RETURN_IF_ERROR(db->Write(one).status());
    }
    return OkStatus();
  }
  StatusOr<std::vector<query::promql::Series>> ReadSamples(const storage::Selector& selector,
                                                           TimeRange range) override {
    SB_RETURN_IF_ERROR(read_status);
    std::vector<query::promql::Series> all;
    for (const storage::SeriesRef& series : Must(db->Select(selector))) {
      Samples samples;
      for (const auto& [time, value] : db.Read(series.handle(), range)) samples.Add(time, value);
      if (!samples.empty()) all.push_back({series.key, samples});
    }
    return all;
  }
  StatusOr<std::vector<LastSample>> ReadLastSamples(const storage::Selector& selector,
                                                    TimeRange range) override {
    SB_ASSIGN_OR_RETURN(const auto all, ReadSamples(selector, range));
    std::vector<LastSample> last;
    last.reserve(all.size());
    for (const auto& series : all) last.push_back({series.key, series.samples.times.back()});
    return last;
  }

  void CountOperation() {
    if (operations++ == crashes_at) throw Crash();
  }
  void Receive(const std::vector<Notification>& alerts) {
    CountOperation();
    for (const Notification& alert : alerts) {
      sent.push_back(alert);
      news.insert(alert.ends_at > db.clock.NowMs()
                      ? fmt::format("fired {}", StepOf(alert.starts_at))
                      : fmt::format("fired {} resolved {}", StepOf(alert.starts_at),
                                    StepOf(alert.ends_at)));
    }
  }

  TestDatabase db;
  RuleGroupConfig config;
  server::RuleOptions options;
  bool is_assigned = true;
  Status read_status, write_status;
  int operations = 0;
  int crashes_at = -1;
  std::vector<Notification> sent;
  std::set<std::string> news;
  server::RuleCounters counters;
  const server::RunnerContext context{
      db.clock, *this, *this, *this, std::bind_front(&Host::Receive, this), counters};
  std::unique_ptr<server::GroupRunner> runner;
};

std::string AlertsKey(std::string_view state) {
  return Key("ALERTS", {{"alertname", "Hot"}, {"alertstate", state}});
}

// With `for` and `keep_firing_for` of two steps, the alert is pending in vain at 1 and fires at 5.
// It is kept at 7, found again at 8, kept from 9, and resolved at 11. It is then pending at once,
// fires at 14, and resolves at 17.
constexpr std::array kLife = {0, 1, 0, 1, 1, 1, 1, 0, 1, 0, 0, 0, 1, 1, 1, 0, 0, 0, 0, 0};

void PutLife(Host& host) {
  for (int step = 0; const int value : kLife) host.Put(step++, value);
}

TEST(AlertTest, GoesThroughEveryState) {
  Host host({Alerting("m > 0", 2, 2)});
  PutLife(host);
  std::string states;
  for (int step = 0; step < std::ssize(kLife); ++step) {
    host.RunAt(step);
    const std::vector<server::Alert> alerts = host.State().alerts;
    if (alerts.empty() || !alerts[0].fired_at) {
      states += alerts.empty() ? '.' : 'p';
    } else {
      states += alerts[0].keep_firing_since ? 'k' : 'F';
    }
  }
  EXPECT_EQ(states, ".p.ppFFkFkk.ppFkk...");
  EXPECT_THAT(host.news,
              ElementsAre("fired 14", "fired 14 resolved 17", "fired 5", "fired 5 resolved 11"));
  EXPECT_THAT(host.Stored(AlertsKey("pending")),
              ElementsAre(Pair(1, 1), Pair(2, -1), Pair(3, 1), Pair(4, 1), Pair(5, -1), Pair(12, 1),
                          Pair(13, 1), Pair(14, -1)));
  EXPECT_EQ(host.Stored(Key("ALERTS_FOR_STATE", {{"alertname", "Hot"}})).at(10),
            Host::TimeOf(3) / 1000);
  EXPECT_EQ(host.sent[0].ends_at, Host::TimeOf(5) + 4 * kMinuteMs);
  EXPECT_EQ(host.sent[1].ends_at, Host::TimeOf(8) + 4 * kMinuteMs);
}

TEST(AlertTest, ARestartBetweenAnyEvaluationsChangesNothing) {
  for (const int64_t offset_ms : {0, 7000}) {
    Host steady({Alerting("m > 0", 2, 2)}, offset_ms), restarted(steady.config.rules, offset_ms);
    PutLife(steady);
    PutLife(restarted);
    for (int step = 0; step < std::ssize(kLife); ++step) {
      steady.RunAt(step);
      restarted.Kill();
      // This cancels the wait that the query offset adds after a restart.
      restarted.options.warm_up_ms = -offset_ms;
      restarted.RunAt(step);
    }
    EXPECT_EQ(restarted.news, steady.news);
    EXPECT_EQ(restarted.db.ReadAll(), steady.db.ReadAll());
    for (const Notification& alert : restarted.sent)
      EXPECT_THAT(alert.annotations, ElementsAre(Pair("summary", "at 1")));
  }
}

TEST(AlertTest, SurvivesACrashAtEveryWriteAndNotification) {
  for (int operation = 0;; ++operation) {
    SCOPED_TRACE(operation);
    Host host({Alerting("m > 0", 2, 2)});
    PutLife(host);
    host.crashes_at = operation;
    for (int step = 0; step < std::ssize(kLife);) {
      try {
        host.RunAt(step);
        ++step;
      } catch (const Crash&) {
        // A node whose clock is a little behind takes over, and repeats the evaluation.
        host.Kill();
      }
    }
    EXPECT_THAT(host.news,
                ElementsAre("fired 14", "fired 14 resolved 17", "fired 5", "fired 5 resolved 11"));
    if (host.operations <= operation) break;
  }
}

TEST(AlertTest, AResolutionThatWasNotSentIsSentAfterARestart) {
  Host host({Alerting("m > 0", 1)});
  host.RunWith(1, 0, 1);
  host.RunWith(0, 2, 2);
  host.RunWith(1, 3, 3);
  host.Kill();
  host.news.clear();
  host.RunWith(1, 6, 6);
  EXPECT_THAT(host.news, ElementsAre("fired 1 resolved 2", "fired 6"));
}

TEST(AlertTest, KeepsItsTimesAfterHoursOfFiring) {
  Host host({Alerting("m > 0", 2)});
  host.RunWith(1, 0, 1);
  host.RunWith(1, 4, 300);
  host.Kill();
  host.RunWith(1, 310, 310);
  EXPECT_THAT(host.news, ElementsAre("fired 4"));
  EXPECT_EQ(host.State().alerts.at(0).active_at, Host::TimeOf(0));
}

TEST(AlertTest, WaitsForFreshSamplesAfterAnOutage) {
  for (const bool still_holds : {true, false}) {
    Host host({Alerting("m > 0")});
    host.options.warm_up_ms = 2 * kInterval;
    host.RunWith(1, 0, 1);
    host.Kill();
    host.RunAt(40);
    host.RunAt(41);
    EXPECT_THAT(host.news, ElementsAre("fired 0"));
    host.RunWith(still_holds ? 1 : 0, 42, 43);
    EXPECT_EQ(*host.news.rbegin(), still_holds ? "fired 0" : "fired 0 resolved 42");
  }
}

TEST(AlertTest, WaitsForTheRecordingRulesThatItReadsAfterAnOutage) {
  Host host({Alerting("m > 0")});
  const std::vector<RuleGroupConfig> groups = {
      host.config, {.interval_ms = kInterval, .rules = {Recording("m", "rate(raw[1m])")}}};
  host.options.recorded_inputs = server::FindRecordedInputs(groups)[0];
  host.RunWith(1, 0, 1);
  host.Kill();
  host.RunWith(0, 40, 42);
  EXPECT_THAT(host.news, ElementsAre("fired 0"));
  host.RunWith(0, 43, 43);
  EXPECT_THAT(host.news, ElementsAre("fired 0", "fired 0 resolved 43"));
}

TEST(RecordedInputTest, AddsUpAlongTheLongestChain) {
  using Input = server::RecordedInput;
  const std::vector<RuleGroupConfig> groups = {
      {.interval_ms = 10,
       .query_offset_ms = 1,
       .rules = {Recording("a", "rate(raw[1s])"), Recording("b", "rate(a[2s]) + b"),
                 Recording("early", "late"), Recording("late", "raw")}},
      {.interval_ms = 100,
       .rules = {Alerting(R"({__name__=~"a|b"})"), Alerting("early"), Alerting("raw")}}};
  EXPECT_THAT(server::FindRecordedInputs(groups),
              ElementsAre(ElementsAre(Input{}, Input{0, 1000}, Input{10, 0}, Input{}),
                          ElementsAre(Input{11, 3000}, Input{21, 0}, Input{})));
}

TEST(AlertTest, AFailedEvaluationRenewsItAndNeverResolvesIt) {
  Host host({Alerting("m > 0")});
  host.RunWith(1, 0, 0);
  host.read_status = absl::UnavailableError("the result is partial");
  for (int step = 1; step < 30; ++step) {
    host.RunWith(0, step, step);
    EXPECT_GT(host.sent.back().ends_at, Host::TimeOf(step + 2));
  }
  EXPECT_EQ(host.State().status, host.read_status);
  EXPECT_EQ(host.counters.failures, 29U);
  EXPECT_THAT(host.Stored(AlertsKey("firing")), ElementsAre(Pair(0, 1)));
  host.read_status = OkStatus();
  host.RunAt(30);
  EXPECT_THAT(host.news, ElementsAre("fired 0", "fired 0 resolved 30"));
}

TEST(AlertTest, IsSentThoughItCannotBeWritten) {
  Host host({Alerting("m > 0")});
  host.write_status = absl::UnavailableError("the disk is full");
  host.RunWith(1, 0, 0);
  EXPECT_THAT(host.news, ElementsAre("fired 0"));
  EXPECT_EQ(host.State().status, host.write_status);
}

TEST(AlertTest, ANodeThatLosesItsGroupRenewsAlertsUntilTheClusterAnswers) {
  Host host({Alerting("m > 0")});
  host.RunWith(1, 0, 0);
  host.is_assigned = false;
  host.read_status = absl::UnavailableError("NATS takes no writes");
  host.RunAt(6);
  host.runner->snapshot().group->Renew(Host::TimeOf(6), host.context.notify);
  EXPECT_EQ(host.sent.back().ends_at, Host::TimeOf(6) + 4 * kMinuteMs);
  host.read_status = OkStatus();
  host.RunAt(7);
  EXPECT_THAT(host.State().alerts, IsEmpty());
  host.is_assigned = true;
  host.RunWith(1, 8, 9);
  EXPECT_TRUE(host.State().alerts.at(0).is_firing());
  EXPECT_THAT(host.news, ElementsAre("fired 0"));
}

TEST(AlertTest, IsNotMistakenForThatOfAnotherRuleOrServer) {
  Host host({Alerting("m > 5"), Alerting("m > 0")});
  const std::string foreign = Key("ALERTS_FOR_STATE", {{"alertname", "Hot"}, {"site", "far"}});
  const int64_t second = Host::TimeOf(1) / 1000;
  host.db.Write(foreign, {{Host::TimeOf(1) + 1, static_cast<double>(second)}});
  host.RunWith(1, 0, 1);
  host.Kill();
  host.RunWith(1, 2, 3);
  EXPECT_THAT(host.news, ElementsAre("fired 0"));
  EXPECT_EQ(host.Stored(foreign).size(), 1U);
}

TEST(AlertTest, IsRestoredThoughLateSamplesHaveChangedThePast) {
  Host host({Alerting("absent(m)")});
  host.RunAt(0);
  host.Kill();
  host.Put(0, 1);
  host.RunAt(1);
  EXPECT_THAT(host.news, ElementsAre("fired 0", "fired 0 resolved 1"));
}

TEST(RuleGroupTest, RulesSeeEarlierOnesAndEndTheirSeries) {
  Host host({Recording("a", "m > 0"), Recording("b", "a @ end() * 2")});
  host.RunWith(3, 0, 1);
  host.RunWith(0, 2, 3);
  EXPECT_THAT(host.Stored(Key("b")), ElementsAre(Pair(0, 6), Pair(1, 6), Pair(2, -1)));
}

TEST(RuleGroupTest, ARuleThatFailsWritesNothing) {
  const std::string two = R"(label_replace(m, "a", "b", "", "") or m)";
  RuleConfig twins = Recording("twins", two), alert_twins = Alerting(two);
  twins.labels = alert_twins.labels = {{"a", "c"}};
  Host host({Recording("many", two), Alerting(two), Recording("range", "m[1m]"), alert_twins});
  host.config.limit = 1;
  host.RunWith(1, 0, 0);
  EXPECT_EQ(host.State(0).status.message(), "exceeded limit of 1 with 2 series");
  EXPECT_EQ(host.State(1).status.message(), "exceeded limit of 1 with 2 alerts");
  EXPECT_TRUE(Fails(host.State(2).status, StatusCode::kInvalidArgument, "not a vector"));
  EXPECT_TRUE(Fails(host.State(3).status, StatusCode::kInvalidArgument, "same labelset"));
  host.config = {.interval_ms = kInterval, .rules = {twins}};
  host.Reload();
  host.RunAt(1);
  EXPECT_TRUE(Fails(host.State().status, StatusCode::kInvalidArgument, "same labelset"));
  EXPECT_EQ(host.db.ReadAll().size(), 1U);
  EXPECT_THAT(host.sent, IsEmpty());
}

TEST(RuleGroupTest, AReloadKeepsAlertsAndEndsTheSeriesOfRemovedRules) {
  Host host({Recording("gone", "m"), Alerting("m > 0", 2), Recording("stays", "m")});
  host.RunWith(1, 0, 1);
  host.config.rules = {Recording("stays", "m"), Alerting("m >= 1", 2)};
  host.Reload();
  host.RunWith(1, 2, 2);
  EXPECT_THAT(host.news, ElementsAre("fired 2"));
  EXPECT_THAT(host.Stored(Key("gone")), ElementsAre(Pair(0, 1), Pair(1, 1), Pair(2, -1)));

  host.db.clock.Advance(kInterval);
  host.runner->Replace(nullptr);
  EXPECT_EQ(host.runner->Run(), Host::TimeOf(5));
  host.Put(4, 9, "stays");
  host.RunAt(5);
  EXPECT_EQ(host.runner->Run(), std::nullopt);
  EXPECT_THAT(host.Stored(AlertsKey("firing")), ElementsAre(Pair(2, 1), Pair(3, -1)));
  EXPECT_FALSE(host.Stored(Key("stays")).contains(3));
}

TEST(RuleGroupTest, FillsTheGapOfAnOutageAgainOnceLateSamplesHaveCome) {
  Host host({Recording("copy", "m")});
  host.options.warm_up_ms = kInterval;
  host.RunWith(0, 0, 0);
  host.Kill();
  host.Put(1, 1);
  host.RunAt(3);
  EXPECT_THAT(host.Stored(Key("copy")),
              ElementsAre(Pair(0, 0), Pair(1, 1), Pair(2, 1), Pair(3, 1)));
  host.Put(2, 2);
  host.Put(3, 3);
  host.RunWith(4, 4, 4);
  EXPECT_THAT(host.Stored(Key("copy")),
              ElementsAre(Pair(0, 0), Pair(1, 1), Pair(2, 2), Pair(3, 3), Pair(4, 4)));
}

TEST(RuleGroupTest, DoesNotRepeatARuleThatReadsItsOwnOutput) {
  Host host({Recording("total", "(sum(total) or vector(0)) + 1")});
  host.RunWith(0, 0, 1);
  host.Kill();
  host.RunWith(0, 3, 4);
  EXPECT_THAT(host.Stored(Key("total")),
              ElementsAre(Pair(0, 1), Pair(1, 2), Pair(3, 3), Pair(4, 4)));
}

TEST(RuleGroupTest, SkipsAndCountsTheEvaluationsThatItIsTooLateFor) {
  Host host({Recording("one", "1")});
  host.RunAt(0);
  host.RunAt(3);
  EXPECT_THAT(host.Stored(Key("one")), ElementsAre(Pair(0, 1), Pair(3, 1)));
  EXPECT_EQ(host.counters.missed_iterations, 2U);
}

TEST(RuleGroupTest, RecordsHistograms) {
  Host host({Recording("double", "h * 2"), Recording("count", "histogram_count(double)")});
  const HistogramLayout layout{.positive = {1}};
  const uint64_t counts[] = {3, 0, 3};
  const std::string key = Key("h");
  storage::WriteBatch batch;
  batch.AddHistogram(Host::TimeOf(0), {&layout, counts, 4.5});
  batch.EndHistogramRun(key);
  Must(host.db->Write(batch));
  host.RunAt(0);
  EXPECT_EQ(host.db.Read("count"), (Points{{Host::TimeOf(0), 6}}));
}

TEST(AlertQueueTest, KeepsTheLatestNewsOfEachAlertAndDropsTheOldest) {
  server::AlertQueue queue;
  const auto add = [&](const std::string& identity, const std::string& json) {
    queue.Add(std::make_shared<const server::EncodedAlert>(server::EncodedAlert{identity, json}));
  };
  add("a", "a1");
  add("b", "b1");
  const auto failed = queue.TakeBatch();
  add("b", "b2");
  add("c", "c1");
  add("b", "b3");
  queue.PutBack(failed);
  std::string order;
  for (const auto& alert : queue.TakeBatch()) order += alert->json;
  EXPECT_EQ(order, "a1b3c1");

  for (size_t i = 0; i < server::AlertQueue::kMaxAlerts + 2; ++i) add(std::to_string(i), "");
  EXPECT_EQ(queue.dropped(), 2U);
  const auto batch = queue.TakeBatch();
  EXPECT_EQ(batch.size(), server::AlertQueue::kMaxBatch);
  EXPECT_EQ(batch[0]->identity, "2");
}

}  // namespace
}  // namespace silverback::test::rules
