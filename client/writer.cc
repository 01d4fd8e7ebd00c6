#include "silverback/client/writer.h"

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>
#include <google/protobuf/io/zero_copy_stream_impl_lite.h>
#include <simdjson.h>

#include <algorithm>
#include <deque>
#include <numeric>

#include "silverback/base/histogram_message.h"
#include "silverback/client/connection.h"

namespace silverback::client {
// The namespace is named because Writer::State has members of these types, and GCC warns about
// anonymous ones when a unity build includes this file.
inline namespace writer_parts {

constexpr size_t kMaxBatchSamples = 1'000'000;
// What a sample adds to a request, and what the server keeps for a series beside its labels.
constexpr size_t kBytesPerSample = 20;
constexpr size_t kBytesPerSeries = 80;
// The server keeps every series that a stream has defined, so a stream that reaches either limit is
// replaced.
constexpr uint32_t kMaxSeriesPerStream = 8'000'000;
constexpr size_t kMaxStreamLabelBytes = size_t{512} << 20;
constexpr uint32_t kUnnamed = UINT32_MAX;

struct Batch {
  struct Histogram {
    size_t position;  // The sample that it is, whose value means nothing.
    v1::Histogram message;
  };

  void Clear() {
    series.clear();
    samples.Clear();
    histograms.clear();
    histogram_bytes = 0;
  }

  std::vector<uint32_t> series;  // The SeriesRef of each sample.
  Samples samples;
  std::vector<Histogram> histograms;
  size_t histogram_bytes = 0;
};

size_t BytesOf(const v1::Histogram& histogram) {
  return sizeof histogram + histogram.ByteSizeLong();
}

// Sorts a batch of floats by series, stably. The server stores consecutive samples of one series
// much faster than interleaved ones.
void GroupBySeries(const Batch& batch, size_t series_count, Batch& grouped) {
  grouped.histograms.clear();
  std::vector<uint32_t> next(series_count);
  for (const uint32_t series : batch.series) ++next[series];
  std::exclusive_scan(next.begin(), next.end(), next.begin(), 0U);
  grouped.series.resize(batch.series.size());
  grouped.samples.times.resize(batch.series.size());
  grouped.samples.values.resize(batch.series.size());
  for (size_t i = 0; i < batch.series.size(); ++i) {
    const uint32_t place = next[batch.series[i]]++;
    grouped.series[place] = batch.series[i];
    grouped.samples.times[place] = batch.samples.times[i];
    grouped.samples.values[place] = batch.samples.values[i];
  }
}

// One StreamWrite call, and the numbers that it has assigned to series.
class Stream {
 public:
  explicit Stream(const Connection& connection)
      : driver_(connection),
        call_(connection.stub().AsyncStreamWrite(&driver_.context(), &driver_.queue(),
                                                 driver_.tag())),
        open_(driver_.Await()) {}

  ~Stream() {
    if (finished_) return;
    driver_.context().TryCancel();
    driver_.Finish(*call_).IgnoreError();
  }

  // Sends the batch from `begin` on, up to what one request holds, and returns the position after
  // the last sample sent. Receive reports any failure. `definitions` are serialized v1::Series.
  size_t Send(const Batch& batch, size_t begin, size_t max_samples, size_t max_bytes,
              const std::deque<std::string>& definitions) {
    request_.Clear();
    numbers_.resize(definitions.size(), kUnnamed);
    const size_t limit = std::min(batch.series.size(), begin + max_samples);
    request_bytes_ = 0;
    const size_t end = batch.histograms.empty()
                           ? AddFloats(batch, begin, limit, max_bytes, definitions)
                           : AddMixed(batch, begin, limit, max_bytes, definitions);
    if (open_) call_->Write(request_, driver_.tag());
    open_ = open_ && driver_.Await();
    return end;
  }

  // Waits for the response to the last request. After an error the stream cannot be used again.
  StatusOr<v1::WriteSummary> Receive() {
    v1::StreamWriteResponse response;
    if (open_) call_->Read(&response, driver_.tag());
    if (open_ && driver_.Await()) {
      SB_RETURN_IF_ERROR(CheckHistogramsReceived(request_.histograms_size(), response.summary()));
      return response.summary();
    }
    finished_ = true;
    SB_RETURN_IF_ERROR(driver_.Finish(*call_));
    return Error(StatusCode::kUnavailable, "the server ended the stream");
  }

  // The size of the last request, as Send reckons it.
  size_t request_bytes() const { return request_bytes_; }

  bool full() const {
    return named_ >= kMaxSeriesPerStream || named_bytes_ >= kMaxStreamLabelBytes;
  }

 private:
  // Names the series in the request if it is new to the stream.
  uint32_t NumberOf(uint32_t series, const std::deque<std::string>& definitions) {
    if (numbers_[series] == kUnnamed) {
      numbers_[series] = named_++;
      request_.add_new_series()->ParseFromString(definitions[series]);
      request_bytes_ += definitions[series].size() + kBytesPerSeries;
      named_bytes_ += definitions[series].size();
    }
    return numbers_[series];
  }

  size_t AddFloats(const Batch& batch, size_t begin, size_t limit, size_t max_bytes,
                   const std::deque<std::string>& definitions) {
    size_t end = begin;
    for (; end < limit && request_bytes_ < max_bytes; ++end) {
      request_bytes_ += kBytesPerSample;
      request_.add_series_numbers(NumberOf(batch.series[end], definitions));
    }
    const SampleSpan samples = batch.samples.span().Slice(begin, end);
    request_.mutable_times_ms()->Add(samples.times.begin(), samples.times.end());
    request_.mutable_values()->Add(samples.values.begin(), samples.values.end());
    return end;
  }

  // The server stores a request's floats first, so one that overwrites a histogram must wait for
  // the next request.
  size_t AddMixed(const Batch& batch, size_t begin, size_t limit, size_t max_bytes,
                  const std::deque<std::string>& definitions) {
    absl::flat_hash_set<std::pair<uint32_t, int64_t>> taken;
    auto next = std::ranges::lower_bound(batch.histograms, begin, {}, &Batch::Histogram::position);
    size_t end = begin;
    for (; end < limit && request_bytes_ < max_bytes; ++end) {
      const std::pair place(batch.series[end], batch.samples.times[end]);
      if (next == batch.histograms.end() || next->position != end) {
        if (taken.contains(place)) break;
        AddFloats(batch, end, end + 1, max_bytes, definitions);
        continue;
      }
      taken.insert(place);
      request_.add_histogram_series_numbers(NumberOf(place.first, definitions));
      request_bytes_ += BytesOf(*request_.add_histograms() = (next++)->message);
    }
    return end;
  }

  StreamDriver driver_;
  std::unique_ptr<grpc::ClientAsyncReaderWriter<v1::StreamWriteRequest, v1::StreamWriteResponse>>
      call_;
  bool open_;
  bool finished_ = false;
  std::vector<uint32_t> numbers_;  // Each series' number on this stream, indexed by SeriesRef.
  uint32_t named_ = 0;
  size_t named_bytes_ = 0;
  size_t request_bytes_ = 0;
  v1::StreamWriteRequest request_;
};

}  // namespace writer_parts

class Writer::State {
 public:
  State(std::shared_ptr<const Connection> connection, WriterOptions options)
      : connection_(std::move(connection)),
        batch_samples_(std::clamp<size_t>(options.batch_samples, 1, kMaxBatchSamples)) {}

