// The C++ client against a real server on loopback.
#include <arpa/inet.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server_builder.h>
#include <sys/socket.h>

#include <thread>

#include "silverback/base/logging.h"
#include "silverback/client/connection.h"
#include "silverback/client/writer.h"
#include "silverback/server/server.h"
#include "silverback/v1/service.grpc.pb.h"
#include "tests/support/checks.h"
#include "tests/support/histogram_shapes.h"
#include "tests/support/temp_folder.h"

namespace silverback::test {
namespace {

using namespace std::chrono_literals;

class ClientLibrary : public testing::Test {
 protected:
  ClientLibrary() {
    SetUpLogging("error");
    settings_.storage.data_dir = folder_.path();
    settings_.storage.shard_count = 3;
    settings_.http_listen = settings_.grpc_listen = "127.0.0.1:0";
    StartServer();
    options.server = settings_.grpc_listen = server_->grpc_address();
  }

  void StartServer() { server_ = Must(server::Server::Start(settings_)); }
  void StopServer() { server_.reset(); }
  void RestartWithMemoryLimit(uint64_t bytes) {
    StopServer();
    settings_.storage.memory.limit = bytes;
    StartServer();
  }

  Points Read(const std::string& selector) const {
    v1::QueryRequest request;
    request.set_selector(selector);
    Points points;
    Must(client::Client(options).Query(request, [&](const v1::TimeSeries& part) {
      AppendPoints(client::SamplesOf(part), points);
      return OkStatus();
    }));
    return points;
  }

  HistogramSamples ReadHistograms(const std::string& selector) const {
    v1::QueryRequest request;
    request.set_selector(selector);
    request.set_include_histograms(true);
    HistogramSamples all;
    Must(client::Client(options).Query(request, [&](const v1::TimeSeries& part) {
      all.Add(Must(client::HistogramsOf(part)).span());
      return OkStatus();
    }));
    return all;
  }

  client::Options options;

