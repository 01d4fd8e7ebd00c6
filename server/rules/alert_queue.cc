#include "silverback/server/rules/alert_queue.h"

#include <iterator>
#include <ranges>
#include <utility>

namespace silverback::server {

void AlertQueue::Add(Entry alert) {
  auto before = entries_.end();
  if (const auto older = by_identity_.find(alert->identity); older != by_identity_.end()) {
    before = std::next(older->second);
    Remove(older->second);
  }
  Insert(before, std::move(alert));
  Trim();
}

std::vector<AlertQueue::Entry> AlertQueue::TakeBatch() {
  std::vector<Entry> batch;
  while (!entries_.empty() && batch.size() < kMaxBatch) batch.push_back(Remove(entries_.begin()));
  return batch;
}

void AlertQueue::PutBack(const std::vector<Entry>& batch) {
  for (const Entry& alert : std::views::reverse(batch)) {
    if (!by_identity_.contains(alert->identity)) Insert(entries_.begin(), alert);
  }
  Trim();
}

void AlertQueue::Insert(std::list<Entry>::iterator before, Entry alert) {
  bytes_ += alert->identity.size() + alert->json.size();
  const auto entry = entries_.insert(before, std::move(alert));
  by_identity_.emplace((*entry)->identity, entry);
}

AlertQueue::Entry AlertQueue::Remove(std::list<Entry>::iterator entry) {
  Entry alert = std::move(*entry);
  bytes_ -= alert->identity.size() + alert->json.size();
  by_identity_.erase(alert->identity);
  entries_.erase(entry);
  return alert;
}

void AlertQueue::Trim() {
  for (; entries_.size() > kMaxAlerts || bytes_ > kMaxBytes; ++dropped_) Remove(entries_.begin());
}

}  // namespace silverback::server
