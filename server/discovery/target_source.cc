#include "silverback/server/discovery/target_source.h"

#include <atomic>
#include <utility>

#include "silverback/base/logging.h"
#include "silverback/server/discovery/discovery.h"

namespace silverback::server {
namespace {

std::atomic<uint64_t> discovery_failures = 0;

}  // namespace

uint64_t DiscoveryFailures() { return discovery_failures; }

void TargetSource::Start(std::function<void()> on_change) {
  on_change_ = std::move(on_change);
  loop_.Schedule(0, IfAlive([this] { Refresh(); }));
}

void TargetSource::AppendGroups(std::vector<TargetGroup>& groups) const {
  for (const auto& [name, part] : parts_)
    groups.insert(groups.end(), part.groups.begin(), part.groups.end());
}

void TargetSource::FinishRefresh() {
  has_refreshed_ = true;
  loop_.Schedule(interval_ms_, IfAlive([this] { Refresh(); }));
  if (std::exchange(has_changed_, false)) on_change_();
}

void TargetSource::UpdatePart(const std::string& name, StatusOr<std::vector<TargetGroup>> groups) {
  Part& part = parts_[name];
  const bool is_news = std::exchange(part.status, groups.status()) != groups.status();
  if (!groups.ok()) {
    ++discovery_failures;
    if (is_news) {
      Log(Severity::kError, "discovery failed, and keeps its last targets: {}",
          MessageOf(groups.status()));
    }
    return;
  }
  if (is_news) Log(Severity::kInfo, "discovery from {} works again", name);
  has_changed_ |= part.groups != *groups;
  part.groups = *std::move(groups);
}

void TargetSource::RemovePart(const std::string& name) { has_changed_ |= parts_.erase(name) > 0; }

}  // namespace silverback::server
