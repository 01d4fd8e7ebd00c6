#include "silverback/storage/read/shard_search.h"

#include <absl/container/flat_hash_set.h>
#include <algorithm>

#include "silverback/storage/index/selection.h"
#include "silverback/storage/rollup/tier_reader.h"

namespace silverback::storage {
namespace {

StatusOr<bool> MayHaveMatches(const SegmentFile& file, const Selector& selector, TimeRange range) {
  if (!range.Overlaps(file.entry().span)) return false;
  return selector.empty() ? StatusOr<bool>(true) : file.MayMatch(selector);
}

// Runs a LabelSearch on one index.
class LabelFinder {
 public:
  // It gives an empty handle for a series that does not count.
  using HandleOf = absl::FunctionRef<SeriesHandle(Ordinal)>;

  LabelFinder(const Shard& shard, const LabelSearch& search, const Interrupt& interrupt)
      : shard_(shard), search_(search), interrupt_(interrupt) {}

  Status Search(const LabelIndex& index, Ordinal end, HandleOf handle_of) {
    return search_.selector.empty() ? SearchPostings(index, end, handle_of)
                                    : SearchSelected(index, end, handle_of);
  }

  bool HasWantedEntry(const LabelIndex& index) const {
    if (!search_.name) return std::ranges::any_of(index.Names(), search_.is_wanted);
    return std::ranges::any_of(SymbolsNamed(index, *search_.name), [&](Symbol symbol) {
      return search_.is_wanted(EntryOf(index, symbol));
    });
  }

 private:
  static Symbols SymbolsNamed(const LabelIndex& index, std::string_view name) {
    Symbols symbols;
    index.FindByPrefix({name, {}}, SIZE_MAX, symbols);
    return symbols;
  }

  std::string_view EntryOf(const LabelIndex& index, Symbol symbol) const {
    return search_.name ? index.LabelOf(symbol).value : index.LabelOf(symbol).name;
  }

  // One series with data settles an entry, and the newest are the likeliest to have some.
  Status SearchPostings(const LabelIndex& index, Ordinal end, HandleOf handle_of) {
    Ordinals postings;
    for (const std::string_view name : search_.name ? std::vector{*search_.name} : index.Names()) {
      if (!search_.name && !search_.is_wanted(name)) continue;
      for (const Symbol symbol : SymbolsNamed(index, name)) {
        if (!search_.is_wanted(EntryOf(index, symbol))) continue;
        postings.clear();
        index.AppendPostings(symbol, postings);
        bool found = false;
        for (size_t i = postings.size(); !found && i-- > 0;) {
          SB_ASSIGN_OR_RETURN(
              found, HasDataInRange(postings[i] < end ? handle_of(postings[i]) : SeriesHandle()));
        }
        if (found) SB_RETURN_IF_ERROR(search_.add(EntryOf(index, symbol)));
        if (found && !search_.name) break;
      }
    }
    return OkStatus();
  }

  Status SearchSelected(const LabelIndex& index, Ordinal end, HandleOf handle_of) {
    SB_ASSIGN_OR_RETURN(const Ordinals selected,
                        SelectFrom(index, end, search_.selector, interrupt_));
    LabelSetReader reader(index);
    absl::flat_hash_set<Symbol> settled;
    for (const Ordinal series : selected) {
      const SeriesHandle handle = handle_of(series);
      if (handle.empty()) continue;
      std::span<const Symbol> symbols = reader.SymbolsOf(series);
      const std::optional<Symbol> named =
          search_.name ? reader.SymbolOf(series, *search_.name) : std::nullopt;
      if (search_.name) symbols = named ? std::span(&*named, 1) : std::span<const Symbol>();

      for (bool has_data = false; const Symbol symbol : symbols) {
        if (settled.contains(symbol)) continue;
        if (search_.is_wanted(EntryOf(index, symbol))) {
          SB_ASSIGN_OR_RETURN(has_data, has_data ? StatusOr<bool>(true) : HasDataInRange(handle));
          if (!has_data) break;
          SB_RETURN_IF_ERROR(search_.add(EntryOf(index, symbol)));
        }
        settled.insert(symbol);
      }
    }
    return OkStatus();
  }

  StatusOr<bool> HasDataInRange(const SeriesHandle& series) {
    constexpr size_t kReadsPerInterrupt = 64;
    if (series.empty()) return false;
    if (reads_++ % kReadsPerInterrupt == 0) SB_RETURN_IF_ERROR(interrupt_());
    return HasData(shard_.Snapshot(series, search_.range), search_.range, cursor_);
  }

