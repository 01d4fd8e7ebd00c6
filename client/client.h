// The C++ client of a Silverback server. Requests are the API's own messages, which
// proto/silverback/v1/service.proto explains.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "silverback/base/histogram.h"
#include "silverback/base/samples.h"
#include "silverback/base/status.h"
#include "silverback/client/options.h"
#include "silverback/client/series.h"
#include "silverback/v1/service.pb.h"

namespace silverback::client {

class Connection;

// A client is thread-safe and cheap to copy. Copies share one connection, which is opened on first
// use and reopened when it breaks. Calls are retried as Options says, but a streaming read is not
// retried once it has delivered a result.
class Client {
 public:
  // Receives the results of a read one by one; a long series comes in several parts. An error ends
  // the read and becomes its result.
  template <typename Part>
  using Visitor = std::function<Status(const Part&)>;

  explicit Client(Options options = {});

  // Writes one request, in several parts if it is too large for the server. After an error, earlier
  // parts may have been stored. For a steady flow of samples, a Writer is faster. It fails with
  // Unimplemented if the request has histograms, and the server is too old to store them.
  StatusOr<v1::WriteSummary> Write(const v1::WriteRequest& request) const;

  // These four append the server's warnings to `warnings`, unless that is null.
  Status Query(const v1::QueryRequest& request, const Visitor<v1::TimeSeries>& visit,
               std::vector<std::string>* warnings = nullptr) const;
  Status ReadLastSamples(const v1::ReadLastSamplesRequest& request,
                         const Visitor<v1::TimeSeries>& visit,
                         std::vector<std::string>* warnings = nullptr) const;
  Status ReadBlocks(const v1::ReadBlocksRequest& request, const Visitor<v1::SeriesBlocks>& visit,
                    std::vector<std::string>* warnings = nullptr) const;
  Status ScanShard(const v1::ScanShardRequest& request, const Visitor<v1::SeriesBlocks>& visit,
                   std::vector<std::string>* warnings = nullptr) const;

  // Returns the whole result as one response, with the parts of each series joined.
  StatusOr<v1::EvaluateResponse> Evaluate(const v1::EvaluateRequest& request) const;
  StatusOr<v1::CorrelateResponse> Correlate(const v1::CorrelateRequest& request) const;

  // These three fetch every page, and append the server's warnings to `warnings` unless it is null.
  StatusOr<std::vector<Series>> ListSeries(v1::ListSeriesRequest request,
                                           std::vector<std::string>* warnings = nullptr) const;
  StatusOr<std::vector<std::string>> ListLabelNames(
      v1::ListLabelNamesRequest request, std::vector<std::string>* warnings = nullptr) const;
  StatusOr<std::vector<std::string>> ListLabelValues(
      v1::ListLabelValuesRequest request, std::vector<std::string>* warnings = nullptr) const;

  StatusOr<v1::DeleteSamplesResponse> DeleteSamples(const v1::DeleteSamplesRequest& request) const;
  StatusOr<v1::CreateSnapshotResponse> CreateSnapshot(
      const v1::CreateSnapshotRequest& request) const;

  StatusOr<v1::ListPoliciesResponse> ListPolicies() const;
  StatusOr<v1::ReloadPoliciesResponse> ReloadPolicies() const;
  StatusOr<v1::PreviewPoliciesResponse> PreviewPolicies(
      const v1::PreviewPoliciesRequest& request) const;

  StatusOr<v1::GetStatsResponse> GetStats() const;

  StatusOr<v1::GetClusterStatusResponse> GetClusterStatus() const;
  StatusOr<v1::DrainNodeResponse> DrainNode(const v1::DrainNodeRequest& request) const;
  StatusOr<v1::ResumeShardsResponse> ResumeShards(const v1::ResumeShardsRequest& request) const;

 private:
  friend class Writer;

  std::shared_ptr<const Connection> connection_;
};

// Returns a view of the two columns of a result.
inline SampleSpan SamplesOf(const v1::TimeSeries& series) {
  return {{series.times_ms().data(), static_cast<size_t>(series.times_ms_size())},
          {series.values().data(), static_cast<size_t>(series.values_size())}};
}

// These convert a series' native histograms. A read returns them only if its request sets
// `include_histograms`.
void AppendHistograms(HistogramSpan histograms, v1::TimeSeries& series);
StatusOr<HistogramSamples> HistogramsOf(const v1::TimeSeries& series);

// These decode a block that ReadBlocks or ScanShard returned. Its `holds_histograms` says which.
StatusOr<Samples> DecodeBlock(const v1::Block& block);
StatusOr<HistogramSamples> DecodeHistogramBlock(const v1::Block& block);

}  // namespace silverback::client