  StatusOr<SeriesRef> Define(const Series& series) {
    bool utf8 = simdjson::validate_utf8(series.name);
    for (const auto& [name, value] : series.labels) {
      utf8 = utf8 && simdjson::validate_utf8(name) && simdjson::validate_utf8(value);
    }
    if (!utf8) return Invalid("the name or a label of a series is not UTF-8");

    v1::Series message;
    series.ToProto(message);
    std::string definition;
    {
      google::protobuf::io::StringOutputStream sink(&definition);
      google::protobuf::io::CodedOutputStream coded(&sink);
      coded.SetSerializationDeterministic(true);
      message.SerializeToCodedStream(&coded);
    }
    if (const auto known = references_.find(definition); known != references_.end()) {
      return known->second;
    }
    const auto reference = static_cast<SeriesRef>(definitions_.size());
    references_.emplace(definitions_.emplace_back(definition), reference);
    return reference;
  }

  Status Add(SeriesRef series, SampleSpan samples) {
    if (!Knows(series)) return UnknownSeries();
    if (samples.times.size() != samples.values.size()) {
      return Invalid("the columns differ in length: {} times and {} values", samples.times.size(),
                     samples.values.size());
    }
    if (samples.size() == 1) {
      filling_.series.push_back(static_cast<uint32_t>(series));
      filling_.samples.Add(samples.times[0], samples.values[0]);
    } else {
      filling_.series.resize(filling_.series.size() + samples.size(),
                             static_cast<uint32_t>(series));
      filling_.samples.Add(samples);
    }
    return filling_.series.size() >= batch_samples_ ? SendBatch() : OkStatus();
  }

