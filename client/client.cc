#include "silverback/client/client.h"

#include "silverback/base/histogram_message.h"
#include "silverback/client/connection.h"
#include "silverback/codecs/histogram_block.h"

namespace silverback::client {
namespace {

using Stub = Connection::Stub;

template <typename Request, typename Response>
using UnaryMethod = grpc::Status (Stub::*)(grpc::ClientContext*, const Request&, Response*);

template <typename Request, typename Response>
using StreamMethod = std::unique_ptr<grpc::ClientAsyncReader<Response>> (Stub::*)(
    grpc::ClientContext*, const Request&, grpc::CompletionQueue*, void*);

template <typename Request, typename Response>
StatusOr<Response> Call(const Connection& connection, UnaryMethod<Request, Response> method,
                        const Request& request) {
  Response response;
  SB_RETURN_IF_ERROR(connection.Retry([&] {
    grpc::ClientContext context;
    connection.Authorize(context);
    context.set_deadline(std::chrono::system_clock::now() + connection.options().timeout);
    return connection.FromGrpc((connection.stub().*method)(&context, request, &response));
  }));
  return response;
}

// `parts_of` gives the repeated field of a response.
template <typename Request, typename Response, typename PartsOf, typename Visitor>
Status Read(const Connection& connection, StreamMethod<Request, Response> method,
            const Request& request, const PartsOf& parts_of, const Visitor& visit) {
  bool delivered = false;
  const auto attempt = [&] {
    StreamDriver driver(connection);
    const auto stream =
        (connection.stub().*method)(&driver.context(), request, &driver.queue(), driver.tag());
    Status visited;
    Response response;
    for (bool open = driver.Await(); open && visited.ok();) {
      stream->Read(&response, driver.tag());
      open = driver.Await();
      if (!open) break;
      delivered = true;
      for (const auto& part : parts_of(response)) {
        if (visited.ok()) visited = visit(part);
      }
    }
    if (!visited.ok()) driver.context().TryCancel();
    visited.Update(driver.Finish(*stream));
    return visited;
  };
  return connection.Retry(attempt, [&] { return !delivered; });
}

template <typename Response>
void AddWarnings(const Response& response, std::vector<std::string>* warnings) {
  if (warnings == nullptr) return;
  for (const std::string& text : response.warnings()) {
    if (std::ranges::count(*warnings, text) == 0) warnings->push_back(text);
  }
}

auto SeriesAndWarnings(std::vector<std::string>* warnings) {
  return [warnings](const auto& response) -> auto& {
    AddWarnings(response, warnings);
    return response.time_series();
  };
}

auto BlocksAndWarnings(std::vector<std::string>* warnings) {
  return [warnings](const auto& response) -> auto& {
    AddWarnings(response, warnings);
    return response.series_blocks();
  };
}

template <typename Entry, typename Request, typename Response, typename AddPage>
StatusOr<std::vector<Entry>> ListAll(const Connection& connection,
                                     UnaryMethod<Request, Response> method, Request& request,
                                     std::vector<std::string>* warnings, const AddPage& add_page) {
  std::vector<Entry> entries;
  do {
    SB_ASSIGN_OR_RETURN(const Response page, Call(connection, method, request));
    add_page(page, entries);
    AddWarnings(page, warnings);
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());
  return entries;
}

// A request with columns of unequal length stays whole, so that the server refuses all of it.
bool CanHalve(const v1::WriteRequest& request) {
  const auto& all = request.time_series();
  return (all.size() > 1 ||
          (all.size() == 1 && all[0].values_size() + all[0].histograms_size() > 1)) &&
         std::ranges::all_of(all, [](const v1::TimeSeries& series) {
           return series.times_ms_size() == series.values_size();
         });
}

template <typename Field>
void CopyHalf(const Field& from, bool second, Field& to) {
  const auto middle = from.begin() + from.size() / 2;
  to.Add(second ? middle : from.begin(), second ? from.end() : middle);
}

// Returns half of the request's series, or half of the samples of its only series. If that has
// both kinds, the floats are the first half.
v1::WriteRequest HalfOf(const v1::WriteRequest& request, bool second) {
  v1::WriteRequest half;
  if (request.time_series_size() > 1) {
    CopyHalf(request.time_series(), second, *half.mutable_time_series());
    return half;
  }
  const v1::TimeSeries& whole = request.time_series(0);
  v1::TimeSeries& part = *half.add_time_series();
  *part.mutable_series() = whole.series();
  if (whole.values().empty() || whole.histograms().empty()) {
    CopyHalf(whole.times_ms(), second, *part.mutable_times_ms());
    CopyHalf(whole.values(), second, *part.mutable_values());
    CopyHalf(whole.histograms(), second, *part.mutable_histograms());
  } else if (second) {
    *part.mutable_histograms() = whole.histograms();
  } else {
    *part.mutable_times_ms() = whole.times_ms();
    *part.mutable_values() = whole.values();
  }
  return half;
}

int64_t CountHistograms(const v1::WriteRequest& request) {
  int64_t count = 0;
  for (const v1::TimeSeries& series : request.time_series()) count += series.histograms_size();
  return count;
}

// Sends the parts in order, so that the last write to a time still wins.
Status WriteInParts(const Connection& connection, const v1::WriteRequest& request,
                    v1::WriteSummary& summary) {
  if (request.ByteSizeLong() <= kMaxWriteBytes || !CanHalve(request)) {
    const StatusOr<v1::WriteResponse> response = Call(connection, &Stub::Write, request);
    if (response.ok()) {
      AddSummary(response->summary(), summary);
      return CheckHistogramsReceived(CountHistograms(request), response->summary());
    }
    if (!absl::IsResourceExhausted(response.status()) || !CanHalve(request))
      return response.status();
  }
  SB_RETURN_IF_ERROR(WriteInParts(connection, HalfOf(request, /*second=*/false), summary));
  return WriteInParts(connection, HalfOf(request, /*second=*/true), summary);
}

StatusOr<codecs::Block> ViewOf(const v1::Block& block) {
  if (!std::in_range<uint8_t>(block.time_codec()) || !std::in_range<uint8_t>(block.value_codec())) {
    return Corrupt("a block names the codecs {} and {}", block.time_codec(), block.value_codec());
  }
  return codecs::Block{.times = {.span = {block.first_time_ms(), block.last_time_ms()},
                                 .count = static_cast<uint32_t>(block.sample_count()),
                                 .codec = static_cast<codecs::TimeCodecId>(block.time_codec()),
                                 .bytes = AsBytes(block.times())},
                       .values = {.codec = static_cast<codecs::ValueCodecId>(block.value_codec()),
                                  .bytes = AsBytes(block.values())}};
}

}  // namespace

Client::Client(Options options) : connection_(std::make_shared<Connection>(std::move(options))) {}

StatusOr<v1::WriteSummary> Client::Write(const v1::WriteRequest& request) const {
  v1::WriteSummary summary;
  SB_RETURN_IF_ERROR(WriteInParts(*connection_, request, summary));
  return summary;
}

Status Client::Query(const v1::QueryRequest& request, const Visitor<v1::TimeSeries>& visit,
                     std::vector<std::string>* warnings) const {
  return Read(*connection_, &Stub::AsyncQuery, request, SeriesAndWarnings(warnings), visit);
}

StatusOr<v1::EvaluateResponse> Client::Evaluate(const v1::EvaluateRequest& request) const {
  v1::EvaluateResponse whole;
  const auto itself = [](const v1::EvaluateResponse& part) { return std::span(&part, 1); };
  const auto add = [&](const v1::EvaluateResponse& part) {
    auto& all = *whole.mutable_time_series();
    const int seam = all.size();
    whole.MergeFrom(part);
    if (seam > 0 && seam < all.size() &&
        Series::FromProto(all[seam - 1].series()) == Series::FromProto(all[seam].series())) {
      all[seam - 1].MergeFrom(all[seam]);
      all.DeleteSubrange(seam, 1);
    }
    return OkStatus();
  };
  SB_RETURN_IF_ERROR(Read(*connection_, &Stub::AsyncEvaluate, request, itself, add));
  return whole;
}

StatusOr<v1::CorrelateResponse> Client::Correlate(const v1::CorrelateRequest& request) const {
  return Call(*connection_, &Stub::Correlate, request);
}

Status Client::ReadLastSamples(const v1::ReadLastSamplesRequest& request,
                               const Visitor<v1::TimeSeries>& visit,
                               std::vector<std::string>* warnings) const {
  return Read(*connection_, &Stub::AsyncReadLastSamples, request, SeriesAndWarnings(warnings),
              visit);
}

Status Client::ReadBlocks(const v1::ReadBlocksRequest& request,
                          const Visitor<v1::SeriesBlocks>& visit,
                          std::vector<std::string>* warnings) const {
  return Read(*connection_, &Stub::AsyncReadBlocks, request, BlocksAndWarnings(warnings), visit);
}

Status Client::ScanShard(const v1::ScanShardRequest& request,
                         const Visitor<v1::SeriesBlocks>& visit,
                         std::vector<std::string>* warnings) const {
  return Read(*connection_, &Stub::AsyncScanShard, request, BlocksAndWarnings(warnings), visit);
}

StatusOr<std::vector<Series>> Client::ListSeries(v1::ListSeriesRequest request,
                                                 std::vector<std::string>* warnings) const {
  return ListAll<Series>(*connection_, &Stub::ListSeries, request, warnings,
                         [](auto& page, auto& all) {
                           for (const v1::Series& series : page.series())
                             all.push_back(Series::FromProto(series));
                         });
}

StatusOr<std::vector<std::string>> Client::ListLabelNames(
    v1::ListLabelNamesRequest request, std::vector<std::string>* warnings) const {
  return ListAll<std::string>(
      *connection_, &Stub::ListLabelNames, request, warnings, [](auto& page, auto& all) {
        all.insert(all.end(), page.label_names().begin(), page.label_names().end());
      });
}

StatusOr<std::vector<std::string>> Client::ListLabelValues(
    v1::ListLabelValuesRequest request, std::vector<std::string>* warnings) const {
  return ListAll<std::string>(
      *connection_, &Stub::ListLabelValues, request, warnings, [](auto& page, auto& all) {
        all.insert(all.end(), page.label_values().begin(), page.label_values().end());
      });
}

StatusOr<v1::DeleteSamplesResponse> Client::DeleteSamples(
    const v1::DeleteSamplesRequest& request) const {
  return Call(*connection_, &Stub::DeleteSamples, request);
}

StatusOr<v1::CreateSnapshotResponse> Client::CreateSnapshot(
    const v1::CreateSnapshotRequest& request) const {
  return Call(*connection_, &Stub::CreateSnapshot, request);
}

StatusOr<v1::ListPoliciesResponse> Client::ListPolicies() const {
  return Call(*connection_, &Stub::ListPolicies, v1::ListPoliciesRequest());
}

StatusOr<v1::ReloadPoliciesResponse> Client::ReloadPolicies() const {
  return Call(*connection_, &Stub::ReloadPolicies, v1::ReloadPoliciesRequest());
}

StatusOr<v1::PreviewPoliciesResponse> Client::PreviewPolicies(
    const v1::PreviewPoliciesRequest& request) const {
  return Call(*connection_, &Stub::PreviewPolicies, request);
}

StatusOr<v1::GetStatsResponse> Client::GetStats() const {
  return Call(*connection_, &Stub::GetStats, v1::GetStatsRequest());
}

StatusOr<v1::GetClusterStatusResponse> Client::GetClusterStatus() const {
  return Call(*connection_, &Stub::GetClusterStatus, v1::GetClusterStatusRequest());
}

StatusOr<v1::DrainNodeResponse> Client::DrainNode(const v1::DrainNodeRequest& request) const {
  return Call(*connection_, &Stub::DrainNode, request);
}

StatusOr<v1::ResumeShardsResponse> Client::ResumeShards(
    const v1::ResumeShardsRequest& request) const {
  return Call(*connection_, &Stub::ResumeShards, request);
}

void AppendHistograms(HistogramSpan histograms, v1::TimeSeries& series) {
  for (size_t i = 0; i < histograms.size(); ++i)
    HistogramToMessage(histograms.times[i], histograms[i], *series.add_histograms());
}

StatusOr<HistogramSamples> HistogramsOf(const v1::TimeSeries& series) {
  HistogramSamples samples;
  HistogramMessageReader reader;
  for (const v1::Histogram& message : series.histograms()) {
    const StatusOr<HistogramView> histogram = reader.ReadResult(message);
    if (!histogram.ok()) {
      return Invalid("the histogram at {} is invalid: {}", message.time_ms(),
                     MessageOf(histogram.status()));
    }
    samples.Add(message.time_ms(), *histogram);
  }
  return samples;
}

StatusOr<Samples> DecodeBlock(const v1::Block& block) {
  if (block.holds_histograms()) return Invalid("the block holds histograms, not floats");
  SB_ASSIGN_OR_RETURN(const codecs::Block view, ViewOf(block));
  Samples samples;
  SB_RETURN_IF_ERROR(codecs::DecodeBlock(view, samples));
  return samples;
}

StatusOr<HistogramSamples> DecodeHistogramBlock(const v1::Block& block) {
  if (!block.holds_histograms()) return Invalid("the block holds floats, not histograms");
  SB_ASSIGN_OR_RETURN(const codecs::Block view, ViewOf(block));
  HistogramSamples samples;
  SB_RETURN_IF_ERROR(codecs::DecodeHistogramBlock(view, {}, samples));
  return samples;
}

}  // namespace silverback::client
