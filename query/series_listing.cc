#include "silverback/query/series_listing.h"

#include <set>

#include "silverback/storage/rollup/tier_reader.h"
#include "silverback/storage/series_key.h"

namespace silverback::query {
namespace {

struct KeyOrder {
  using is_transparent = void;
  bool operator()(std::string_view a, std::string_view b) const { return storage::KeyLess(a, b); }
};

// Collects the first entries in `Order` that `entries_of(key, offer)` offers for the series that
// count. Samples are looked for only in a series that would add an entry.
template <typename Order, typename EntriesOf>
StatusOr<std::vector<std::string>> Collect(const storage::Database& database,
                                           const Listing& listing, const EntriesOf& entries_of) {
  const Order less;
  std::set<std::string, Order> kept;
  std::vector<std::string_view> fresh;
  const auto offer = [&](std::string_view entry) {
    if (listing.after && !less(*listing.after, entry)) return;
    if (kept.size() >= listing.limit && (kept.empty() || !less(entry, *kept.rbegin()))) return;
    if (!kept.contains(entry)) fresh.push_back(entry);
  };

  storage::SeriesCursor cursor;
  for (const storage::Selector& selector : listing.selectors) {
    for (uint32_t shard = 0; shard < database.shard_count(); ++shard) {
      SB_ASSIGN_OR_RETURN(const auto found,
                          database.SelectInShard(shard, selector, TimeRange(), listing.interrupt));
      for (const storage::SeriesRef& series : found) {
        fresh.clear();
        entries_of(series.key, offer);
        if (fresh.empty()) continue;
        SB_ASSIGN_OR_RETURN(
            const bool has_samples,
            HasData(database.Snapshot(series.handle, listing.range), listing.range, cursor));
        if (!has_samples) continue;
        for (const std::string_view entry : fresh) kept.emplace(entry);
        while (kept.size() > listing.limit) kept.erase(std::prev(kept.end()));
      }
    }
  }
  return std::vector<std::string>(kept.begin(), kept.end());
}

}  // namespace

StatusOr<std::vector<std::string>> ListSeries(const storage::Database& database,
                                              const Listing& listing) {
  return Collect<KeyOrder>(database, listing,
                           [](std::string_view key, const auto& offer) { offer(key); });
}

StatusOr<std::vector<std::string>> ListLabelNames(const storage::Database& database,
                                                  const Listing& listing) {
  return Collect<std::less<>>(database, listing, [](std::string_view key, const auto& offer) {
    for (const storage::Label label : storage::LabelRange(key)) offer(label.name);
  });
}

StatusOr<std::vector<std::string>> ListLabelValues(const storage::Database& database,
                                                   std::string_view name, const Listing& listing) {
  return Collect<std::less<>>(database, listing, [&](std::string_view key, const auto& offer) {
    if (const std::string_view value = storage::LabelValue(key, name); !value.empty()) offer(value);
  });
}

}  // namespace silverback::query
