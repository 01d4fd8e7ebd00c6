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
