// Tests what nodes send each other: samples, excerpts of series, and files.
#include <filesystem>
#include <numeric>
#include <random>

#include "silverback/query/promql/engine.h"
#include "silverback/query/range_read.h"
#include "silverback/query/scan/series_reader.h"
#include "silverback/server/cluster/broker.h"
#include "silverback/server/cluster/read/ask_handler.h"
#include "silverback/server/cluster/read/selection.h"
#include "silverback/server/cluster/replication/sample_packing.h"
#include "silverback/server/cluster/replication/transfer.h"
#include "tests/support/policies.h"
#include "tests/support/temp_folder.h"
#include "tests/support/test_database.h"

namespace silverback::server::cluster {
namespace {

using test::Fails;
using test::kEpoch;
using test::Must;
using Rows = std::vector<std::tuple<std::string, int64_t, uint64_t>>;

void AppendRows(std::string_view key, SampleSpan samples, Rows& rows) {
  for (size_t i = 0; i < samples.size(); ++i)
    rows.emplace_back(key.substr(0, 100), samples.times[i], ToBits(samples.values[i]));
}

void AppendMixedRows(std::string_view key, const MixedSpan& samples, Rows& rows) {
  test::Points points;
  test::AppendPoints(samples, points);
  for (const auto& [time, value] : points)
    rows.emplace_back(key.substr(0, 100), time, ToBits(value));
}

void AppendRuns(const storage::WriteBatch& batch, Rows& rows) {
  for (const auto& run : batch.runs) {
    HistogramSamples histograms;
    for (size_t i = run.begin; run.has_histograms && i < run.end; ++i)
      histograms.Add(batch.samples.times[i], batch.HistogramAt(i));
    const SampleSpan floats = batch.samples.span().Slice(run.begin, run.end);
    AppendMixedRows(run.key, {run.has_histograms ? SampleSpan() : floats, histograms.span()}, rows);
  }
}

std::vector<wire::Change> PackAll(const storage::WriteBatch& batch) {
  std::vector<uint32_t> picked(batch.runs.size());
  std::iota(picked.begin(), picked.end(), 0);
  return Must(PackSamples(batch, picked));
}

TEST(SamplePacking, KeepsEveryBitAndTheOrderInPiecesThatFit) {
  for (const bool is_mixed : {false, true}) {
    std::mt19937_64 random(1);
    storage::WriteBatch batch;
    std::vector<std::string> keys = {test::Key("a"), test::Key("b"),
                                     test::Key(std::string(60'000, 'c'))};
    for (const size_t count :
         {1, 30'000, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 20'000}) {
      test::Points points;
      for (size_t i = 0; i < count; ++i) {
        const bool is_histogram = is_mixed && (count + i) / 2 % 4 == 1;
        points.emplace_back(
            static_cast<int64_t>(random()),
            is_histogram ? test::HistogramTokens::Numbered(random()) : FromBits(random()));
      }
      test::AddRuns(batch, keys[count > 2 ? 0 : random() % keys.size()], points);
    }
    Rows sent;
    AppendRuns(batch, sent);

    Rows received;
    Bytes buffer;
    std::vector<wire::Change> pieces = PackAll(batch);
    for (wire::Change& piece : pieces) {
      // A node of release 1 must find no field that it knows in a piece with histograms.
      EXPECT_EQ(piece.has_samples(), !is_mixed);
      EXPECT_LT(piece.ByteSizeLong(), kMaxEntryBytes / 2);
      Must(UnpackSamples(piece, buffer, batch));
      AppendRuns(batch, received);
      (is_mixed ? piece.mutable_mixed_samples() : piece.mutable_samples())->erase(0, 1);
      EXPECT_TRUE(absl::IsDataLoss(UnpackSamples(piece, buffer, batch)));
    }
    EXPECT_GT(pieces.size(), 3);
    EXPECT_TRUE(received == sent);
  }
}

TEST(SamplePacking, FitsTheLargestHistogramIntoAnEntryThatIsNearlyFull) {
  std::mt19937_64 random(1);
  test::SparseHistogram largest{.scale = {.schema = kCustomSchema, .has_float_counts = true}};
  for (int32_t i = 0; i < static_cast<int32_t>(kMaxHistogramBuckets); ++i) {
    largest.scale.custom_bounds.push_back(FromBits(random() >> 2));
    largest.positive[i] = random() >> random() % 50;
  }
  std::ranges::sort(largest.scale.custom_bounds);
  Histograms column;
  largest.AddTo(column, 0.1);
  storage::WriteBatch batch;
  const std::string key = test::Key("a");
  for (int64_t time = 0; time < 28'000; ++time) batch.samples.Add(time, FromBits(random()));
  batch.EndRun(key);
  batch.AddHistogram(1, column[0]);
  batch.EndHistogramRun(key);

  const std::vector<wire::Change> pieces = PackAll(batch);
  ASSERT_EQ(pieces.size(), 1);
  Bytes buffer;
  Must(UnpackSamples(pieces[0], buffer, batch));
  EXPECT_TRUE(batch.HistogramAt(28'000) == column[0]);
  // There must be room for the longest key too, even if nothing can be compressed.
  EXPECT_LT(buffer.size() + storage::kMaxKeySize, kMaxEntryBytes);
}

// Reads a database of one shard as another node would, through requests and excerpts.
class RemoteSource final : public storage::SeriesSource {
 public:
  explicit RemoteSource(storage::Database& database, uint64_t memory = UINT64_MAX)
      : database_(database), memory_(memory) {}

  uint32_t shard_count() const override { return 1; }
  std::vector<std::string> WarningsFor(const storage::Selector&, TimeRange) const override {
    return {};
  }

  StatusOr<storage::SeriesPage> SelectInShard(uint32_t,
                                              const storage::SeriesSearch& search) const override {
    wire::AskRequest request;
    wire::AskRequest::Select& select = *request.mutable_select() = ToWire(search);
    if (is_release_1) {
      select.clear_keys_range();
      select.clear_after();
      select.clear_page_bytes();
    }
    const wire::AskResponse response = Ask(request);
    storage::SeriesPage page = Must(PageOf(response, search, query::Budget::Unlimited(), 1));
    std::vector<std::string> keys;
    for (auto& [locator, key] : page.series) {
      locator = storage::SelectionIndex{0, static_cast<uint32_t>(keys.size())};
      keys.push_back(key);
    }
    selection_.emplace(std::move(keys), page_memory_);
    if (!response.excerpt().empty())
      Must(selection_->AddFirstPage(response.excerpt(), {search.range}));
    return page;
  }

  void SetFetchOrder(std::span<const storage::SeriesRef> series) const override {
    std::vector<uint32_t> order;
    for (const auto& [locator, key] : series)
      order.push_back(std::get<storage::SelectionIndex>(locator).index);
    selection_->SetFetchOrder(order);
  }

  StatusOr<storage::SeriesSnapshot> Fetch(const storage::SeriesLocator& series,
                                          storage::FetchHints hints) const override {
    return selection_->Fetch(std::get<storage::SelectionIndex>(series).index, hints,
                             [&](wire::AskRequest::Fetch fetch) -> StatusOr<std::string> {
                               wire::AskRequest request;
                               *request.mutable_fetch() = std::move(fetch);
                               return Ask(request).excerpt();
                             });
  }

  bool is_release_1 = false;
  mutable size_t calls = 0;
  mutable size_t bytes = 0;

 private:
  wire::AskResponse Ask(wire::AskRequest request) const {
    if (!is_release_1) request.set_rollup_version(storage::kRollupFileFormat.version);
    wire::AskResponse response =
        Must(HandleAsk(database_, {storage::SeriesQuota({}), memory_}, request, NeverInterrupt));
    ++calls;
    bytes += response.excerpt().size();
    if (is_release_1) {
      EXPECT_THAT(response.excerpt(), testing::Not(testing::HasSubstr("SBru\2")));
    }
    return response;
  }

  storage::Database& database_;
  mutable Quota memory_;
  mutable PageMemory page_memory_{memory_, query::Budget::Unlimited()};
  mutable std::optional<RemoteSelection> selection_;
};

// Returns the stream's samples as rows, followed by a row for each warning.
Rows Drain(StatusOr<std::unique_ptr<query::SampleStream>> opened) {
  const std::unique_ptr<query::SampleStream> stream = Must(std::move(opened));
  Rows rows;
  for (query::SeriesSlice chunk; !(chunk = Must(stream->Next())).points.empty();)
    AppendRows(chunk.key, chunk.points, rows);
  for (const std::string& text : stream->annotations.warnings) rows.emplace_back(text, 0, 0);
  return rows;
}

Rows AnswersOf(const storage::SeriesSource& source, uint64_t seed, int64_t now) {
  std::minstd_rand random(seed);
  const auto pick = [&](const auto& choices) { return choices[random() % std::size(choices)]; };
  constexpr int64_t kSteps[] = {kMinuteMs, 5 * kMinuteMs, 7 * kMinuteMs, kHourMs, 3 * kHourMs};
  const query::Resolution resolutions[] = {std::nullopt,  std::nullopt,  0,
                                           5 * kMinuteMs, 7 * kMinuteMs, 2 * kHourMs};
  const char* const functions[] = {"increase(c[%])",
                                   "max_over_time(c[%])",
                                   "c",
                                   "irate(c[%])",
                                   "histogram_count(increase(h[%]))",
                                   "histogram_sum(h)"};
  const int64_t step = pick(kSteps);
  const int64_t last = now - static_cast<int64_t>(random() % (20 * kHourMs));
  const TimeRange range{(last - static_cast<int64_t>(random() % (6 * kHourMs))) / step * step,
                        last};
  const query::Downsampling downsampling{step, static_cast<query::Aggregation>(random() % 9),
                                         pick(resolutions)};

  Rows rows;
  for (const Rows& more :
       {Drain(query::RunRangeRead(source, {{}, range, std::nullopt, std::nullopt})),
        Drain(query::RunRangeRead(source, {{}, range, downsampling, std::nullopt})),
        Drain(query::ReadLastSamples(source, {}, range))}) {
    rows.insert(rows.end(), more.begin(), more.end());
  }
  query::SeriesReader reader(source);
  for (const auto& [locator, key] : Must(source.Select({}))) {
    Must(reader.OpenRaw(locator, range));
    for (MixedSpan more; !(more = Must(reader.NextMixed())).empty();)
      AppendMixedRows(key, more, rows);
    Must(reader.Open(locator, {range, storage::FetchHints::Scope::kLastSample}));
    AppendMixedRows(key, Must(reader.LastMixed(range)), rows);
  }
  std::string expression = pick(functions);
  if (const size_t at = expression.find('%'); at != std::string::npos)
    expression.replace(at, 1, fmt::format("{}ms", pick(kSteps)));
  const auto result = Must(query::promql::Execute(
      {source}, {expression, range, step, 5 * kMinuteMs, downsampling.resolution}));
  for (const auto& [key, samples, histograms] : result.series)
    AppendRows(key, samples.span(), rows);
  for (const std::string& text : result.annotations.warnings) rows.emplace_back(text, 0, 0);
  return rows;
}

TEST(Excerpt, AnswersAsTheSeriesDo) {
  size_t compared = 0;
  for (uint64_t seed = 1; seed <= 4; ++seed) {
    std::minstd_rand random(seed);
    test::TestDatabase db;
    db.options.shard_count = 1;
    db.options.policies = {
        test::Keep(3 * kHourMs, {{5 * kMinuteMs, 9 * kHourMs}, {kHourMs, test::kForever}})};
    if (seed == 2) db.options.memory = test::TightMemory();
    if (seed == 3)
      db.options.policies[0] =
          test::WithLoss(db.options.policies[0], kHourMs, codecs::ValueCodecId::kModelar,
                         codecs::ErrorBound::Relative(0.01));
    if (seed == 4) db.options.policies.clear();
    for (int minute = 1; minute <= 20 * 60; ++minute) {
      db.clock.Advance(kMinuteMs);
      const int64_t now = db.clock.NowMs();
      const int64_t earlier = now - static_cast<int64_t>(random() % (10 * kHourMs));
      const std::string n = std::to_string(random() % 4);
      // Each series is away for some hours. A late sample may be refused.
      if ((minute / 130 + n[0]) % 3 != 0) {
        db.TryWrite(test::Key("c", {{"n", n}}),
                    {{random() % 10 == 0 ? earlier : now,
                      random() % 20 == 0 ? query::kAbsent : static_cast<double>(random() % 900)}})
            .IgnoreError();
      }
      if (minute % 3 == 0) {
        const double value = random() % 8 == 0 ? 1 : test::HistogramTokens::Numbered(minute);
        db.TryWrite(test::Key("h", {{"n", n}}), {{random() % 10 == 0 ? earlier : now, value}})
            .IgnoreError();
      }
      if (random() % 90 == 0)
        Must(db->Delete({storage::Matcher::Equal("n", n)}, {earlier, earlier + 40 * kMinuteMs}));
      if (random() % 100 == 0) Must(random() % 3 == 0 ? db->Compact() : db->Close());
      if (minute % 8 != 0) continue;
      db.EnforceMemoryLimit();
      const Rows expected = AnswersOf(*db, seed * 10'000 + minute, now);
      ASSERT_EQ(AnswersOf(RemoteSource(*db), seed * 10'000 + minute, now), expected)
          << seed << " " << minute;
      compared += expected.size();
    }
  }
  EXPECT_GT(compared, 10'000);
}

TEST(Excerpt, HasNoStaleMarkersInItsRollupsForRelease1) {
  test::TestDatabase db;
  db.options.shard_count = 1;
  db.options.policies = {test::Keep(kHourMs, {{5 * kMinuteMs}})};
  const int64_t end = kEpoch - 10 * kMinuteMs;
  db.Write(test::Key("c"), {{end - kMinuteMs, 7}, {end, query::kAbsent}, {kEpoch, 8}});
  Must(db->Compact());
  // This leaves a bucket with only a marker, in place of one with a sample.
  db.Write(test::Key("c"), {{kEpoch, query::kAbsent}});
  db.clock.Advance(test::kDayMs);
  Must(db->Compact());
  const auto values_of = [&](const char* expression, bool is_release_1) {
    RemoteSource remote(*db);
    remote.is_release_1 = is_release_1;
    const auto result =
        Must(query::promql::Execute({remote}, {expression, {end, kEpoch}, 5 * kMinuteMs}));
    return result.series.empty() ? std::vector<double>() : result.series[0].samples.values;
  };
  EXPECT_THAT(values_of("c", false), testing::IsEmpty());
  EXPECT_THAT(values_of("c", true), testing::ElementsAre(7));
  for (const bool is_release_1 : {false, true})
    EXPECT_THAT(values_of("sum_over_time(c[5m])", is_release_1), testing::ElementsAre(7));
}

TEST(Excerpt, IsRefusedToRelease1IfItsRollupsHaveHistograms) {
  test::TestDatabase db;
  db.options.policies = {test::Keep(kHourMs, {{5 * kMinuteMs}})};
  db.Write(test::Key("h"), {{kEpoch - 2 * kHourMs, test::HistogramTokens::Numbered(1)}});
  Must(db->Compact());
  storage::ExcerptBuilder excerpt([](size_t) { return OkStatus(); }, /*rollup_version=*/1);
  EXPECT_TRUE(test::Fails(excerpt.Add(db->SnapshotSeries(Must(db->Find(test::Key("h"))), {}), {}),
                          StatusCode::kFailedPrecondition, "rollups of histograms"));
}

TEST(Excerpt, ComesInFewPagesAndOnceInWhateverOrderIsExpected) {
  test::TestDatabase db;
  db.options.shard_count = 1;
  std::mt19937_64 random(1);
  for (int series = 0; series < 1500; ++series) {
    test::Points points(150);
    for (int64_t time = kEpoch; auto& point : points) point = {--time, FromBits(random() >> 2)};
    std::ranges::reverse(points);
    db.Write(test::Key("c", {{"a", std::to_string(random())}, {"b", std::to_string(series % 50)}}),
             points);
  }
  const query::RangeRead query{{}, {}, query::Downsampling{kHourMs}, query::Grouping{{"b"}}};
  const RemoteSource remote(*db);
  EXPECT_EQ(Drain(query::RunRangeRead(remote, query)), Drain(query::RunRangeRead(*db, query)));
  EXPECT_THAT(remote.calls, testing::AllOf(testing::Gt(3), testing::Lt(10)));
  EXPECT_LT(remote.bytes, db->Stats().sample_bytes * 11 / 10);
  EXPECT_THAT([&] { Drain(query::RunRangeRead(RemoteSource(*db, 1000), query)); },
              testing::ThrowsMessage<std::runtime_error>(
                  testing::HasSubstr("a series has over 250 bytes")));
}

void WriteManySeries(test::TestDatabase& db) {
  db.options.shard_count = 1;
  for (int series = 0; series < 300; ++series)
    db.Write(test::Key("c", {{"n", std::to_string(series * 7 % 300)}}), {{series % 2, series}});
}

TEST(RemoteSelection, ComesInPagesFromNodesOfEitherRelease) {
  test::TestDatabase db;
  WriteManySeries(db);
  const query::RangeRead query{{}, {1, 1}, std::nullopt, std::nullopt};
  const Rows expected = Drain(query::RunRangeRead(*db, query));
  ASSERT_EQ(expected.size(), 150);
  for (const bool is_release_1 : {false, true}) {
    RemoteSource remote(*db);
    remote.is_release_1 = is_release_1;
    query::Budget budget({.memory_bytes = 10'000}, NeverInterrupt, {});
    EXPECT_EQ(Drain(query::RunRangeRead(remote, query, NeverInterrupt, budget)), expected);
  }
  // Here it is the answering node that has little room.
  EXPECT_EQ(Drain(query::RunRangeRead(RemoteSource(*db, 20'000), query)), expected);
}

TEST(RemoteSelection, OfAStreamBringsNoBlocksWithTheKeys) {
  test::TestDatabase db;
  WriteManySeries(db);
  const RemoteSource remote(*db);
  Must(query::ReadLastSamples(remote, {}, {0, 1}));
  EXPECT_EQ(remote.bytes, 0);
  Must(query::Execution({remote}, NeverInterrupt).Select({}, {0, 1}));
  EXPECT_GT(remote.bytes, 0);
}

TEST(RemoteSelection, CountsAnOversizedResponseOnlyWhileItIsCut) {
  wire::AskResponse response;
  for (int i = 0; i < 1000; ++i) response.add_entries(test::Key("c", {{"n", std::to_string(i)}}));
  const storage::Selector all;
  const Interrupt interrupt = NeverInterrupt;
  Quota shared(10'000);
  query::Budget budget({.memory_bytes = 10'000, .shared_memory = &shared}, interrupt, {});
  const auto reserve = [&](size_t) {
    EXPECT_FALSE(QuotaReservation(shared).GrowTo(8000));
    return OkStatus();
  };
  EXPECT_TRUE(Must(PageOf(response, {all, {}, interrupt, reserve, {}, 500}, budget, 1)).has_more);
  EXPECT_TRUE(shared.Take(shared.limit()));
}

TEST(PageMemory, TellsAQueryThatCannotFitFromOneThatOthersCrowdOut) {
  Quota shared(100);
  query::Budget budget({}, NeverInterrupt, {});
  PageMemory mine(shared, budget);
  PageMemory theirs(shared, budget);
  const auto held = mine.Reserve(60);
  ASSERT_TRUE(held.ok());
  EXPECT_TRUE(Fails(mine.Reserve(60), StatusCode::kResourceExhausted, "--memory-limit"));
  EXPECT_TRUE(budget.TakeMemoryExceeded());
  EXPECT_TRUE(Fails(theirs.Reserve(60), StatusCode::kUnavailable, "--memory-limit"));
  EXPECT_TRUE(budget.TakeMemoryExceeded());
  EXPECT_TRUE(mine.Reserve(40).ok());
  EXPECT_TRUE(theirs.Reserve(40).ok());
}

TEST(HandleAsk, GivesANodeOfRelease1AllKeysThoughTheyExceedTheQuota) {
  test::TestDatabase db;
  WriteManySeries(db);
  wire::AskRequest request;
  request.mutable_select();
  Quota small(2000);
  const wire::AskResponse response =
      Must(HandleAsk(*db, {db.maintenance->quota(), small}, request, NeverInterrupt));
  EXPECT_EQ(response.entries_size(), 300);
}

TEST(HandleAsk, KeepsEveryResponseWithinTheQuotaUntilItIsSent) {
  test::TestDatabase db;
  WriteManySeries(db);
  std::vector<wire::AskRequest> requests(3);
  requests[0].mutable_select()->set_page_bytes(kUnpaged);
  requests[1].mutable_list()->add_selectors();
  requests[1].mutable_list()->set_limit(1000);
  requests[2].mutable_count_labels();
  for (const wire::AskRequest& request : requests) {
    const auto ask = [&](Quota& memory, ReplyMemory* reply) {
      return HandleAsk(*db, {db.maintenance->quota(), memory}, request, NeverInterrupt, reply);
    };
    Quota small(2000);
    EXPECT_TRUE(Fails(ask(small, nullptr), StatusCode::kResourceExhausted, "--memory-limit"));

    Quota large(1'000'000);
    ReplyMemory reply;
    const size_t sent = Must(ask(large, &reply)).ByteSizeLong();
    EXPECT_FALSE(large.Take(large.limit() - sent));
    reply.reset();
    ASSERT_TRUE(large.Take(large.limit()));
    EXPECT_TRUE(Fails(ask(large, nullptr), StatusCode::kAborted, "no memory to spare"));
  }
}

TEST(HandleAsk, TellsAPassingShortageFromALastingLimit) {
  test::TestDatabase db;
  db.options.shard_count = 1;
  wire::AskRequest request;
  request.mutable_check_series_limits()->add_keys(test::Key("new"));
  Quota memory(1'000'000);
  const auto refusal = [&](const storage::Options& options) {
    storage::SeriesQuota quota(options);
    quota.SetMemoryIsShort(true);
    return Must(HandleAsk(*db, {quota, memory}, request, NeverInterrupt)).refused().at(0);
  };
  storage::Options options;
  options.memory.limit = uint64_t{1} << 30;
  EXPECT_TRUE(refusal(options).is_passing());
  options.max_series = 0;
  EXPECT_FALSE(refusal(options).is_passing());
}

TEST(FileReceiver, WritesNothingOutsideItsFolder) {
  const test::TempFolder outer;
  for (const std::string& path : {std::string("../x"), outer.path() + "/x",
                                  std::string("a/../../x"), std::string("a/"), std::string()}) {
    wire::CopyShardResponse piece;
    piece.set_path(path);
    EXPECT_TRUE(Fails(FileReceiver(outer.path() + "/copy").Take(piece),
                      StatusCode::kInvalidArgument, "path"))
        << path;
  }
  EXPECT_TRUE(std::filesystem::is_empty(outer.path()));
}

}  // namespace
}  // namespace silverback::server::cluster
