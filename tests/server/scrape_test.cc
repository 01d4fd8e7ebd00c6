// Scrapes with a fake clock and a fake HTTP client, and looks at what is written.
#include <random>
#include <set>

#include "silverback/server/scrape/scheduler.h"
#include "tests/support/checks.h"
#include "tests/support/scraped_pages.h"
#include "tests/support/seeds.h"
#include "tests/support/test_database.h"

namespace silverback::server::scrape {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::IsSupersetOf;

class ScrapeTest : public testing::Test, public HttpClient, public Assignment, public Clock {
 protected:
  using Lines = std::vector<std::string>;
  static constexpr int64_t kInterval = 10'000;

  ScrapeTest() {
    job_.job_name = "j";
    job_.scrape_interval_ms = kInterval;
  }

  int64_t NowMs() const override { return now_; }
  int64_t SteadyMs() const override { return now_; }
  bool IsAssignedHere(std::string_view /*name*/) const override { return is_assigned_; }
  Id Schedule(int64_t delay_ms, std::function<void()> task) override {
    tasks_.emplace(std::pair(now_ + delay_ms, ++last_id_), std::move(task));
    return last_id_;
  }
  void Cancel(Id id) override {
    std::erase_if(tasks_, [id](const auto& task) { return task.first.second == id; });
  }
  Id Start(Request request, Callbacks callbacks) override {
    requests_.push_back(std::move(request));
    return Schedule(answer_ms_, [this, callbacks = std::move(callbacks)] {
      Status status = callbacks.on_head(head_);
      for (size_t at = 0; status.ok() && at < page_.size(); at += 1000)
        status = callbacks.on_body(std::string_view(page_).substr(at, 1000));
      status.Update(transfer_);
      callbacks.on_done(status);
    });
  }

  void SetTargets(std::vector<std::string> addresses, LabelSet labels = {}) {
    const TargetGroup group{std::move(addresses), std::move(labels)};
    scheduler_.SetPool(job_.job_name,
                       ResolveTargets(std::make_shared<ScrapeConfig>(job_), {&group, 1}));
  }

  void RunFor(int64_t ms) {
    const int64_t end = now_ + ms;
    while (!tasks_.empty() && tasks_.begin()->first.first <= end) {
      const auto task = tasks_.extract(tasks_.begin());
      now_ = std::max(now_, task.key().first);
      task.mapped()();
    }
    now_ = end;
  }

  // Returns what one interval writes, but for the series that start with `scrape_`.
  Lines Scrape(std::string page) {
    page_ = std::move(page);
    written_.clear();
    RunFor(kInterval);
    return written_;
  }

  Status Write(ParsedRequest& parsed) {
    SB_RETURN_IF_ERROR(write_status_);
    const storage::WriteBatch& batch = parsed.batch;
    for (const storage::WriteBatch::Run& run : batch.runs) {
      LabelSet labels = LabelSet::FromKey(run.key);
      std::string line(labels.Get("__name__"));
      const double value = batch.samples.values[run.begin];
      if (line == "up") times_.push_back(batch.samples.times[run.begin]);
      if (line.starts_with("scrape_")) {
        reports_[line] = value;
        continue;
      }
      labels.Remove("__name__");
      if (labels.Get("job") == "j" && labels.Get("instance") == "t:1")
        labels.RemoveIf(
            [](const auto& one) { return one.name == "job" || one.name == "instance"; });
      for (const auto& [name, text] : labels) line += fmt::format(",{}={}", name, text);
      written_.push_back(line + (run.has_histograms     ? " histogram"
                                 : IsStaleMarker(value) ? " stale"
                                                        : fmt::format(" {}", value)));
    }
    exemplar_count_ += parsed.exemplars.exemplars.size();
    metadata_.insert(metadata_.end(), parsed.metadata.begin(), parsed.metadata.end());
    return OkStatus();
  }

  std::string LastError() const {
    return std::string(MessageOf(scheduler_.Snapshot().at(0).active.at(0).status.error));
  }

  ScrapeConfig job_;
  Head head_{200, "text/plain"};
  std::string page_;
  int64_t answer_ms_ = 0;
  Status transfer_;
  Status write_status_;
  bool is_assigned_ = true;
  int64_t now_ = test::kEpoch;

  std::vector<Request> requests_;
  Lines written_;
  std::vector<int64_t> times_;  // Those of `up`.
  std::map<std::string, double> reports_;
  size_t exemplar_count_ = 0;
  MetadataList metadata_;

