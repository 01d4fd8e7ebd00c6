// `file_sd_configs`. Files are polled, which works on every file system and through the symbolic
// links of a Kubernetes volume.
#include <absl/strings/match.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>

#include "silverback/base/clock.h"
#include "silverback/server/config/config_files.h"
#include "silverback/server/discovery/target_groups.h"
#include "silverback/server/discovery/target_source.h"

namespace silverback::server {
namespace {

StatusOr<std::vector<TargetGroup>> ReadTargetFile(const std::string& path) {
  SB_ASSIGN_OR_RETURN(const std::string text, ReadConfigFile(path, kMaxTargetListBytes));
  SB_ASSIGN_OR_RETURN(std::vector<TargetGroup> groups, absl::EndsWithIgnoreCase(path, ".json")
                                                           ? ParseJsonTargetGroups(path, text)
                                                           : ParseYamlTargetGroups(path, text));
  for (TargetGroup& group : groups) group.labels.Set("__meta_filepath", path);
  return groups;
}

class FileTargetSource final : public TargetSource {
 public:
  FileTargetSource(HttpClient& loop, FileDiscoveryConfig config)
      : TargetSource(loop, std::min(kSecondMs, config.refresh_interval_ms)),
        config_(std::move(config)) {}

 private:
  using Version = std::array<int64_t, 4>;

  static Version VersionOf(const std::string& path) {
    struct stat file {};
    if (::stat(path.c_str(), &file) != 0) return {};
    return {static_cast<int64_t>(file.st_ino), file.st_size, file.st_ctim.tv_sec,
            file.st_ctim.tv_nsec};
  }

  void Refresh() override {
    const int64_t now_ms = SystemClock().SteadyMs();
    const bool reads_all = now_ms >= read_all_ms_;
    if (reads_all) read_all_ms_ = now_ms + config_.refresh_interval_ms;

    std::map<std::string, Version> found;
    bool has_listed_all = true;
    for (const std::string& pattern : config_.files) {
      const StatusOr<std::vector<std::string>> paths = ExpandFilePattern(pattern);
      has_listed_all &= paths.ok();
      // A listing is a part without targets, so that its failure is reported like any other.
      const std::string listing = "the folder of " + pattern;
      if (!paths.ok()) {
        UpdatePart(listing, paths.status());
        continue;
      }
      UpdatePart(listing, std::vector<TargetGroup>());
      for (const std::string& path : *paths) found[path] = VersionOf(path);
    }
    for (const auto& [path, version] : found) {
      const auto known = versions_.find(path);
      if (reads_all || known == versions_.end() || known->second != version)
        UpdatePart(path, ReadTargetFile(path));
    }
    for (const auto& [path, version] : versions_) {
      if (found.contains(path)) continue;
      if (has_listed_all) {
        RemovePart(path);
      } else {
        found[path] = version;
      }
    }
    versions_ = std::move(found);
    FinishRefresh();
  }

  const FileDiscoveryConfig config_;
  std::map<std::string, Version> versions_;
  // When every file is next read, whether or not it seems to have changed.
  int64_t read_all_ms_ = 0;
};

}  // namespace

std::shared_ptr<TargetSource> MakeTargetSource(HttpClient& loop,
                                               const FileDiscoveryConfig& config) {
  return std::make_shared<FileTargetSource>(loop, config);
}

}  // namespace silverback::server
