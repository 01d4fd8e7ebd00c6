#include "silverback/server/ingest/parsed_request.h"

#include "silverback/server/config/limits.h"

namespace silverback::server {
namespace {

size_t SizeOf(const std::string& name, const MetricMetadata& info) {
  constexpr size_t kOverhead = 160;
  return kOverhead + name.size() + info.help.size() + info.unit.size();
}

}  // namespace

Status ParsedRequest::Add(std::span<storage::Label> labels, int64_t time, double value) {
  batch.samples.Add(time, value);
  return EndRun(labels);
}

// A short request can name the same long labels again and again.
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

void Intake::Add(ParsedRequest& parsed) {
  for (size_t i = 0; i < altered_.size(); ++i) {
    if (parsed.conversions[i] > 0) altered_[i] += parsed.conversions[i];
  }
  if (parsed.metadata.empty()) return;
  const std::lock_guard lock(mutex_);
  for (auto& [name, info] : parsed.metadata) {
    const auto known = infos_.find(name);
    if (known != infos_.end() && known->second == info) continue;
    if (SizeOf(name, info) > kMaxMetadataBytes / 1000 || !storage::IsUtf8(name)) continue;
    info_bytes_ += SizeOf(name, info) - (known == infos_.end() ? 0 : SizeOf(name, known->second));
    // Senders repeat themselves, so what is still in use comes back.
    if (info_bytes_ > kMaxMetadataBytes) {
      infos_.clear();
      info_bytes_ = SizeOf(name, info);
    }
    infos_[name] = std::move(info);
  }
}

std::vector<std::pair<std::string, MetricMetadata>> Intake::Infos(std::string_view name,
                                                                  size_t limit) const {
  const std::lock_guard lock(mutex_);
  std::vector<std::pair<std::string, MetricMetadata>> found;
  for (auto entry = infos_.lower_bound(name); entry != infos_.end() && found.size() < limit;
       ++entry) {
    if (!name.empty() && entry->first != name) break;
    found.emplace_back(*entry);
  }
  return found;
}

}  // namespace silverback::server
