#include "silverback/server/ingest/parsed_request.h"

#include "silverback/server/config/limits.h"

namespace silverback::server {

Status ParsedRequest::Add(std::span<storage::Label> labels, int64_t time, double value) {
  batch.samples.Add(time, value);
  return EndRun(labels);
}

// The keys have a limit of their own, because a short request can name the same long labels many
// times.
Status ParsedRequest::EndRun(std::span<storage::Label> labels) {
  for (const auto [name, value] : labels) key_bytes += name.size() + value.size() + 8;
  if (key_bytes > max_key_bytes || batch.samples.size() > kMaxSamplesPerRequest) {
    return Error(StatusCode::kOutOfRange,
                 "the request has over {} samples or {} bytes of labels; send smaller ones",
                 kMaxSamplesPerRequest, max_key_bytes);
  }
  batch.EndRun(batch.Own(storage::MakeKey(labels)));
  return OkStatus();
}

Status ParsedRequest::AddHistogram(std::string_view key, int64_t time,
                                   const StatusOr<HistogramView>& histogram) {
  if (histogram.ok()) {
    batch.AddHistogram(time, *histogram);
    const Histograms& column = batch.histograms;
    const size_t last = column.size() - 1;
    // The overheads are those of a row and its sample, and of a layout's allocations.
    histogram_bytes += 40 + histogram->counts.size_bytes();
    if (last == 0 || column.LayoutOf(last) != column.LayoutOf(last - 1))
      histogram_bytes += 80 + sizeof(HistogramLayout) + column.LayoutOf(last)->heap_bytes();
  } else {
    batch.refusals.Add(storage::RefusalReason::kMalformed, 1, [&] {
      return fmt::format("{} has an invalid histogram at {}: {}", storage::DescribeKey(key), time,
                         MessageOf(histogram.status()));
    });
  }
  if (histogram_bytes > max_histogram_bytes ||
      batch.samples.size() + batch.refusals.total() > kMaxSamplesPerRequest) {
    return Error(StatusCode::kOutOfRange,
                 "the request has over {} samples, or histograms that take over {} bytes in "
                 "memory; send smaller ones",
                 kMaxSamplesPerRequest, max_histogram_bytes);
  }
  return ReserveMemory();
}

Status ParsedRequest::Add(std::span<storage::Label> labels, int64_t time,
                          const StatusOr<HistogramView>& histogram) {
  // This ends no run, as it has no samples, but it makes the key.
  SB_RETURN_IF_ERROR(EndRun(labels));
  const std::string_view key = batch.owned_keys.back();
  SB_RETURN_IF_ERROR(AddHistogram(key, time, histogram));
  batch.EndHistogramRun(key);
  return OkStatus();
}

uint64_t ParsedRequest::CountHistograms() const {
  uint64_t count = 0;
  if (batch.histograms.empty()) return count;
  for (const storage::WriteBatch::Run& run : batch.runs)
    count += run.has_histograms ? run.size() : 0;
  return count;
}

std::string DescribeRefusals(const storage::Refusals& refusals) {
  std::string text;
  for (size_t reason = 0; reason < storage::kRefusalReasonCount; ++reason) {
    const auto& [samples, example] = refusals.entries()[reason];
    if (samples == 0) continue;
    text += fmt::format("{}{} for {}: {}.", text.empty() ? "" : " ", samples,
                        storage::kRefusalReasonNames[reason], example);
  }
  return text;
}

}  // namespace silverback::server
