#include <deque>
#include <filesystem>

#include "silverback/server/grpc/conversions.h"
#include "silverback/server/grpc/handlers.h"

namespace silverback::server::rpc {
namespace {

Status Store(DataStore& store, storage::WriteBatch& batch, v1::WriteSummary& summary) {
  SB_ASSIGN_OR_RETURN(const uint64_t stored, store.Write(batch));
  SummaryToProto(stored, batch.refusals, summary);
  return OkStatus();
}

// The state of one StreamWrite call: the series that it has known.
class WriteStream {
 public:
  explicit WriteStream(const CallContext& call)
      : store_(call.store), key_memory_(call.backend.quotas().stream_key_bytes) {}

  Status Write(const v1::StreamWriteRequest& request, v1::StreamWriteResponse& response) {
    SB_RETURN_IF_ERROR(NameSeries(request));
    SB_RETURN_IF_ERROR(FillBatch(request));
    SB_RETURN_IF_ERROR(Store(store_, batch_, *response.mutable_summary()));
    for (const storage::WriteBatch::Run& run : batch_.runs) {
      if (!batch_.has_new_handles) break;
      KnownSeries& known = series_[request.series_numbers(static_cast<int>(run.begin))];
      // What the write has learned holds only for the key that it left in the run.
      if (run.key.data() != known.key.data()) continue;
      known.handle = run.handle;
      known.form = run.form;
    }
    constexpr size_t kMaxKeptSamples = 200'000;
    if (batch_.samples.size() > kMaxKeptSamples) batch_ = {};
    return OkStatus();
  }

 private:
  struct KnownSeries {
    // Kept, because a series that was deleted must be made again.
    std::string_view key;
    storage::SeriesHandle handle;
    storage::KeyForm form = storage::KeyForm::kAsSent;
  };

  Status NameSeries(const v1::StreamWriteRequest& request) {
    for (const v1::Series& series : request.new_series()) {
      std::string& key = keys_.emplace_back(KeyFromProto(series));
      key.shrink_to_fit();
      series_.push_back({key, {}});
      key_bytes_ += key.size() + sizeof(std::string) + 2 * sizeof(KnownSeries);
      if (!key_memory_.GrowTo(key_bytes_)) {
        return Error(StatusCode::kUnavailable,
                     "write streams have named as many series as --memory-limit has room for; open "
                     "another, and name only those in use");
      }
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
    batch_.Clear();
    batch_.samples.times.assign(request.times_ms().begin(), request.times_ms().end());
    batch_.samples.values.assign(request.values().begin(), request.values().end());
    for (uint32_t begin = 0, end = 0; begin < numbers.size(); begin = end) {
      const uint32_t number = numbers[begin];
      if (number >= series_.size()) {
        return Invalid("series_numbers[{}] is {}, but the stream has named only {} series", begin,
                       number, series_.size());
      }
      while (end < numbers.size() && numbers[end] == number) ++end;
      storage::WriteBatch::Run& run = batch_.runs.emplace_back();
      run.key = series_[number].key;
      run.handle = series_[number].handle;
      run.form = series_[number].form;
      run.begin = begin;
      run.end = end;
    }
    return OkStatus();
  }

  DataStore& store_;
  std::deque<std::string> keys_;
  size_t key_bytes_ = 0;
  QuotaReservation key_memory_;
  std::vector<KnownSeries> series_;
  storage::WriteBatch batch_;
};

}  // namespace

Status Write(const CallContext& call, const v1::WriteRequest& request,
             v1::WriteResponse& response) {
  storage::WriteBatch batch;
  for (int i = 0; i < request.time_series_size(); ++i) {
    const v1::TimeSeries& series = request.time_series(i);
    if (series.times_ms_size() != series.values_size()) {
      return Invalid("the columns of time_series[{}] differ in length: {} times_ms and {} values",
                     i, series.times_ms_size(), series.values_size());
    }
    const auto count = static_cast<size_t>(series.values_size());
    batch.samples.Add({{series.times_ms().data(), count}, {series.values().data(), count}});
    batch.EndRun(batch.Own(KeyFromProto(series.series())));
  }
  return Store(call.store, batch, *response.mutable_summary());
}

Responder<v1::StreamWriteRequest, v1::StreamWriteResponse> StreamWrite(const CallContext& call) {
  return std::bind_front(&WriteStream::Write, std::make_shared<WriteStream>(call));
}

Status DeleteSamples(const CallContext& call, const v1::DeleteSamplesRequest& request,
                     v1::DeleteSamplesResponse& response) {
  SB_ASSIGN_OR_RETURN(const storage::Selector selector, RequiredSelector(request.selector()));
  SB_ASSIGN_OR_RETURN(const TimeRange range, RangeFromProto(request.range()));
  SB_ASSIGN_OR_RETURN(const storage::Deletion deletion, call.store.Delete(selector, range));
  response.set_series_count(static_cast<int64_t>(deletion.series));
  if (deletion.widened_to_ms > 0) response.add_warnings(deletion.Warning());
  return OkStatus();
}

Status CreateSnapshot(const CallContext& call, const v1::CreateSnapshotRequest& request,
                      v1::CreateSnapshotResponse& response) {
  SB_ASSIGN_OR_RETURN(const std::string path, call.store.CreateSnapshot(request.name()));
  std::error_code ignored;
  response.set_path(std::filesystem::absolute(path, ignored));
  return OkStatus();
}

}  // namespace silverback::server::rpc
