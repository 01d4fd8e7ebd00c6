#include "silverback/storage/recovery/damage.h"

#include <absl/time/time.h>

#include <algorithm>

#include "silverback/base/hash.h"
#include "silverback/base/logging.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::storage {
namespace {

constexpr FileFormat kLossFormat{"SBls", 1};
constexpr std::string_view kLossSuffix = ".loss";

std::string DescribeTime(int64_t ms) {
  return absl::FormatTime("%Y-%m-%dT%H:%M:%E*SZ", absl::FromUnixMillis(ms), absl::UTCTimeZone());
}

}  // namespace

std::string Loss::Describe() const {
  constexpr size_t kMaxNamed = 3;
  std::string text =
      keys.empty() ? "samples of any series" : fmt::format("samples of {} series (", keys.size());
  for (size_t i = 0; i < std::min(keys.size(), kMaxNamed); ++i)
    text += (i > 0 ? ", " : "") + DescribeKey(keys[i]);
  if (!keys.empty()) text += keys.size() > kMaxNamed ? ", ...)" : ")";
  if (times.first != kMinTime) text += " from " + DescribeTime(times.first);
  if (times.last != kMaxTime) text += " up to " + DescribeTime(times.last);
  return text;
}

bool Loss::Affects(const Selector& selector, TimeRange range) const {
  const auto is_selected = [&](std::string_view key) { return Matches(selector, key); };
  return times.Overlaps(range) && (keys.empty() || std::ranges::any_of(keys, is_selected));
}

std::string Loss::Warning() const {
  return fmt::format("a file was damaged, so {} may be missing", Describe());
}

Damage Damage::OfOneCopy(std::string path) {
  return {std::move(path), "one of its two copies is damaged", std::nullopt};
}

Damage Damage::Of(std::string path, std::span<const DamagedRange> damaged_ranges,
                  std::optional<Loss> loss) {
  std::string fault = damaged_ranges.empty()
                          ? "it is missing"
                          : fmt::format("bytes {} to {} are damaged or missing",
                                        damaged_ranges[0].begin, damaged_ranges[0].end);
  if (damaged_ranges.size() > 1)
    fault += fmt::format(", and {} more stretches", damaged_ranges.size() - 1);
  return {std::move(path), std::move(fault), std::move(loss)};
}

std::string Damage::Describe() const {
  const std::string lost = loss ? loss->Describe() : other_loss;
  return fmt::format("{}: {}; {}", path, fault,
                     lost.empty() ? "nothing is lost" : lost + " may be lost");
}

Status DamageRegistry::Load(DamageList& found) {
  const StatusOr<std::vector<std::string>> names = fs_.ListFolder(path());
  if (!names.ok()) return absl::IsNotFound(names.status()) ? OkStatus() : names.status();
  const MutexLock lock(mutex_);
  for (const std::string& name : *names) {
    if (!name.ends_with(kLossSuffix)) continue;
    const std::string record = path() + "/" + name;
    SB_ASSIGN_OR_RETURN(const Bytes file, fs_.Read(record));
    const StatusOr<SingleFrame> frame = ReadSingleFrame(file, kLossFormat, FrameKind::kLoss);
    if (!frame.ok() && !absl::IsDataLoss(frame.status()))
      return WithContext(frame.status(), record);
    if (!frame.ok() || frame->has_damaged_copy) found.push_back(Damage::OfOneCopy(record));
    Loss& loss = losses_[name];
    if (!frame.ok()) continue;
    ByteReader reader(frame->payload);
    loss.times = {reader.SignedVarint(), reader.SignedVarint()};
    while (!reader.empty()) loss.keys.emplace_back(AsText(reader.Sized()));
  }
  return OkStatus();
}

void DamageRegistry::Record(const DamageList& found, int64_t latest_time) {
  const MutexLock lock(mutex_);
  for (const Damage& damage : found) {
    ++files_found_;
    // The same damage, found again after a crash, gets the same name.
    std::string name = damage.path.substr(data_dir_.size() + 1);
    std::ranges::replace(name, '/', '-');
    name += fmt::format(".{:08x}", static_cast<uint32_t>(StableHash(AsBytes(damage.fault))));
    const bool is_loss = damage.loss || !damage.other_loss.empty();
    Log(is_loss ? Severity::kError : Severity::kWarning, "{}. See {}", damage.Describe(), path());
    if (damage.path.ends_with(kLossSuffix)) continue;
    unsaved_[name] = damage.path;
    if (!damage.loss) continue;
    Loss& loss = losses_[name + std::string(kLossSuffix)] = *damage.loss;
    if (loss.times.last == kMaxTime) loss.times.last = latest_time;
  }
}

Status DamageRegistry::Persist() {
  const MutexLock lock(mutex_);
  for (const auto& [name, damaged] : unsaved_) {
    SB_RETURN_IF_ERROR(fs_.CreateFolder(path()));
    const Status kept = fs_.Link(damaged, path() + "/" + name);
    if (!kept.ok() && !absl::IsNotFound(kept) && !absl::IsAlreadyExists(kept)) {
      // Not every file system has links.
      SB_ASSIGN_OR_RETURN(const Bytes bytes, fs_.Read(damaged));
      SB_RETURN_IF_ERROR(fs_.ReplaceSynced(path() + "/" + name, bytes));
    }
    if (const auto loss = losses_.find(name + std::string(kLossSuffix)); loss != losses_.end())
      SB_RETURN_IF_ERROR(Save(loss->first, loss->second));
    SB_RETURN_IF_ERROR(fs_.SyncFolder(path()));
  }
  unsaved_.clear();
  return OkStatus();
}

Status DamageRegistry::Save(const std::string& name, const Loss& loss) {
  Bytes payload;
  PutSignedVarint(payload, loss.times.first);
  PutSignedVarint(payload, loss.times.last);
  for (const std::string& key : loss.keys) PutSized(payload, AsBytes(key));
  return fs_.ReplaceSynced(path() + "/" + name,
                           SingleFrameFile(kLossFormat, FrameKind::kLoss, payload));
}

void DamageRegistry::Refresh() {
  const MutexLock lock(mutex_);
  if (losses_.empty() || !unsaved_.empty()) return;
  const StatusOr<std::vector<std::string>> names = fs_.ListFolder(path());
  if (!names.ok() && !absl::IsNotFound(names.status())) return;
  std::erase_if(losses_, [&](const auto& entry) {
    return !names.ok() || std::ranges::count(*names, entry.first) == 0;
  });
}

std::vector<std::string> DamageRegistry::WarningsFor(const Selector& selector,
                                                     TimeRange range) const {
  std::vector<std::string> warnings;
  const MutexLock lock(mutex_);
  for (const auto& [name, loss] : losses_) {
    if (loss.Affects(selector, range)) warnings.push_back(loss.Warning());
  }
  return warnings;
}

DamageRegistry::Losses DamageRegistry::losses() const {
  const MutexLock lock(mutex_);
  return losses_;
}

}  // namespace silverback::storage
