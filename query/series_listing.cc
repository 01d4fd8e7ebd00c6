#include "silverback/query/series_listing.h"

#include <algorithm>
#include <numeric>

#include "silverback/query/scan/series_reader.h"
#include "silverback/storage/database.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query {
namespace {

// Opens only a series that would add an entry.
Status ListSeriesOfShard(const storage::Database& database, uint32_t shard,
                         const storage::Selector& selector, const Listing& listing,
                         ListingBuilder& result) {
  SeriesReader reader(database);
  const auto visit = [&](const storage::SeriesHandle& series, std::string_view key) {
    if (!result.IsWanted(key)) return OkStatus();
    SB_RETURN_IF_ERROR(listing.interrupt());
    SB_RETURN_IF_ERROR(reader.Open(series, {listing.range}));
    SB_ASSIGN_OR_RETURN(const bool has_data, reader.HasData(listing.range));
    return has_data ? result.Add(key) : OkStatus();
  };
  return database.ForEachSeries(shard, selector, listing.range, listing.interrupt, visit);
}

// Bisects for the time nearest to `far` at which the series has data, looking as far as `near`.
template <typename HasDataIn>
StatusOr<std::optional<int64_t>> FindBoundary(int64_t far, int64_t near,
                                              const HasDataIn& has_data) {
  const auto between = [](int64_t a, int64_t b) {
    return TimeRange{std::min(a, b), std::max(a, b)};
  };
  SB_ASSIGN_OR_RETURN(bool found, has_data(between(far, near)));
  if (!found) return std::nullopt;
  while (far != near) {
    const int64_t middle = std::midpoint(far, near);
    SB_ASSIGN_OR_RETURN(found, has_data(between(far, middle)));
    if (found) {
      near = middle;
    } else {
      far = middle + (far < near ? 1 : -1);
    }
  }
  return near;
}

// Moves `edge`, which is one end of an extent, toward `far` as far as the shard's selected series
// have data. It selects only among the times beyond the edge.
Status MoveEdge(const storage::Database& database, uint32_t shard,
                const storage::Selector& selector, const Interrupt& interrupt, int64_t far,
                int64_t& edge) {
  if (edge == far) return OkStatus();
  const int64_t outward = far < edge ? -1 : 1;
  const auto beyond = [&] {
    return TimeRange{std::min(far, edge + outward), std::max(far, edge + outward)};
  };
  SeriesReader reader(database);
  const auto has_data = [&](TimeRange range) { return reader.HasData(range); };
  const auto visit = [&](const storage::SeriesHandle& series, std::string_view /*key*/) {
    if (edge == far) return OkStatus();
    SB_RETURN_IF_ERROR(interrupt());
    SB_RETURN_IF_ERROR(reader.Open(series, {beyond()}));
    // Most series do not move the edge, and cost only one check.
    SB_ASSIGN_OR_RETURN(const auto time, FindBoundary(far, edge + outward, has_data));
    edge = time.value_or(edge);
    return OkStatus();
  };
  return database.ForEachSeries(shard, selector, beyond(), interrupt, visit);
}

}  // namespace

bool ListingBuilder::Less(std::string_view a, std::string_view b) const {
  return what_ == Listed::kSeries ? storage::KeyLess(a, b) : a < b;
}

bool ListingBuilder::IsWanted(std::string_view entry) const {
  if (listing_.after && !Less(*listing_.after, entry)) return false;
  if (first_dropped_ && !Less(entry, *first_dropped_)) return false;
  return !entries_.contains(absl::string_view(entry.data(), entry.size()));
}

Status ListingBuilder::Add(std::string_view entry) {
  // An entry has a slot in a hash table that may be half empty, and later one in a vector.
  constexpr size_t kBytesPerEntry = 3 * sizeof(std::string);
  bytes_ += entry.size();
  SB_RETURN_IF_ERROR(memory_.GrowTo(2 * bytes_ + (entries_.size() + 1) * kBytesPerEntry));
  entries_.emplace(entry);
  // Entries are dropped only once there are twice too many, so that sorting is rare.
  if (entries_.size() / 2 <= listing_.limit && bytes_ / 2 <= listing_.max_bytes) return OkStatus();
  for (std::string& kept : TakeFirstEntries()) {
    bytes_ += kept.size();
    entries_.insert(std::move(kept));
  }
  return OkStatus();
}

std::vector<std::string> ListingBuilder::TakeFirstEntries() {
  std::vector<std::string> sorted;
  sorted.reserve(entries_.size());
  for (auto next = entries_.begin(); next != entries_.end();)
    sorted.push_back(std::move(entries_.extract(next++).value()));
  entries_.clear();
  bytes_ = 0;
  std::ranges::sort(sorted, [this](const auto& a, const auto& b) { return Less(a, b); });

  size_t count = 0;
  for (size_t bytes = 0; count < sorted.size() && bytes < listing_.max_bytes;)
    bytes += sorted[count++].size();
  count = std::min(count + 1, listing_.limit);
  if (count < sorted.size()) {
    first_dropped_ = std::move(sorted[count]);
    sorted.resize(count);
  }
  return sorted;
}

StatusOr<std::vector<std::string>> List(const storage::Database& database, Listed what,
                                        std::string_view label, const Listing& listing,
                                        Budget& budget) {
  ListingBuilder result(what, listing, budget);
  const auto is_wanted = [&](std::string_view entry) { return result.IsWanted(entry); };
  const auto add = [&](std::string_view entry) {
    return result.IsWanted(entry) ? result.Add(entry) : OkStatus();
  };
  std::optional<std::string_view> name;
  if (what == Listed::kLabelValues) name = label;
  for (const storage::Selector& selector : listing.selectors) {
    const storage::LabelSearch search{selector, listing.range, name, is_wanted, add};
    for (uint32_t shard = 0; shard < database.shard_count(); ++shard) {
      SB_RETURN_IF_ERROR(what == Listed::kSeries
                             ? ListSeriesOfShard(database, shard, selector, listing, result)
                             : database.SearchLabels(shard, search, listing.interrupt));
    }
  }
  return std::move(result).Finish();
}

void MergeKeys(size_t limit, std::vector<std::string> more, std::vector<std::string>& keys) {
  const auto seam = std::ssize(keys);
  std::ranges::move(more, std::back_inserter(keys));
  std::ranges::inplace_merge(keys, keys.begin() + seam, storage::KeyLess);
  keys.resize(std::min(limit, keys.size() - std::ranges::unique(keys).size()));
}

StatusOr<std::optional<TimeRange>> FindExtent(const storage::Database& database,
                                              std::span<const storage::Selector> selectors,
                                              const Interrupt& interrupt) {
  TimeRange extent{kMaxTime, kMinTime};
  for (const storage::Selector& selector : selectors) {
    for (uint32_t shard = 0; shard < database.shard_count(); ++shard) {
      SB_RETURN_IF_ERROR(MoveEdge(database, shard, selector, interrupt, kMinTime, extent.first));
      if (extent.first < kMaxTime) extent.last = std::max(extent.last, extent.first);
      SB_RETURN_IF_ERROR(MoveEdge(database, shard, selector, interrupt, kMaxTime, extent.last));
    }
  }
  return extent.first <= extent.last ? std::optional(extent) : std::nullopt;
}

}  // namespace silverback::query