  const Shard& shard_;
  const LabelSearch& search_;
  const Interrupt& interrupt_;
  SeriesCursor cursor_;
  size_t reads_ = 0;
};

Status CountLabelsOf(const LabelIndex& index, Ordinal end, absl::FunctionRef<bool(Ordinal)> counts,
                     LabelCountVisitor visit) {
  std::vector<uint32_t> by_symbol;
  LabelSetReader reader(index);
  for (Ordinal series = 0; series < end; ++series) {
    if (!counts(series)) continue;
    for (const Symbol symbol : reader.SymbolsOf(series)) {
      if (symbol >= by_symbol.size()) by_symbol.resize(symbol + 1);
      ++by_symbol[symbol];
    }
  }
  for (Symbol symbol = 0; symbol < by_symbol.size(); ++symbol) {
    if (by_symbol[symbol] == 0) continue;
    const Label label = index.LabelOf(symbol);
    SB_RETURN_IF_ERROR(visit(label.name, label.value, by_symbol[symbol]));
  }
  return OkStatus();
}

}  // namespace

Status ShardSearch::ForEachSeries(const Selector& selector, TimeRange range, SeriesVisitor visit,
                                  Projection projection) const {
  const SegmentFiles& segments = *index_.segments;
  if (std::ranges::none_of(segments,
                           [&](const auto& file) { return range.Overlaps(file->entry().span); }))
    return ForEachLive(selector, range, projection, visit);

  // A series that has returned may be in a segment too.
  std::vector<SeriesId> visited;
  SB_RETURN_IF_ERROR(ForEachLive(selector, range, projection,
                                 [&](const SeriesHandle& series, std::string_view key) {
                                   visited.push_back(series.id);
                                   return visit(series, key);
                                 }));
  std::ranges::sort(visited);

  for (const auto& file : segments) {
    SB_ASSIGN_OR_RETURN(const bool may_match, MayHaveMatches(*file, selector, range));
    if (!may_match) continue;
    SB_ASSIGN_OR_RETURN(const auto segment, file->Load());
    SB_ASSIGN_OR_RETURN(const Ordinals selected,
                        SelectFrom(*segment, segment->size(), selector, interrupt_));
    const std::span<const SeriesId> repeated = IdsWithin(file->entry(), visited);
    LabelSetReader reader(*segment);
    for (const Ordinal series : selected) {
      const SeriesHandle handle = HandleIfInRange(*segment, series, range);
      if (!handle.empty() && !std::ranges::binary_search(repeated, handle.id))
        SB_RETURN_IF_ERROR(visit(handle, reader.KeyOf(series, projection)));
    }
  }
  return OkStatus();
}

Status ShardSearch::ForEachLive(const Selector& selector, TimeRange range, Projection projection,
                                SeriesVisitor visit) const {
  constexpr size_t kSeriesPerCheck = 256;
  const LiveIndex& live = *index_.live;
  SB_ASSIGN_OR_RETURN(Ordinals selected, SelectFrom(live, index_.live_end, selector, interrupt_));
  std::erase_if(selected, [&](Ordinal series) { return !index_.IsLive(series); });

  LabelSetReader reader(live);
  std::vector<SeriesHandle> handles;
  for (size_t first = 0; first < selected.size(); first += kSeriesPerCheck) {
    handles.resize(std::min(kSeriesPerCheck, selected.size() - first));
    for (size_t i = 0; i < handles.size(); ++i) handles[i] = live.HandleOf(selected[first + i]);
    const std::vector<bool> is_wanted = range == TimeRange()
                                            ? std::vector<bool>(handles.size(), true)
                                            : shard_.MayHaveData(handles, range);
    for (size_t i = 0; i < handles.size(); ++i) {
      if (is_wanted[i])
        SB_RETURN_IF_ERROR(visit(handles[i], reader.KeyOf(selected[first + i], projection)));
    }
  }
  return OkStatus();
}

SeriesHandle ShardSearch::HandleIfInRange(const Segment& segment, Ordinal series,
                                          TimeRange range) const {
  if (!range.Overlaps(segment.SpanOf(series)) || index_.IsDeleted(segment.IdOf(series))) return {};
  return {segment.IdOf(series), kNoSlot, shard_.number()};
}

Status ShardSearch::SearchLabels(const LabelSearch& search) const {
  SB_RETURN_IF_ERROR(interrupt_());
  LabelFinder finder(shard_, search, interrupt_);
  SB_RETURN_IF_ERROR(finder.Search(*index_.live, index_.live_end, [&](Ordinal series) {
    return index_.IsLive(series) ? index_.live->HandleOf(series) : SeriesHandle();
  }));

  for (const auto& file : *index_.segments) {
    SB_ASSIGN_OR_RETURN(const bool may_match, MayHaveMatches(*file, search.selector, search.range));
    if (!may_match) continue;
    // Most segments add nothing to a list of names, which their labels alone tell.
    SB_RETURN_IF_ERROR(interrupt_());
    SB_ASSIGN_OR_RETURN(std::shared_ptr<const Segment> segment, file->LoadLabels());
    if (!finder.HasWantedEntry(*segment)) continue;
    SB_ASSIGN_OR_RETURN(segment, file->Load());
    SB_RETURN_IF_ERROR(finder.Search(*segment, segment->size(), [&](Ordinal series) {
      return HandleIfInRange(*segment, series, search.range);
    }));
  }
  return OkStatus();
}

Status ShardSearch::CountLiveLabels(LabelCountVisitor visit) const {
  return CountLabelsOf(
      *index_.live, index_.live_end, [&](Ordinal series) { return index_.IsLive(series); }, visit);
}

Status ShardSearch::CountEndedLabels(std::span<const SeriesId> returned,
                                     LabelCountVisitor visit) const {
  for (const auto& file : *index_.segments) {
    if (IdsWithin(file->entry(), returned).empty() &&
        IdsWithin(file->entry(), *index_.deleted).empty()) {
      SB_ASSIGN_OR_RETURN(const auto labels, file->LoadLabels());
      for (Symbol symbol = 0; symbol < labels->symbol_count(); ++symbol) {
        const Label label = labels->LabelOf(symbol);
        SB_RETURN_IF_ERROR(visit(label.name, label.value, labels->CountPostings(symbol)));
      }
      continue;
    }
    SB_ASSIGN_OR_RETURN(const auto segment, file->Load());
    const auto counts = [&](Ordinal series) {
      return !index_.IsDeleted(segment->IdOf(series)) &&
             !std::ranges::binary_search(returned, segment->IdOf(series));
    };
    SB_RETURN_IF_ERROR(CountLabelsOf(*segment, segment->size(), counts, visit));
  }
  return OkStatus();
}

}  // namespace silverback::storage
