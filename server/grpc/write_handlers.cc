#include <deque>

#include "silverback/base/histogram_message.h"
#include "silverback/server/grpc/conversions.h"
#include "silverback/server/grpc/handlers.h"

namespace silverback::server::rpc {
namespace {

Status WriteAndSummarize(IngestService& ingest, const RequestContext& context,
                         ParsedRequest& parsed, v1::WriteSummary& summary) {
  SB_ASSIGN_OR_RETURN(const uint64_t stored, ingest.Write(context, parsed));
  SummaryToProto(stored, parsed.batch.refusals, summary);
  return OkStatus();
}

// The state of one StreamWrite call, which is the series that it has named.
class WriteStream {
 public:
  WriteStream(IngestService& ingest, RequestContext context)
      : ingest_(ingest), context_(std::move(context)), key_memory_(ingest.NewStreamReservation()) {}

  Status Write(const v1::StreamWriteRequest& request, v1::StreamWriteResponse& response) {
    SB_RETURN_IF_ERROR(NameSeries(request));
    SB_RETURN_IF_ERROR(FillBatch(request));
    SB_RETURN_IF_ERROR(AddHistograms(request));
    SB_RETURN_IF_ERROR(WriteAndSummarize(ingest_, context_, parsed_, *response.mutable_summary()));
    response.mutable_summary()->set_received_histograms(request.histograms_size());
    for (const storage::WriteBatch::Run& run : parsed_.batch.runs) {
      if (!parsed_.batch.has_new_handles) break;
      KnownSeries& known =
          series_[run.has_histograms ? histogram_numbers_[run.begin - request.values_size()]
                                     : request.series_numbers(static_cast<int>(run.begin))];
      // The handle and the form are valid only for the key that the write left in the run.
      if (run.key.data() != known.key_data) continue;
      known.handle = run.handle;
      known.form = run.form;
    }
    constexpr size_t kMaxKeptSamples = 200'000;
    if (parsed_.batch.samples.size() + parsed_.histogram_bytes / sizeof(Sample) > kMaxKeptSamples)
      parsed_ = {};
    return OkStatus();
  }

 private:
  struct KnownSeries {
    std::string_view key() const { return {key_data, key_size}; }

    // The key is kept beside the handle, because a series that was deleted must be created again.
    // A string_view would make each entry a quarter larger.
    const char* key_data;
    uint32_t key_size;
    storage::KeyForm form = storage::KeyForm::kAsSent;
    storage::SeriesHandle handle = {};
  };

  Status NameSeries(const v1::StreamWriteRequest& request) {
    for (const v1::Series& series : request.new_series()) {
      std::string& key = keys_.emplace_back(KeyFromProto(series));
      key.shrink_to_fit();
      series_.push_back({key.data(), static_cast<uint32_t>(key.size())});
      key_bytes_ += key.size() + sizeof(std::string) + 2 * sizeof(KnownSeries);
      SB_RETURN_IF_ERROR(IngestService::GrowStreamReservation(key_memory_, key_bytes_));
    }
    return OkStatus();
  }

  Status FillBatch(const v1::StreamWriteRequest& request) {
    const std::span<const uint32_t> numbers(request.series_numbers().data(),
                                            request.series_numbers_size());
    if (request.times_ms_size() != request.series_numbers_size() ||
        request.values_size() != request.series_numbers_size()) {
      return Invalid("the columns differ in length: {} series_numbers, {} times_ms and {} values",
                     numbers.size(), request.times_ms_size(), request.values_size());
    }
    ingest_.Prepare(context_, parsed_);
    parsed_.batch.samples.times.assign(request.times_ms().begin(), request.times_ms().end());
    parsed_.batch.samples.values.assign(request.values().begin(), request.values().end());
    for (uint32_t begin = 0, end = 0; begin < numbers.size(); begin = end) {
      const uint32_t number = numbers[begin];
      if (number >= series_.size()) {
        return Invalid("series_numbers[{}] is {}, but the stream has named only {} series", begin,
                       number, series_.size());
      }
      while (end < numbers.size() && numbers[end] == number) ++end;
      storage::WriteBatch::Run& run = parsed_.batch.runs.emplace_back();
      run.key = series_[number].key();
      run.handle = series_[number].handle;
      run.form = series_[number].form;
      run.begin = begin;
      run.end = end;
    }
    return OkStatus();
  }

  Status AddHistograms(const v1::StreamWriteRequest& request) {
    const auto& numbers = request.histogram_series_numbers();
    if (numbers.size() != request.histograms_size()) {
      return Invalid("the columns differ in length: {} histogram_series_numbers and {} histograms",
                     numbers.size(), request.histograms_size());
    }
    histogram_numbers_.clear();
    storage::WriteBatch& batch = parsed_.batch;
    for (int i = 0; i < numbers.size(); ++i) {
      if (numbers[i] >= series_.size()) {
        return Invalid(
            "histogram_series_numbers[{}] is {}, but the stream has named only {} series", i,
            numbers[i], series_.size());
      }
      const KnownSeries& known = series_[numbers[i]];
      const v1::Histogram& message = request.histograms(i);
      SB_RETURN_IF_ERROR(
          parsed_.AddHistogram(known.key(), message.time_ms(), histogram_reader_.Read(message)));
      histogram_numbers_.resize(batch.histograms.size(), numbers[i]);
      if (i + 1 < numbers.size() && numbers[i + 1] == numbers[i]) continue;
      const size_t run = batch.runs.size();
      batch.EndHistogramRun(known.key(), known.handle);
      if (batch.runs.size() > run) batch.runs[run].form = known.form;
    }
    return OkStatus();
  }

  IngestService& ingest_;
  const RequestContext context_;
  std::deque<std::string> keys_;
  size_t key_bytes_ = 0;
  QuotaReservation key_memory_;
  std::vector<KnownSeries> series_;
  ParsedRequest parsed_;
  HistogramMessageReader histogram_reader_;
  std::vector<uint32_t> histogram_numbers_;  // The series of each histogram in the batch.
};

}  // namespace

Status Write(IngestService& ingest, const RequestContext& context, const v1::WriteRequest& request,
             v1::WriteResponse& response) {
  ParsedRequest parsed;
  ingest.Prepare(context, parsed);
  storage::WriteBatch& batch = parsed.batch;
  HistogramMessageReader reader;
  int64_t histograms = 0;
  for (int i = 0; i < request.time_series_size(); ++i) {
    const v1::TimeSeries& series = request.time_series(i);
    if (series.times_ms_size() != series.values_size()) {
      return Invalid("the columns of time_series[{}] differ in length: {} times_ms and {} values",
                     i, series.times_ms_size(), series.values_size());
    }
    const auto count = static_cast<size_t>(series.values_size());
    batch.samples.Add({{series.times_ms().data(), count}, {series.values().data(), count}});
    const std::string_view key = batch.Own(KeyFromProto(series.series()));
    batch.EndRun(key);
    if (series.histograms().empty()) continue;
    for (const v1::Histogram& message : series.histograms())
      SB_RETURN_IF_ERROR(parsed.AddHistogram(key, message.time_ms(), reader.Read(message)));
    batch.EndHistogramRun(key);
    histograms += series.histograms_size();
  }
  response.mutable_summary()->set_received_histograms(histograms);
  return WriteAndSummarize(ingest, context, parsed, *response.mutable_summary());
}

Responder<v1::StreamWriteRequest, v1::StreamWriteResponse> StreamWrite(
    IngestService& ingest, const RequestContext& context) {
  return std::bind_front(&WriteStream::Write, std::make_shared<WriteStream>(ingest, context));
}

}  // namespace silverback::server::rpc
