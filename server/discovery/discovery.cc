#include "silverback/server/discovery/discovery.h"

#include <algorithm>
#include <utility>
#include <variant>

#include "silverback/base/mutex.h"
#include "silverback/server/discovery/target_source.h"

namespace silverback::server {

// An HttpClient's thread is the event loop of all the sources.
class Discovery::Impl {
 public:
  explicit Impl(Callback callback) : callback_(std::move(callback)) {}

  void Apply(std::map<std::string, DiscoveryConfig> configs) {
    const MutexLock lock(mutex_);
    if (loop_ == nullptr && configs.empty()) return;
    if (loop_ == nullptr) loop_ = HttpClient::Create();
    loop_->Schedule(
        0, [this, loop = loop_.get(), configs = std::move(configs)] { Replace(*loop, configs); });
  }

 private:
  // A set is not reported without the targets of a slow source until this has passed, so that a
  // reload does not drop targets that are about to be found again.
  static constexpr int64_t kFirstRefreshWaitMs = 5000;

  struct Source {
    std::variant<FileDiscoveryConfig, HttpDiscoveryConfig, DnsDiscoveryConfig> config;
    std::shared_ptr<TargetSource> source;
  };

  struct Set {
    std::vector<TargetGroup> static_groups;
    std::vector<const TargetSource*> sources;
    bool is_reported = false;
  };

  void Replace(HttpClient& loop, const std::map<std::string, DiscoveryConfig>& configs) {
    const std::vector<Source> old = std::exchange(sources_, {});
    sets_.clear();
    for (const auto& [name, config] : configs) {
      Set& set = sets_[name];
      set.static_groups = config.static_groups;
      for (const auto& files : config.files) set.sources.push_back(SourceFor(loop, files, old));
      for (const auto& http : config.http) set.sources.push_back(SourceFor(loop, http, old));
      for (const auto& dns : config.dns) set.sources.push_back(SourceFor(loop, dns, old));
      if (HasRefreshed(set)) Report(name, set);
    }
    loop.Cancel(wait_);
    wait_ = loop.Schedule(kFirstRefreshWaitMs, [this] {
      for (auto& [name, set] : sets_) {
        if (!set.is_reported) Report(name, set);
      }
    });
  }

  // Sets that have the same source share it.
  template <typename Config>
  const TargetSource* SourceFor(HttpClient& loop, const Config& config,
                                const std::vector<Source>& old) {
    const auto is_same = [&](const Source& source) {
      const Config* const other = std::get_if<Config>(&source.config);
      return other != nullptr && *other == config;
    };
    if (const auto found = std::ranges::find_if(sources_, is_same); found != sources_.end())
      return found->source.get();
    if (const auto found = std::ranges::find_if(old, is_same); found != old.end())
      return sources_.emplace_back(*found).source.get();
    sources_.push_back({config, MakeTargetSource(loop, config)});
    TargetSource* const source = sources_.back().source.get();
    source->Start([this, source] { OnChange(source); });
    return source;
  }

  static bool HasRefreshed(const Set& set) {
    return std::ranges::all_of(set.sources, &TargetSource::has_refreshed);
  }

  void OnChange(const TargetSource* source) {
    for (auto& [name, set] : sets_) {
      if (std::ranges::count(set.sources, source) > 0 && (set.is_reported || HasRefreshed(set)))
        Report(name, set);
    }
  }

  void Report(const std::string& name, Set& set) {
    set.is_reported = true;
    std::vector<TargetGroup> groups = set.static_groups;
    for (const TargetSource* source : set.sources) source->AppendGroups(groups);
    callback_(name, std::move(groups));
  }

  const Callback callback_;
  // Only the loop's thread uses these three.
  std::vector<Source> sources_;
  std::map<std::string, Set> sets_;
  HttpClient::Id wait_ = 0;

  Mutex mutex_;
  // It comes last, so that its thread ends first.
  std::unique_ptr<HttpClient> loop_ ABSL_GUARDED_BY(mutex_);
};

Discovery::Discovery(Callback callback) : impl_(std::make_unique<Impl>(std::move(callback))) {}

Discovery::~Discovery() = default;

void Discovery::Apply(std::map<std::string, DiscoveryConfig> sets) {
  impl_->Apply(std::move(sets));
}

}  // namespace silverback::server
