#pragma once

#include <cstddef>
#include <cstdint>
#include <list>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

namespace silverback::server {

struct EncodedAlert {
  // It is the same for all the news of one firing of one alert.
  std::string identity;
  std::string json;
};

// The alerts that wait for one Alertmanager. Newer news of an alert takes the place of the older,
// so an Alertmanager that comes back is not told of ends that were since put off. When the queue is
// full, the oldest are dropped. Not thread-safe.
class AlertQueue {
 public:
  using Entry = std::shared_ptr<const EncodedAlert>;

  static constexpr size_t kMaxAlerts = 10'000;
  static constexpr size_t kMaxBytes = size_t{32} << 20;
  static constexpr size_t kMaxBatch = 256;

  AlertQueue() = default;
  AlertQueue(const AlertQueue&) = delete;
  AlertQueue& operator=(const AlertQueue&) = delete;

  void Add(Entry alert);
  std::vector<Entry> TakeBatch();
  // Puts a batch that was not delivered back in front, less the alerts of which there is news.
  void PutBack(const std::vector<Entry>& batch);

  size_t size() const { return entries_.size(); }
  uint64_t dropped() const { return dropped_; }

 private:
  void Insert(std::list<Entry>::iterator before, Entry alert);
  Entry Remove(std::list<Entry>::iterator entry);
  void Trim();

  std::list<Entry> entries_;
  std::map<std::string_view, std::list<Entry>::iterator> by_identity_;
  size_t bytes_ = 0;
  uint64_t dropped_ = 0;
};

}  // namespace silverback::server