  // `histogram_at` gives each of `count` messages.
  template <typename HistogramAt>
  Status AddHistograms(SeriesRef series, size_t count, const HistogramAt& histogram_at) {
    if (!Knows(series)) return UnknownSeries();
    for (size_t i = 0; i < count; ++i) {
      filling_.histograms.push_back({filling_.series.size(), histogram_at(i)});
      const v1::Histogram& message = filling_.histograms.back().message;
      filling_.series.push_back(static_cast<uint32_t>(series));
      filling_.samples.Add(message.time_ms(), 0);
      filling_.histogram_bytes += BytesOf(message);
    }
    const bool is_full =
        filling_.series.size() >= batch_samples_ || filling_.histogram_bytes >= kMaxWriteBytes / 2;
    return is_full ? SendBatch() : OkStatus();
  }

  Status Flush() {
    SB_RETURN_IF_ERROR(SendBatch());
    return AwaitAcknowledgement();
  }

  const v1::WriteSummary& summary() const { return summary_; }

 private:
  bool Knows(SeriesRef series) const { return static_cast<size_t>(series) < definitions_.size(); }
  static Status UnknownSeries() {
    return Invalid("the series reference is not one that this writer gave");
  }

  // Starts to send the batch that was being filled, once the one before is acknowledged.
  Status SendBatch() {
    SB_RETURN_IF_ERROR(AwaitAcknowledgement());
    if (filling_.histograms.empty() && filling_.series.size() >= 2 * definitions_.size()) {
      GroupBySeries(filling_, definitions_.size(), sending_);
    } else {
      std::swap(sending_, filling_);
    }
    filling_.Clear();
    sent_ = acknowledged_ = 0;
    if (!sending_.series.empty()) SendPart();
    return OkStatus();
  }

  void SendPart() {
    if (!stream_ || stream_->full()) {
      stream_ = std::make_unique<Stream>(*connection_);
    }
    sent_ =
        stream_->Send(sending_, acknowledged_, batch_samples_, max_request_bytes_, definitions_);
  }

  // Sends and retries until the whole of `sending_` is acknowledged.
  Status AwaitAcknowledgement() {
    while (acknowledged_ < sending_.series.size()) {
      const Status status = connection_->Retry([&] { return AttemptPart(); });
      if (status.ok()) continue;
      // Splitting did not help, so later requests need not be small.
      max_request_bytes_ = kMaxWriteBytes;
      return status;
    }
    return OkStatus();
  }

  // Returns OK if the next part was acknowledged, or if a smaller one is worth trying at once.
  Status AttemptPart() {
    if (sent_ == acknowledged_) SendPart();
    const StatusOr<v1::WriteSummary> outcome = stream_->Receive();
    if (outcome.ok()) {
      AddSummary(*outcome, summary_);
      acknowledged_ = sent_;
      return OkStatus();
    }
    const bool is_too_large =
        absl::IsResourceExhausted(outcome.status()) && sent_ - acknowledged_ > 1;
    if (is_too_large)
      max_request_bytes_ = std::min(max_request_bytes_, stream_->request_bytes()) / 2;
    stream_.reset();
    sent_ = acknowledged_;
    return is_too_large ? OkStatus() : outcome.status();
  }

  const std::shared_ptr<const Connection> connection_;
  const size_t batch_samples_;
  size_t max_request_bytes_ = kMaxWriteBytes;
  std::deque<std::string> definitions_;
  absl::flat_hash_map<std::string_view, SeriesRef> references_;
  Batch filling_;
  Batch sending_;
  size_t sent_ = 0;  // This and `acknowledged_` are positions in `sending_`.
  size_t acknowledged_ = 0;
  std::unique_ptr<Stream> stream_;
  v1::WriteSummary summary_;
};

Writer::Writer(const Client& client, WriterOptions options)
    : state_(std::make_unique<State>(client.connection_, options)) {}
Writer::~Writer() = default;
Writer::Writer(Writer&&) noexcept = default;
Writer& Writer::operator=(Writer&&) noexcept = default;

StatusOr<Writer::SeriesRef> Writer::Define(const Series& series) { return state_->Define(series); }

Status Writer::Add(SeriesRef series, int64_t time_ms, double value) {
  return state_->Add(series, {{&time_ms, 1}, {&value, 1}});
}

Status Writer::Add(SeriesRef series, SampleSpan samples) { return state_->Add(series, samples); }

Status Writer::AddHistogram(SeriesRef series, v1::Histogram histogram) {
  return state_->AddHistograms(series, 1, [&](size_t) { return std::move(histogram); });
}

Status Writer::AddHistograms(SeriesRef series, HistogramSpan histograms) {
  return state_->AddHistograms(series, histograms.size(), [&](size_t i) {
    v1::Histogram message;
    HistogramToMessage(histograms.times[i], histograms[i], message);
    return message;
  });
}

Status Writer::Flush() { return state_->Flush(); }

const v1::WriteSummary& Writer::summary() const { return state_->summary(); }

}  // namespace silverback::client
