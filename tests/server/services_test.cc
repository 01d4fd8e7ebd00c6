// The services on a local store, without any front end.
#include "silverback/server/services/services.h"

#include "silverback/query/selector_parser.h"
#include "silverback/server/local_store.h"
#include "tests/support/checks.h"
#include "tests/support/temp_folder.h"

namespace silverback::test {
namespace {

using server::RequestContext;

class ServicesTest : public testing::Test {
 protected:
  static server::Settings MakeSettings(const std::string& data_dir) {
    server::Settings settings;
    settings.storage.data_dir = data_dir;
    settings.storage.shard_count = 2;
    settings.clients.queries = 1;
    settings.query.limits.timeout = std::chrono::minutes(1);
    return settings;
  }

  void Start() { lifecycle.FinishStart(Must(server::OpenLocalStore(settings, clock))); }

  StatusOr<uint64_t> WriteOneSample() {
    server::ParsedRequest parsed;
    ingest.Prepare(parsed);
    storage::Label labels[] = {{storage::kNameLabel, "m"}};
    Must(parsed.Add(labels, 1000, 7));
    parsed.metadata.push_back({"m", {"gauge", "Some help.", ""}});
    parsed.Count(server::LossyConversion::kTimeTruncated);
    return ingest.Write(RequestContext(), parsed);
  }

  StatusOr<query::promql::Result> Evaluate(const RequestContext& context) {
    return Must(queries.Open(context))->Evaluate({"m", {1000, 1000}, std::nullopt});
  }

  TempFolder folder;
  const server::Settings settings = MakeSettings(folder.path());
  const SystemClock clock{};
  server::Lifecycle lifecycle{/*is_in_cluster=*/false};
  server::IngestService ingest{settings.storage.memory.limit, settings.query.lookback_ms, lifecycle,
                               clock};
  server::QueryService queries{settings, lifecycle, clock};
  server::AdminService admin{settings, lifecycle, clock};
};

TEST_F(ServicesTest, AreUnavailableUntilTheStoreIsOpen) {
  EXPECT_TRUE(Fails(WriteOneSample(), StatusCode::kUnavailable, "starting"));
  EXPECT_TRUE(Fails(queries.Open({}), StatusCode::kUnavailable, "starting"));
  EXPECT_TRUE(Fails(admin.Compact(), StatusCode::kUnavailable, "starting"));
  EXPECT_TRUE(Fails(queries.FindMetadata("m", 1), StatusCode::kUnavailable, "starting"));

  Start();
  EXPECT_EQ(Must(WriteOneSample()), 1);
  EXPECT_EQ(Must(Evaluate({})).series.at(0).samples.values.at(0), 7);
  EXPECT_EQ(Must(queries.FindMetadata("m", 1)).at(0).second.help, "Some help.");
  EXPECT_EQ(ingest.conversion_count(server::LossyConversion::kTimeTruncated), 1);
}

TEST_F(ServicesTest, AQueryHoldsItsSlotUntilItReleasesIt) {
  QuotaReservation slot = Must(queries.AcquireSlot());
  EXPECT_TRUE(Fails(queries.AcquireSlot(), StatusCode::kUnavailable, "--max-queries"));
  slot.Clear();
  EXPECT_TRUE(queries.AcquireSlot().ok());
}

TEST_F(ServicesTest, ARequestCannotLengthenTheTimeout) {
  Start();
  Must(WriteOneSample());
  RequestContext context;
  context.start -= std::chrono::minutes(2);
  // A request without a timeout of its own may stream for as long as it likes, but not evaluate.
  EXPECT_TRUE(Must(queries.Open(context))->interrupt()().ok());
  EXPECT_TRUE(Fails(Evaluate(context), StatusCode::kDeadlineExceeded, "after 60 s"));

  context.timeout = std::chrono::hours(1);
  EXPECT_TRUE(Fails(Must(queries.Open(context))->interrupt()(), StatusCode::kDeadlineExceeded,
                    "after 60 s"));
  context.timeout = std::chrono::seconds(5);
  EXPECT_TRUE(Fails(Evaluate(context), StatusCode::kDeadlineExceeded, "after 5 s"));
}

TEST_F(ServicesTest, OneBroadSelectorStopsAWholeDeletion) {
  Start();
  Must(WriteOneSample());
  const storage::Selector selectors[] = {Must(query::ParseSelector("m")), {}};
  EXPECT_TRUE(Fails(admin.Delete(selectors, {}), StatusCode::kInvalidArgument, "needs no label"));
  EXPECT_EQ(Must(Evaluate({})).series.size(), 1);
  EXPECT_EQ(Must(admin.Delete(std::span(selectors).first(1), {})).at(0).series, 1);
  EXPECT_TRUE(Must(Evaluate({})).series.empty());
}

}  // namespace
}  // namespace silverback::test