  ScrapeEnv env_{/*memory_limit=*/4 << 20, std::bind_front(&ScrapeTest::Write, this)};
  Id last_id_ = 0;
  std::map<std::pair<int64_t, Id>, std::function<void()>> tasks_;
  Scheduler scheduler_{env_, *this, [this](auto task) { Schedule(0, std::move(task)); }, *this,
                       *this};
};

TEST_F(ScrapeTest, MarksWhatIsMissingAndStoresNothingOfAFailedScrape) {
  SetTargets({"t:1"});
  EXPECT_THAT(Scrape("a 1\nb 2\nc 3 5\n"), ElementsAre("a 1", "b 2", "c 3", "up 1"));
  EXPECT_EQ(reports_["scrape_series_added"], 3);
  EXPECT_THAT(Scrape("a 2\nab 1\n"), ElementsAre("b stale", "a 2", "ab 1", "up 1"));
  EXPECT_THAT(Scrape("a 3\nnew 1\nab oops\n"), ElementsAre("a stale", "ab stale", "up 0"));
  EXPECT_EQ(LastError(), "line 3: 'oops' is not a number");
  transfer_ = absl::DeadlineExceededError("too slow");
  EXPECT_THAT(Scrape("a 4\n"), ElementsAre("up 0"));
  EXPECT_EQ(reports_["scrape_samples_scraped"], 0);
  transfer_ = OkStatus();
  EXPECT_THAT(Scrape("a {x=\"1\"} 5\na 5\n"), ElementsAre("a,x=1 5", "a 5", "up 1"));
  EXPECT_EQ(reports_["scrape_series_added"], 1);
  head_.content_type = "";
  EXPECT_THAT(Scrape(""), ElementsAre("a,x=1 stale", "a stale", "up 1"));
  EXPECT_THAT(Scrape("a 1"), ElementsAre("up 0"));
  EXPECT_THAT(LastError(), HasSubstr("no Content-Type"));
  job_.fallback_scrape_protocol = ScrapeProtocol::kPrometheusText004;
  job_.track_timestamps_staleness = true;
  SetTargets({"t:1"});
  EXPECT_THAT(Scrape("c 1 5"), ElementsAre("c 1", "up 1"));
  head_.status = 500;
  EXPECT_THAT(Scrape("c 1 5"), ElementsAre("c stale", "up 0"));
  EXPECT_THAT(scheduler_.counters().failures, ElementsAre(1, 1, 2, 0, 0, 0));
}

TEST_F(ScrapeTest, TheFirstOfTwoLinesForASeriesWins) {
  SetTargets({"t:1"});
  EXPECT_THAT(Scrape("a 1\na 2\na{} 3\n"), ElementsAre("a 1", "up 1"));
  EXPECT_THAT(Scrape("a{} 4\na 5\n"), ElementsAre("a 4", "up 1"));
  EXPECT_THAT(Scrape("a 6\n"), ElementsAre("a 6", "up 1"));
  EXPECT_THAT(Scrape("b 1 5\nb 2 6\n"), ElementsAre("a stale", "b 1", "b 2", "up 1"));
  EXPECT_EQ(scheduler_.counters().duplicate_samples, 3);
}

TEST_F(ScrapeTest, FollowsAModelThroughRandomPagesAndFaults) {
  SetTargets({"t:1"});
  std::set<std::string> unmarked;
  for (int seed = 0; seed < test::SeedCount(300); ++seed) {
    std::mt19937_64 random(seed);
    Lines names;
    for (int i = 0; i < 8; ++i) {
      if (random() % 8 > 0) names.push_back("m" + std::string(i, 'x'));
    }
    if (random() % 4 == 0) std::ranges::shuffle(names, random);
    std::string page;
    for (const std::string& name : names) page += name + (random() % 9 == 0 ? "{} 1\n" : " 1\n");
    const bool fails = random() % 6 == 0;
    if (fails) names.clear();
    write_status_ = random() % 6 == 0 ? absl::UnavailableError("full") : OkStatus();
    const Lines written = Scrape(fails ? page + "!" : page);

    Lines expected = {fails ? "up 0" : "up 1"};
    for (const std::string& name : names) {
      expected.push_back(name + " 1");
      unmarked.erase(name);
    }
    if (write_status_.ok()) {
      for (const std::string& name : std::exchange(unmarked, {}))
        expected.push_back(name + " stale");
      ASSERT_THAT(written, testing::UnorderedElementsAreArray(expected)) << "seed " << seed;
    }
    unmarked.insert(names.begin(), names.end());
  }
}

TEST_F(ScrapeTest, JoinsLabelsAsHonorLabelsSays) {
  constexpr const char* kPage = R"(a{job="x",exported_job="y",instance=""} 1)";
  SetTargets({"t:1"});
  EXPECT_THAT(Scrape(kPage), Contains("a,exported_exported_job=x,exported_job=y 1"));
  job_.honor_labels = true;
  SetTargets({"t:1"});
  EXPECT_THAT(Scrape(kPage), ElementsAre("a,exported_exported_job=x,exported_job=y stale",
                                         "a,exported_job=y,job=x 1", "up 1"));
}

TEST_F(ScrapeTest, LimitsApplyAfterRelabelling) {
  job_.metric_relabel_configs = {{.action = RelabelAction::kDrop,
                                  .source_labels = {"__name__"},
                                  .regex = test::Must(RelabelRegex::Compile("d.*"))}};
  job_.limits = {.body_size_limit = 100,
                 .sample_limit = 2,
                 .label_limit = 4,
                 .label_name_length_limit = 8,
                 .label_value_length_limit = 5};
  job_.metric_name_validation_scheme = NameValidation::kLegacy;
  job_.extra_scrape_metrics = true;
  SetTargets({"t:1"});
  EXPECT_THAT(Scrape("a 1\ndropped 1\nb 1\n"), ElementsAre("a 1", "b 1", "up 1"));
  EXPECT_THAT(Scrape("a 1\nb 1\nc 1\nd 1\ne 1\n"), ElementsAre("a stale", "b stale", "up 0"));
  EXPECT_EQ(LastError(), "the page has 4 samples, and sample_limit is 2");
  EXPECT_EQ(reports_["scrape_samples_scraped"], 5);
  EXPECT_EQ(reports_["scrape_samples_post_metric_relabeling"], 4);
  const std::pair<std::string, std::string> cases[] = {
      {R"(a{b="1",c="1"} 1)", "5 labels, and label_limit is 4"},
      {R"(a{too_long_="1"} 1)", "label_name_length_limit is 8"},
      {R"(a{b="123456"} 1)", "label_value_length_limit is 5"},
      {R"({"a.b"} 1)", "does not allow the name 'a.b'"},
      {"a{b=\"\xff\"} 1", "not UTF-8"},
      {std::string(101, '\n'), "over 100 bytes, which is body_size_limit"}};
  for (const auto& [page, error] : cases) {
    EXPECT_THAT(Scrape(page), ElementsAre("up 0"));
    EXPECT_THAT(LastError(), HasSubstr(error));
  }
  EXPECT_EQ(reports_["scrape_body_size_bytes"], -1);

  job_.limits.target_limit = 1;
  SetTargets({"t:1", "t:2"});
  requests_.clear();
  EXPECT_THAT(Scrape("a 1"), IsSupersetOf({"up 0", "up,instance=t:2,job=j 0"}));
  EXPECT_THAT(requests_, IsEmpty());
}

TEST_F(ScrapeTest, AHugePageFailsAndLeavesNoMemoryBehind) {
  SetTargets({"t:1"});
  std::string page;
  for (int i = 0; i < 5000; ++i) page += fmt::format("m{} 1\n", i);
  EXPECT_THAT(Scrape(page), ElementsAre("up 0"));
  EXPECT_THAT(LastError(), HasSubstr("over 524288 bytes of memory"));
  EXPECT_THAT(Scrape(std::string(600'000, '\n')), ElementsAre("up 0"));
  EXPECT_THAT(LastError(), HasSubstr("the default of body_size_limit"));
  ASSERT_TRUE(env_.memory.Take(env_.memory.limit() - 1000));
  // Once a target has its memory, it does not matter that others take the rest.
  EXPECT_THAT(Scrape("a 1\n"), Contains("up 1"));
  while (env_.memory.Take(1)) {
  }
  EXPECT_THAT(Scrape("a 2\n"), Contains("up 1"));
  EXPECT_THAT(Scrape("a 3\nb 1\n"), ElementsAre("a stale", "up 0"));
  EXPECT_THAT(LastError(), HasSubstr("other targets hold the memory"));
}

TEST_F(ScrapeTest, SendsExemplarsAndMetadataOnlyWhenTheyChange) {
  head_.content_type = "Application/OpenMetrics-Text; version=1.0.0";
  SetTargets({"t:1"});
  for (const char* id : {"1", "1", "2"})
    Scrape(fmt::format("# HELP a Text.\na 1 # {{id=\"{}\"}} 1\n# EOF\n", id));
  EXPECT_EQ(exemplar_count_, 2);
  EXPECT_EQ(metadata_, MetadataList({{"a", {"unknown", "Text.", ""}}}));

  // A series that comes in another format is the same series.
  head_.content_type = "application/vnd.google.protobuf";
  job_.scrape_native_histograms = true;
  SetTargets({"t:1"});
  const std::string page = test::ProtobufFamily("a", 1, "") + test::ProtobufHistogram();
  EXPECT_THAT(Scrape(page), ElementsAre("a 0", "h histogram", "up 1"));
  job_.native_histogram_bucket_limit = 1;
  SetTargets({"t:1"});
  EXPECT_THAT(Scrape(page), ElementsAre("a stale", "h stale", "up 0"));
  EXPECT_THAT(LastError(), HasSubstr("native_histogram_bucket_limit is 1"));
}

TEST_F(ScrapeTest, ARemovedTargetIsMarkedAtItsFirstMissedScrape) {
  SetTargets({"t:1"});
  Scrape("a 1");
  SetTargets({});
  EXPECT_THAT(Scrape("a 1"), IsEmpty());
  SetTargets({"t:1"});
  EXPECT_THAT(Scrape("a 2"), ElementsAre("a 2", "up 1"));
  // Another address with the same labels goes on with the series, and with the cache.
  SetTargets({"u:1"}, {{"instance", "t:1"}});
  EXPECT_THAT(Scrape("a 3"), ElementsAre("a 3", "up 1"));
  EXPECT_EQ(reports_["scrape_series_added"], 0);
  const int64_t last_scrape = times_.back();
  scheduler_.RemovePool("j");
  written_.clear();
  RunFor(3 * kInterval);
  EXPECT_THAT(written_, ElementsAre("a stale", "up stale"));
  EXPECT_EQ(times_.back(), last_scrape + kInterval);
  EXPECT_THAT(tasks_, IsEmpty());
}

TEST_F(ScrapeTest, NeitherMovingNorStoppingMarksAnything) {
  SetTargets({"t:1"});
  Scrape("a 1");
  is_assigned_ = false;
  EXPECT_THAT(Scrape("a 1"), IsEmpty());
  is_assigned_ = true;
  EXPECT_THAT(Scrape("b 1"), ElementsAre("b 1", "up 1"));
  SetTargets({});
  scheduler_.Stop();
  for (int i = 0; i < 3; ++i) EXPECT_THAT(Scrape(""), IsEmpty());
}

TEST_F(ScrapeTest, SpreadsTargetsAndCountsLateness) {
  Lines addresses;
  for (int i = 0; i < 100; ++i) addresses.push_back(fmt::format("t:{}", i));
  SetTargets(addresses);
  RunFor(kInterval);
  std::map<int64_t, int> by_fifth;
  for (const int64_t time : times_) ++by_fifth[time % kInterval * 5 / kInterval];
  EXPECT_THAT(by_fifth, testing::AllOf(testing::SizeIs(5),
                                       testing::Each(testing::Pair(testing::_, testing::Gt(8)))));

  SetTargets({"t:1"});
  RunFor(3 * kInterval);
  Scrape("");
  const int64_t last = times_.back();
  times_.clear();
  now_ = last + kInterval + 2;
  RunFor(0);
  now_ = last + 4 * kInterval + 50;
  RunFor(kInterval);
  EXPECT_THAT(times_,
              ElementsAre(last + kInterval, last + 4 * kInterval + 50, last + 5 * kInterval));
  EXPECT_EQ(scheduler_.counters().missed_scrapes, 2);
  EXPECT_EQ(scheduler_.counters().lateness_ms, 50);

  // A scrape that overruns its interval delays the next, and skips none.
  times_.clear();
  answer_ms_ = kInterval + 10;
  RunFor(3 * kInterval);
  EXPECT_THAT(times_, ElementsAre(last + 6 * kInterval, last + 7 * kInterval + 10));
}

TEST_F(ScrapeTest, BuildsTheRequestFromTheLabels) {
  job_.params = {{"m", {"a b", "c"}}};
  job_.relabel_configs = {{.action = RelabelAction::kDrop,
                           .source_labels = {"__address__"},
                           .regex = test::Must(RelabelRegex::Compile("d.*"))}};
  job_.limits.keep_dropped_targets = 1;
  SetTargets({"t:1", "t:1", "d:1", "d:2", "http://t:2"},
             {{"__metrics_path__", "p?q"}, {"__param_x", "&"}, {"__scrape_timeout__", "1500ms"}});
  Scrape("");
  ASSERT_EQ(requests_.size(), 1);
  EXPECT_EQ(requests_[0].url, "http://t:1/p%3Fq?m=a+b&m=c&x=%26");
  EXPECT_THAT(
      requests_[0].headers,
      ElementsAre("Accept: application/openmetrics-text;version=1.0.0;escaping=allow-utf-8;q=0.6,"
                  "application/openmetrics-text;version=0.0.1;q=0.5,"
                  "text/plain;version=1.0.0;escaping=allow-utf-8;q=0.4,"
                  "text/plain;version=0.0.4;q=0.3,*/*;q=0.2",
                  "X-Prometheus-Scrape-Timeout-Seconds: 1.5"));
  const auto resolved = scheduler_.Snapshot().at(0).resolved;
  EXPECT_EQ(resolved->dropped.size(), 1);
  EXPECT_EQ(resolved->dropped_count, 2);
  EXPECT_TRUE(
      test::Fails(resolved->first_error, StatusCode::kInvalidArgument, "not a host and a port"));
}

}  // namespace
}  // namespace silverback::server::scrape
