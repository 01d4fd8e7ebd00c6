#include "silverback/server/backend.h"

#include <fmt/format.h>

#include <set>

#include "silverback/base/executor.h"
#include "silverback/base/logging.h"

namespace silverback::server {

namespace {

// Writers outnumber the cores because they wait for the disk, and the more wait, the more share a
// sync. But each keeps its buffers.
size_t WriterCount(uint64_t memory_limit) {
  return std::clamp<uint64_t>(memory_limit / (uint64_t{64} << 20), 2, CoreCount() + 30);
}

std::set<std::string> KeysThatDiffer(std::span<const FlagSetting> a,
                                     std::span<const FlagSetting> b) {
  std::set<std::string> keys;
  for (const auto& [flags, others] : {std::pair(a, b), std::pair(b, a)}) {
    for (const FlagSetting& flag : flags) {
      const auto other = std::ranges::find(others, flag.key, &FlagSetting::key);
      if (other == others.end() || other->values != flag.values) keys.insert(flag.key);
    }
  }
  return keys;
}

}  // namespace

// Readers outnumber the cores so that a short query can pass long ones.
Backend::Backend(const Settings& settings)
    : gate_(settings.access),
      quotas_(settings),
      settings_(settings.query),
      config_file_(settings.config_file),
      flags_at_start_(settings.file_flags),
      syncs_always_(settings.storage.sync == storage::SyncMode::kAlways),
      is_in_cluster_(settings.cluster.enabled()),
      memory_limit_(settings.storage.memory.limit),
      query_helpers_(CoreCount() - 1, Executor::Priority::kLow),
      pools_{Executor(WriterCount(settings.storage.memory.limit)),
             Executor(2 * CoreCount() + 4, Executor::Priority::kLow),
             Executor(2),
             Executor(2),
             Executor(1),
             Executor(2 * CoreCount() + 60)} {
  settings_.limits.memory_bytes =
      std::min(settings_.limits.memory_bytes, quotas_.query_bytes.limit());
  settings_.limits.shared_memory = &quotas_.query_bytes;
}

StatusOr<DataStore*> Backend::store() const {
  DataStore* store = store_;
  if (store != nullptr) return store;
  return Error(StatusCode::kUnavailable, "the server is starting: it is reading its data folder{}",
               is_in_cluster_ ? ", or waiting for the brokers" : "");
}

void Backend::Attach(std::unique_ptr<DataStore> store) {
  owned_ = std::move(store);
  store_ = owned_.get();
}

StatusOr<uint64_t> Backend::Store(ParsedRequest& parsed) {
  SB_ASSIGN_OR_RETURN(DataStore* const ready, store());
  SB_ASSIGN_OR_RETURN(const uint64_t stored, ready->Write(parsed.batch));
  intake_.Add(parsed);
  return stored;
}

StatusOr<SettingsFile> Backend::ReadSettings() const {
  if (!config_file_.empty()) return ReadSettingsFile(config_file_);
  return Error(StatusCode::kFailedPrecondition,
               "the server has no settings file: it was started without --config");
}

Status Backend::ReloadPolicies(ReloadScope scope) {
  SB_ASSIGN_OR_RETURN(DataStore* const ready, store());
  const std::lock_guard lock(reload_mutex_);
  const StatusOr<SettingsFile> file = ReadSettings();
  const Status status = file.ok() ? ready->SetPolicies(*file, scope) : file.status();
  last_reload_failed_ = !status.ok();
  if (!status.ok()) {
    Log(Severity::kError, "the old policies stay: {}", MessageOf(status));
    return status;
  }
  if (const auto keys = KeysThatDiffer(file->flags, flags_at_start_); !keys.empty()) {
    Log(Severity::kWarning, "{}: these keys differ from those in force, and wait for a restart: {}",
        config_file_, fmt::join(keys, ", "));
  }
  Log(Severity::kInfo, "reloaded {}: {} policies", config_file_, ready->policies()->size());
  return OkStatus();
}

Status Backend::availability() const {
  if (stopping_) return Error(StatusCode::kUnavailable, "the server is stopping");
  return store().status();
}

Status Backend::readiness() const {
  SB_RETURN_IF_ERROR(availability());
  return owned_->readiness();
}

}  // namespace silverback::server