 private:
  TempFolder folder_;
  server::Settings settings_;
  std::unique_ptr<server::Server> server_;
};

TEST_F(ClientLibrary, WriterBatchesAndCountsRefusals) {
  client::Writer writer(client::Client(options), {.batch_samples = 7});
  const auto good = Must(writer.Define({"m", {{"a", "1"}, {"b", "2"}}}));
  EXPECT_EQ(Must(writer.Define({"m", {{"b", "2"}, {"a", "1"}}})), good);
  const auto nameless = Must(writer.Define({"", {{"a", "1"}}}));
  EXPECT_TRUE(Fails(writer.Define({"\xff", {}}), StatusCode::kInvalidArgument, "UTF-8"));
  Points expected;
  for (int64_t time = 0; time < 100; ++time) {
    Must(writer.Add(good, time, expected.emplace_back(time, time * 2).second));
    Must(writer.Add(nameless, time, 0));
  }
  EXPECT_GT(writer.summary().accepted_samples(), 90);
  Must(writer.Flush());
  EXPECT_EQ(writer.summary().accepted_samples(), 100);
  ASSERT_EQ(writer.summary().refusals_size(), 1);
  EXPECT_EQ(writer.summary().refusals(0).sample_count(), 100);
  EXPECT_EQ(Read("m"), expected);
}

// A request's limit on strings is the first that series with many labels reach.
TEST_F(ClientLibrary, SplitsWhatASmallServerRefusesWhole) {
  RestartWithMemoryLimit(uint64_t{128} << 20);
  constexpr int kSamples = 3000;
  client::Series wide{"wide", {}};
  for (int label = 0; label < 100; ++label) wide.labels[fmt::format("l{}", label)] = "a";
  v1::WriteRequest request;
  for (int i = 0; i < kSamples; ++i) {
    v1::TimeSeries& series = *request.add_time_series();
    wide.ToProto(*series.mutable_series());
    series.add_times_ms(i == 0 ? kMaxTime : 1);
    series.add_values(i);
  }
  const v1::WriteSummary summary = Must(client::Client(options).Write(request));
  EXPECT_EQ(summary.accepted_samples(), kSamples - 1);
  EXPECT_EQ(summary.refused_samples(), 1);
  EXPECT_EQ(Read("wide"), (Points{{1, kSamples - 1}}));
}

TEST_F(ClientLibrary, SplitsOneLongSeries) {
  constexpr int kSamples = 550'001;
  v1::WriteRequest request;
  v1::TimeSeries& series = *request.add_time_series();
  series.mutable_series()->set_name("long");
  Points expected;
  for (int i = 0; i < kSamples; ++i) {
    series.add_times_ms(expected.emplace_back(i, i).first);
    series.add_values(i);
  }
  EXPECT_EQ(Must(client::Client(options).Write(request)).accepted_samples(), kSamples);
  EXPECT_EQ(Read("long"), expected);
}

TEST_F(ClientLibrary, WriterWaitsOutARestart) {
  client::Writer writer((client::Client(options)));
  const auto series = Must(writer.Define({"m", {}}));
  Must(writer.Add(series, 1, 1));
  Must(writer.Flush());
  StopServer();
  Must(writer.Add(series, 2, 2));
  const std::jthread restarter([&] {
    std::this_thread::sleep_for(300ms);
    StartServer();
  });
  Must(writer.Flush());
  EXPECT_EQ(Read("m"), (Points{{1, 1}, {2, 2}}));
}

TEST_F(ClientLibrary, WriterKeepsItsSamplesWhenItGivesUp) {
  options.retry_for = 200ms;
  client::Writer writer((client::Client(options)));
  StopServer();
  Must(writer.Add(Must(writer.Define({"m", {}})), 1, 1));
  EXPECT_TRUE(Fails(writer.Flush(), StatusCode::kUnavailable, "silverback serve"));
  StartServer();
  for (int attempt = 0; attempt < 50 && !writer.Flush().ok();) ++attempt;
  EXPECT_EQ(Read("m"), (Points{{1, 1}}));
}

TEST_F(ClientLibrary, ReadsBlocksShardsAndPages) {
  const client::Client client(options);
  client::Writer writer(client);
  for (int series = 0; series < 25; ++series) {
    const auto ref = Must(writer.Define({"m", {{"n", std::to_string(series)}}}));
    for (int64_t time = 0; time < 100; ++time) Must(writer.Add(ref, time * 200'000, series + time));
  }
  Must(writer.Flush());

  Points points;
  const auto collect = [&](const v1::SeriesBlocks& part) {
    for (const v1::Block& block : part.blocks()) {
      AppendPoints(Must(client::DecodeBlock(block)).span(), points);
    }
    return OkStatus();
  };
  v1::ReadBlocksRequest blocks;
  blocks.set_selector("m");
  Must(client.ReadBlocks(blocks, collect));
  EXPECT_EQ(points, Read("m"));

  points.clear();
  v1::ScanShardRequest scan;
  for (int shard = 0; shard < Must(client.GetStats()).shard_count(); ++shard) {
    scan.set_shard(shard);
    Must(client.ScanShard(scan, collect));
  }
  Points all = Read("m");
  std::ranges::sort(all);
  std::ranges::sort(points);
  EXPECT_EQ(points, all);

  v1::ListSeriesRequest list;
  list.set_page_size(4);
  EXPECT_EQ(Must(client.ListSeries(list)).size(), 25);
  EXPECT_TRUE(Fails(client.ReadBlocks(blocks, [](auto&) { return absl::AbortedError("enough"); }),
                    StatusCode::kAborted, "enough"));
}

TEST_F(ClientLibrary, HistogramsComeBackAsSamplesAndAsBlocks) {
  const client::Client client(options);
  client::Writer writer(client, {.batch_samples = 70});
  for (const HistogramShape shape : AllHistogramShapes()) {
    const std::string name = fmt::format("h{}", static_cast<int>(shape));
    const HistogramSamples sent = MakeHistograms(shape, 100, 1);
    const auto series = Must(writer.Define({name, {}}));
    // The last write wins, whichever kinds meet in a batch.
    Must(writer.Add(series, sent.times[1], 1));
    Must(writer.AddHistograms(series, sent.span().Slice(0, 10)));
    Must(writer.Add(series, sent.times[0], 2));
    Must(writer.AddHistograms(series, sent.span().Slice(10, 100)));
    Must(writer.Flush());
    EXPECT_EQ(Read(name), (Points{{0, 2}}));
    EXPECT_TRUE(SameHistograms(ReadHistograms(name).span(), sent.span().Slice(1, 100)));

    v1::ReadBlocksRequest request;
    request.set_selector(name);
    request.set_include_histograms(true);
    request.mutable_range()->set_end_ms(sent.times[89]);
    Points floats;
    HistogramSamples histograms;
    Must(client.ReadBlocks(request, [&](const v1::SeriesBlocks& part) {
      for (const v1::Block& block : part.blocks()) {
        block.holds_histograms() ? histograms.Add(Must(client::DecodeHistogramBlock(block)).span())
                                 : AppendPoints(Must(client::DecodeBlock(block)).span(), floats);
      }
      return OkStatus();
    }));
    EXPECT_EQ(floats, (Points{{0, 2}}));
    EXPECT_TRUE(SameHistograms(histograms.span(), sent.span().Slice(1, 90)));
  }
  EXPECT_EQ(writer.summary().received_histograms(), 100 * std::ssize(AllHistogramShapes()));
}

TEST_F(ClientLibrary, SplitsALargeRequestOfBothKinds) {
  constexpr int kSamples = 70;
  SparseHistogram wide{.scale = {.schema = kCustomSchema}};
  for (size_t i = 0; i < kMaxHistogramBuckets; ++i)
    wide.scale.custom_bounds.push_back(static_cast<double>(i));
  HistogramSamples sent;
  for (int time = 0; time < kSamples; ++time) {
    sent.times.push_back(time);
    wide.AddTo(sent.values);
  }
  v1::WriteRequest request;
  v1::TimeSeries& series = *request.add_time_series();
  series.mutable_series()->set_name("h");
  series.add_times_ms(0);
  series.add_values(1);
  client::AppendHistograms(sent.span(), series);
  ASSERT_GT(request.ByteSizeLong(), client::kMaxWriteBytes);
  const v1::WriteSummary summary = Must(client::Client(options).Write(request));
  EXPECT_EQ(summary.accepted_samples(), kSamples + 1);
  EXPECT_TRUE(SameHistograms(ReadHistograms("h").span(), sent.span()));
}

// It answers as release 1 does, to which histograms are unknown fields.
class ServerWithoutHistograms final : public v1::TimeSeriesService::Service {
 public:
  grpc::Status Write(grpc::ServerContext* /*context*/, const v1::WriteRequest* /*request*/,
                     v1::WriteResponse* /*response*/) override {
    return grpc::Status::OK;
  }
  grpc::Status StreamWrite(
      grpc::ServerContext* /*context*/,
      grpc::ServerReaderWriter<v1::StreamWriteResponse, v1::StreamWriteRequest>* stream) override {
    for (v1::StreamWriteRequest request; stream->Read(&request);) stream->Write({});
    return grpc::Status::OK;
  }
};

TEST(ClientOfAnOldServer, NoticesThatItsHistogramsAreIgnored) {
  ServerWithoutHistograms service;
  int port = 0;
  grpc::ServerBuilder builder;
  builder.AddListeningPort("127.0.0.1:0", grpc::InsecureServerCredentials(), &port);
  const std::unique_ptr<grpc::Server> server = builder.RegisterService(&service).BuildAndStart();
  const client::Client client({.server = fmt::format("127.0.0.1:{}", port)});

  v1::WriteRequest request;
  Must(client.Write(request));
  request.add_time_series()->add_histograms();
  EXPECT_TRUE(Fails(client.Write(request), StatusCode::kUnimplemented, "ignored 1 native"));
  client::Writer writer(client);
  Must(writer.AddHistogram(Must(writer.Define({"h", {}})), {}));
  EXPECT_TRUE(Fails(writer.Flush(), StatusCode::kUnimplemented, "ignored 1 native"));
}

TEST_F(ClientLibrary, TimesOutOnAServerThatNeverAnswers) {
  const int listener = ::socket(AF_INET, SOCK_STREAM, 0);
  sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  ASSERT_EQ(::bind(listener, reinterpret_cast<sockaddr*>(&address), size), 0);
  ASSERT_EQ(::listen(listener, 4), 0);
  ::getsockname(listener, reinterpret_cast<sockaddr*>(&address), &size);
  options.server = fmt::format("127.0.0.1:{}", ntohs(address.sin_port));
  options.timeout = 100ms;

  const client::Client client(options);
  EXPECT_TRUE(absl::IsDeadlineExceeded(client.GetStats().status()));
  client::Writer writer(client);
  Must(writer.Add(Must(writer.Define({"m", {}})), 1, 1));
  EXPECT_TRUE(Fails(writer.Flush(), StatusCode::kDeadlineExceeded, "within 100 ms"));
  ::close(listener);
}

}  // namespace
}  // namespace silverback::test
