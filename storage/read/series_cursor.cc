#include "silverback/storage/read/series_cursor.h"

#include <algorithm>
#include <cmath>

#include "silverback/codecs/block_cut.h"
#include "silverback/codecs/histogram_block.h"

namespace silverback::storage {

void SeriesCursor::Open(SeriesSnapshot snapshot) {
  snapshot_ = std::move(snapshot);
  Clear();
}

void SeriesCursor::Clear() {
  sources_.clear();
  next_source_ = 0;
  pending_.clear();
  unencoded_ = {};
  status_ = OkStatus();
  copies_.clear();
  copied_bytes_ = 0;
  has_histograms_ = false;
  origins_.clear();
  next_settled_ = 0;
}

void SeriesCursor::Seek(TimeRange range) {
  Clear();
  range_ = range;
  for (const SealedFile& file : snapshot_.sealed ? FilesFrom(range.first, *snapshot_.sealed)
                                                 : std::span<const SealedFile>()) {
    if (!range.Overlaps(file.span)) continue;
    const std::span<const TimeRange> deleted = file.DeletedFrom(snapshot_.id);
    status_.Update(file.ForEachBlockOf(snapshot_.id, range, [&](const codecs::Block& block) {
      AddSource(block, deleted, file.evicted.get());
      return true;
    }));
  }
  for (const OwnedBlock::Ptr& owned : snapshot_.head) AddSource(owned->block(), {}, nullptr);
  if (!status_.ok()) sources_.clear();
  const auto start = [](const Source& source) { return source.block.times.span.first; };
  if (!std::ranges::is_sorted(sources_, {}, start)) std::ranges::sort(sources_, {}, start);
}

void SeriesCursor::AddSource(const codecs::Block& block, std::span<const TimeRange> deleted,
                             const EvictedFile* from) {
  constexpr size_t kMaxCopiedBytes = size_t{1} << 20;
  const auto covers = [&](TimeRange gone) { return gone.Covers(block.times.span); };
  if (!range_.Overlaps(block.times.span) ||
      (!deleted.empty() && std::ranges::any_of(deleted, covers)))
    return;
  Source& source =
      sources_.emplace_back(Source{block, deleted, static_cast<uint32_t>(sources_.size())});
  has_histograms_ |= codecs::HoldsHistograms(block);
  if (from == nullptr) return;
  copied_bytes_ += sizeof(OwnedBlock) + block.size_bytes();
  if (copied_bytes_ <= kMaxCopiedBytes) {
    source.block = copies_.emplace_back(OwnedBlock::CopyOf(block))->block();
  } else {
    source.block.times.bytes = source.block.values.bytes = {};
    source.unread = from;
  }
}

StatusOr<SampleSpan> SeriesCursor::Next() {
  if (!has_histograms_) return NextTimes();
  SB_ASSIGN_OR_RETURN(const MixedSpan samples, NextStretch(/*wants_histograms=*/false));
  return samples.floats;
}

StatusOr<SampleSpan> SeriesCursor::NextTimes() {
  SB_RETURN_IF_ERROR(status_);
  while (next_source_ < sources_.size()) {
    SB_ASSIGN_OR_RETURN(const SampleSpan samples,
                        NextStandsAlone() ? Decode(sources_[next_source_++]) : MergeOverlapping());
    if (!samples.empty()) return samples;
  }
  return SampleSpan();
}

const codecs::Block* SeriesCursor::PeekWholeBlock() const {
  const bool whole = next_source_ < sources_.size() && NextStandsAlone() &&
                     IsWhollyVisible(sources_[next_source_]);
  return whole ? &sources_[next_source_].block : nullptr;
}

StatusOr<std::optional<codecs::Block>> SeriesCursor::NextBlock() {
  if (unencoded_.empty()) {
    if (const codecs::Block* whole = PeekWholeBlock();
        whole != nullptr && !codecs::HoldsHistograms(*whole))
      return sources_[next_source_++].block;
    SB_ASSIGN_OR_RETURN(unencoded_, Next());
    if (unencoded_.empty()) return std::nullopt;
  }
  const size_t count = std::min<size_t>(unencoded_.size(), kFullBlockSamples);
  const codecs::Block block = codecs::EncodeBlock(unencoded_.Slice(0, count), {}, encoded_);
  unencoded_ = unencoded_.Slice(count, unencoded_.size());
  return block;
}

size_t SeriesCursor::MaxSamples() const {
  size_t count = 0;
  for (const Source& source : sources_) count += source.block.times.count;
  return count;
}

bool SeriesCursor::CanReadAll() const {
  const Source* previous = nullptr;
  for (const Source& source : sources_) {
    if (!source.deleted.empty() || source.unread != nullptr ||
        (previous != nullptr && previous->block.times.span.last >= source.block.times.span.first)) {
      return false;
    }
    previous = &source;
  }
  return status_.ok() && !has_histograms_;
}

StatusOr<SeriesView> SeriesCursor::ReadAll() {
  if (sources_.empty()) return SeriesView();
  next_source_ = sources_.size();
  const auto column_at = [&](size_t i) -> const codecs::TimeColumn& {
    return sources_[i].block.times;
  };
  SB_RETURN_IF_ERROR(times_cache_.LoadSeries(sources_.size(), column_at, range_));
  SeriesView view{times_cache_.series_times(), {}, CommonLine(), times_cache_.version()};
  const size_t first = times_cache_.in_range().begin;
  if (view.line) {
    view.line->offset = first;
    return view;
  }
  if (const size_t count = MaxSamples(); all_values_.size() < count) all_values_.resize(count);
  std::span<double> rest = all_values_;
  for (const Source& source : sources_) {
    const codecs::Block& block = source.block;
    SB_RETURN_IF_ERROR(codecs::DecodeValues(block.values, rest.first(block.times.count)));
    rest = rest.subspan(block.times.count);
  }
  view.values = std::span(all_values_).subspan(first, view.times.size());
  return view;
}

// Only finite values count as a line, so that code that uses a line need not handle NaN.
std::optional<codecs::Line> SeriesCursor::CommonLine() const {
  const codecs::Block& first = sources_[0].block;
  const std::optional<codecs::Line> line = codecs::LineOf(first);
  if (!line || !std::isfinite(line->At(first.times.count - 1))) return std::nullopt;
  for (const Source& source : std::span(sources_).subspan(1)) {
    const std::optional<codecs::Line> next = codecs::LineOf(source.block);
    if (!next || line->step != 0 || next->step != 0 || ToBits(next->first) != ToBits(line->first)) {
      return std::nullopt;
    }
  }
  return line;
}

StatusOr<bool> SeriesCursor::HasSamples() {
  for (const Source& source : sources_) {
    const TimeRange span = source.block.times.span;
    if (source.deleted.empty() && (range_.Contains(span.first) || range_.Contains(span.last))) {
      return true;
    }
  }
  SB_ASSIGN_OR_RETURN(const SampleSpan samples, NextTimes());
  return !samples.empty();
}

StatusOr<MixedSpan> SeriesCursor::Last() {
  SB_RETURN_IF_ERROR(status_);
  std::ranges::sort(sources_, std::greater(),
                    [](const Source& s) { return s.block.times.span.last; });
  std::optional<RankedSample> best;
  for (const Source& source : sources_) {
    if (best && source.block.times.span.last < best->time) break;
    SB_ASSIGN_OR_RETURN(const SampleSpan samples, Decode(source));
    if (samples.empty()) continue;
    const RankedSample last{samples.times.back(), samples.values.back(), source.rank,
                            OriginOf(source)};
    if (!best || std::pair(last.time, last.rank) > std::pair(best->time, best->rank)) best = last;
  }
  next_source_ = sources_.size();
  if (!best) return MixedSpan();
  if (best->origin == kFloat) {
    decoded_.Clear();
    decoded_.Add(best->time, best->value);
    return MixedSpan{decoded_.span()};
  }
  histograms_.Clear();
  SB_RETURN_IF_ERROR(
      DecodeHistograms(sources_[best->origin], {best->time, best->time}, histograms_));
  return MixedSpan{{}, histograms_.span()};
}

uint32_t SeriesCursor::OriginOf(const Source& source) const {
  return codecs::HoldsHistograms(source.block) ? static_cast<uint32_t>(&source - sources_.data())
                                               : kFloat;
}

bool SeriesCursor::NextStandsAlone() const {
  return pending_.empty() && next_settled_ == origins_.size() &&
         (next_source_ + 1 == sources_.size() ||
          sources_[next_source_].block.times.span.last <
              sources_[next_source_ + 1].block.times.span.first);
}

bool SeriesCursor::IsWhollyVisible(const Source& source) const {
  const TimeRange span = source.block.times.span;
  return source.unread == nullptr && range_.Covers(span) &&
         std::ranges::none_of(source.deleted, [&](TimeRange gone) { return gone.Overlaps(span); });
}

StatusOr<SampleSpan> SeriesCursor::Decode(const Source& source) {
  SB_ASSIGN_OR_RETURN(SampleSpan samples, DecodeBlock(source));
  if (!source.deleted.empty()) {
    // The cached times must stay whole, so the deletions are applied to a copy.
    if (samples.times.data() != decoded_.times.data())
      decoded_.times.assign(samples.times.begin(), samples.times.end());
    for (const TimeRange gone : source.deleted) {
      const auto [begin, end] = Locate(decoded_.times, gone);
      decoded_.Erase(begin, end);
    }
    samples = decoded_.span();
  }
  if (range_.Covers(source.block.times.span)) return samples;
  const auto [begin, end] = Locate(samples.times, range_);
  return samples.Slice(begin, end);
}

Status SeriesCursor::WithBytes(const Source& source,
                               absl::FunctionRef<Status(const codecs::Block&)> decode) const {
  if (source.unread == nullptr) return decode(source.block);
  Status decoded = Corrupt("a block has gone from its file");
  SB_RETURN_IF_ERROR(source.unread->ForEachBlockOf(snapshot_.id, source.block.times.span,
                                                   [&](const codecs::Block& block) {
                                                     decoded = decode(block);
                                                     return false;
                                                   }));
  return decoded;
}

// The values are always in `decoded_`. The times are either there or in the cache.
StatusOr<SampleSpan> SeriesCursor::DecodeBlock(const Source& source) {
  const codecs::TimeColumn& column = source.block.times;
  if (codecs::HoldsHistograms(source.block)) return DecodeOnlyTimes(source);
  // A block with an impossible count bypasses the cache, and codecs::DecodeBlock refuses it.
  if (source.unread != nullptr || source.rank >= TimesCache::kMaxStreamingBlocks ||
      column.count == 0 || column.count > codecs::kMaxBlockSamples) {
    SB_RETURN_IF_ERROR(WithBytes(
        source, [&](const codecs::Block& block) { return codecs::DecodeBlock(block, decoded_); }));
    return decoded_.span();
  }
  SB_ASSIGN_OR_RETURN(const std::span<const int64_t> times, times_cache_.Get(source.rank, column));
  decoded_.values.resize(column.count);
  SB_RETURN_IF_ERROR(codecs::DecodeValues(source.block.values, decoded_.values));
  return SampleSpan{times, decoded_.values};
}

StatusOr<SampleSpan> SeriesCursor::MergeOverlapping() {
  const auto winners_first = [](const RankedSample& a, const RankedSample& b) {
    return a.time != b.time ? a.time < b.time : a.rank > b.rank;
  };
  // Taking in at least as many samples as are pending keeps the total work at n log n, however
  // deep the overlaps go.
  const size_t carried = pending_.size();
  do {
    const Source& source = sources_[next_source_++];
    SB_ASSIGN_OR_RETURN(const SampleSpan samples, Decode(source));
    const uint32_t origin = OriginOf(source);
    for (size_t i = 0; i < samples.size(); ++i) {
      pending_.push_back({samples.times[i], samples.values[i], source.rank, origin});
    }
  } while (next_source_ < sources_.size() && pending_.size() < 2 * carried);

  const auto fresh = pending_.begin() + static_cast<ptrdiff_t>(carried);
  if (!std::is_sorted(fresh, pending_.end(), winners_first)) {
    std::sort(fresh, pending_.end(), winners_first);
  }
  std::inplace_merge(pending_.begin(), fresh, pending_.end(), winners_first);

  auto settled = pending_.end();
  if (next_source_ < sources_.size()) {
    settled = std::ranges::lower_bound(pending_, sources_[next_source_].block.times.span.first, {},
                                       &RankedSample::time);
  }
  origins_.clear();
  next_settled_ = gathered_end_ = 0;
  decoded_.Clear();
  for (const RankedSample& sample : std::span(pending_.begin(), settled)) {
    if (decoded_.empty() || decoded_.times.back() != sample.time) {
      decoded_.Add(sample.time, sample.value);
      if (has_histograms_) origins_.push_back(sample.origin);
    }
  }
  pending_.erase(pending_.begin(), settled);
  return decoded_.span();
}

}  // namespace silverback::storage
