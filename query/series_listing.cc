#include "silverback/query/series_listing.h"

#include <algorithm>
#include <numeric>
#include <set>

#include "silverback/query/scan/series_reader.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query {
namespace {

struct KeyOrder {
  using is_transparent = void;
  bool operator()(std::string_view a, std::string_view b) const { return storage::KeyLess(a, b); }
};

// `entries_of(key, offer)` calls `offer` with each entry of a series. This returns the first
// entries in `Order` of the series that have data. It opens only a series that would add an entry.
template <typename Order, typename EntriesOf>
StatusOr<std::vector<std::string>> Collect(const storage::SeriesSource& source,
                                           const Listing& listing, const EntriesOf& entries_of) {
  const Order less;
  std::set<std::string, Order> kept;
  std::vector<std::string_view> fresh;
  const auto offer = [&](std::string_view entry) {
    if (listing.after && !less(*listing.after, entry)) return;
    if (kept.size() >= listing.limit && (kept.empty() || !less(entry, *kept.rbegin()))) return;
    if (!kept.contains(entry)) fresh.push_back(entry);
  };

  SeriesReader reader(source);
  for (const storage::Selector& selector : listing.selectors) {
    for (uint32_t shard = 0; shard < source.shard_count(); ++shard) {
      SB_ASSIGN_OR_RETURN(const auto found,
                          source.SelectInShard(shard, selector, TimeRange(), listing.interrupt));
      for (const storage::SeriesRef& series : found) {
        fresh.clear();
        entries_of(series.key, offer);
        if (fresh.empty()) continue;
        SB_RETURN_IF_ERROR(reader.Open(series.locator, {listing.range}));
        SB_ASSIGN_OR_RETURN(const bool has_samples, reader.HasData(listing.range));
        if (!has_samples) continue;
        for (const std::string_view entry : fresh) kept.emplace(entry);
        while (kept.size() > listing.limit) kept.erase(std::prev(kept.end()));
      }
    }
  }
  return std::vector<std::string>(kept.begin(), kept.end());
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

}  // namespace

StatusOr<std::vector<std::string>> ListSeries(const storage::SeriesSource& source,
                                              const Listing& listing) {
  return Collect<KeyOrder>(source, listing,
                           [](std::string_view key, const auto& offer) { offer(key); });
}

StatusOr<std::vector<std::string>> ListLabelNames(const storage::SeriesSource& source,
                                                  const Listing& listing) {
  return Collect<std::less<>>(source, listing, [](std::string_view key, const auto& offer) {
    for (const storage::Label label : storage::LabelRange(key)) offer(label.name);
  });
}

StatusOr<std::vector<std::string>> ListLabelValues(const storage::SeriesSource& source,
                                                   std::string_view name, const Listing& listing) {
  return Collect<std::less<>>(source, listing, [&](std::string_view key, const auto& offer) {
    if (const std::string_view value = storage::LabelValue(key, name); !value.empty()) offer(value);
  });
}

StatusOr<std::vector<std::string>> List(const storage::SeriesSource& source, Listed what,
                                        std::string_view label, const Listing& listing) {
  if (what == Listed::kSeries) return ListSeries(source, listing);
  if (what == Listed::kLabelNames) return ListLabelNames(source, listing);
  return ListLabelValues(source, label, listing);
}

void MergeListings(Listed what, size_t limit, std::vector<std::string> more,
                   std::vector<std::string>& entries) {
  const auto seam = static_cast<ptrdiff_t>(entries.size());
  std::ranges::move(more, std::back_inserter(entries));
  std::ranges::inplace_merge(entries, entries.begin() + seam, [&](const auto& a, const auto& b) {
    return what == Listed::kSeries ? storage::KeyLess(a, b) : a < b;
  });
  entries.resize(std::min(limit, entries.size() - std::ranges::unique(entries).size()));
}

StatusOr<std::optional<TimeRange>> FindExtent(const storage::SeriesSource& source,
                                              std::span<const storage::Selector> selectors,
                                              const Interrupt& interrupt) {
  TimeRange extent{kMaxTime, kMinTime};
  SeriesReader reader(source);
  for (const storage::Selector& selector : selectors) {
    SB_ASSIGN_OR_RETURN(const auto found, source.Select(selector, interrupt));
    for (const storage::SeriesRef& series : found) {
      SB_RETURN_IF_ERROR(interrupt());
      SB_RETURN_IF_ERROR(reader.Open(series.locator, {}));
      const auto has_data = [&](TimeRange range) { return reader.HasData(range); };
      // Most series do not widen the extent, and cost only one check on each side.
      if (extent.first > kMinTime) {
        SB_ASSIGN_OR_RETURN(const auto first, FindBoundary(kMinTime, extent.first - 1, has_data));
        extent.first = first.value_or(extent.first);
      }
      if (extent.last < kMaxTime) {
        SB_ASSIGN_OR_RETURN(const auto last, FindBoundary(kMaxTime, extent.last + 1, has_data));
        extent.last = last.value_or(extent.last);
      }
    }
  }
  return extent.first <= extent.last ? std::optional(extent) : std::nullopt;
}

}  // namespace silverback::query
