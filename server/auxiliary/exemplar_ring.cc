#include "silverback/server/auxiliary/exemplar_ring.h"

#include <absl/hash/hash.h>

#include <algorithm>
#include <tuple>
#include <utility>

namespace silverback::server {

size_t ExemplarRing::EntryHash::operator()(const Entry* entry) const {
  const Exemplar& exemplar = entry->exemplar;
  const std::tuple parts(entry->series.get(), exemplar.time, ToBits(exemplar.value),
                         std::string_view(exemplar.labels));
  return absl::Hash<std::remove_const_t<decltype(parts)>>()(parts);
}

// The constants stand for a slot of a hash table that is half full, and for the allocator's
// rounding.
size_t ExemplarRing::BytesOf(const Series& series) {
  return sizeof(Series) + series.key.size() + 112;
}
size_t ExemplarRing::BytesOf(const Entry& entry) {
  return sizeof(Entry) + entry.exemplar.labels.capacity() + 32;
}

void ExemplarRing::Write(ExemplarBatch& batch, int64_t latest_time) {
  std::string canonical;
  for (const auto& [sent, begin, end] : batch.runs) {
    if (max_count_ == 0) {
      batch.Skip(ExemplarFault::kTurnedOff, end - begin);
      continue;
    }
    const bool is_canonical = storage::IsCanonical(sent);
    if (!is_canonical && storage::Canonicalize(sent, canonical)) {
      batch.Skip(ExemplarFault::kInvalidSeries, end - begin);
      continue;
    }
    const MutexLock lock(mutex_);
    const SeriesPtr series = SeriesOf(is_canonical ? sent : canonical);
    for (Exemplar& exemplar : std::span(batch.exemplars).subspan(begin, end - begin)) {
      if (exemplar.time > latest_time) {
        batch.Skip(ExemplarFault::kTooFarInFuture);
        continue;
      }
      ++batch.accepted;
      Push(series, std::move(exemplar));
    }
  }
}

void ExemplarRing::Restore(ExemplarList list) {
  SortAndMerge(list);
  std::vector<std::pair<SeriesPtr, Exemplar*>> order;
  const MutexLock lock(mutex_);
  for (SeriesExemplars& found : list) {
    const SeriesPtr series = SeriesOf(found.key);
    for (Exemplar& exemplar : found.exemplars) order.emplace_back(series, &exemplar);
  }
  std::ranges::sort(order, {}, [](const auto& pair) { return pair.second->time; });
  for (const auto& [series, exemplar] : order) Push(series, std::move(*exemplar));
}

ExemplarRing::SeriesPtr ExemplarRing::SeriesOf(std::string_view key) const {
  const auto found = series_.find(key);
  return found != series_.end() ? found->second
                                : std::make_shared<Series>(Series{std::string(key)});
}

void ExemplarRing::Push(const SeriesPtr& series, Exemplar exemplar) {
  entries_.push_back({series, std::move(exemplar)});
  Entry& entry = entries_.back();
  if (!distinct_.insert(&entry).second) return entries_.pop_back();
  if (series->newest == nullptr) {
    series->oldest = &entry;
    series_.emplace(series->key, series);
    bytes_ += BytesOf(*series);
  } else {
    series->newest->next = &entry;
  }
  series->newest = &entry;
  bytes_ += BytesOf(entry);
  ++version_;
  while (entries_.size() > max_count_ || bytes_ > max_bytes_) PopOldest();
}

ExemplarRing::Entry ExemplarRing::PopOldest() {
  distinct_.erase(&entries_.front());
  bytes_ -= BytesOf(entries_.front());
  Entry entry = std::move(entries_.front());
  entries_.pop_front();
  Series& series = *entry.series;
  series.oldest = entry.next;
  if (series.oldest == nullptr) {
    series.newest = nullptr;
    series_.erase(series.key);
    bytes_ -= BytesOf(series);
  }
  ++version_;
  return entry;
}

std::vector<ExemplarRing::SeriesPtr> ExemplarRing::ListSeries() const {
  std::vector<SeriesPtr> all;
  const MutexLock lock(mutex_);
  all.reserve(series_.size());
  for (const auto& [key, series] : series_) all.push_back(series);
  return all;
}

size_t ExemplarRing::BytesInRange(const Series& series, TimeRange range) const {
  size_t bytes = 0;
  const MutexLock lock(mutex_);
  for (const Entry* entry = series.oldest; entry != nullptr; entry = entry->next) {
    if (range.Contains(entry->exemplar.time)) bytes += entry->exemplar.bytes();
  }
  return bytes;
}

void ExemplarRing::AppendCopy(const Series& series, TimeRange range, ExemplarList& list) const {
  std::vector<Exemplar> copies;
  const MutexLock lock(mutex_);
  for (const Entry* entry = series.oldest; entry != nullptr; entry = entry->next) {
    if (range.Contains(entry->exemplar.time)) copies.push_back(entry->exemplar);
  }
  if (!copies.empty()) list.push_back({series.key, std::move(copies)});
}

StatusOr<ExemplarList> ExemplarRing::Find(const ExemplarSelection& selection, query::Budget& budget,
                                          query::MemoryReservation& memory) const {
  const std::vector<SeriesPtr> all = ListSeries();
  query::MemoryReservation listing(budget, kExemplarAdvice);
  SB_RETURN_IF_ERROR(listing.Add(all.size() * sizeof(SeriesPtr)));
  query::UsageCounter usage(budget);
  ExemplarList found;
  for (const SeriesPtr& series : all) {
    SB_RETURN_IF_ERROR(usage.AddWork(selection.selectors.size() * series->key.size()));
    const auto matches = [&](const storage::Selector& selector) {
      return storage::Matches(selector, series->key);
    };
    if (std::ranges::none_of(selection.selectors, matches)) continue;
    const size_t bytes = BytesInRange(*series, selection.range);
    if (bytes == 0) continue;
    SB_RETURN_IF_ERROR(memory.Add(sizeof(SeriesExemplars) + series->key.size() + bytes));
    AppendCopy(*series, selection.range, found);
  }
  SB_RETURN_IF_ERROR(usage.Flush());
  return found;
}

ExemplarList ExemplarRing::All() const {
  ExemplarList all;
  for (const SeriesPtr& series : ListSeries()) AppendCopy(*series, {}, all);
  return all;
}

void ExemplarRing::Delete(const storage::Selector& selector, TimeRange range) {
  absl::flat_hash_set<SeriesPtr> selected;
  for (const SeriesPtr& series : ListSeries()) {
    if (storage::Matches(selector, series->key) && BytesInRange(*series, range) > 0)
      selected.insert(series);
  }
  if (selected.empty()) return;
  // One whole turn of the ring keeps the order of the entries that stay.
  const MutexLock lock(mutex_);
  for (size_t left = entries_.size(); left > 0; --left) {
    Entry entry = PopOldest();
    if (!range.Contains(entry.exemplar.time) || !selected.contains(entry.series))
      Push(entry.series, std::move(entry.exemplar));
  }
}

ExemplarRing::Usage ExemplarRing::usage() const {
  const MutexLock lock(mutex_);
  return {entries_.size(), bytes_, version_};
}

}  // namespace silverback::server
