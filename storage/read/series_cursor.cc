#include "silverback/storage/read/series_cursor.h"

#include <algorithm>

#include "silverback/codecs/block_cut.h"

namespace silverback::storage {

void SeriesCursor::Reset(SeriesSnapshot snapshot, TimeRange range) {
  snapshot_ = std::move(snapshot);
  range_ = range;
  sources_.clear();
  next_source_ = 0;
  pending_.clear();
  unencoded_ = {};

  status_ = OkStatus();
  copies_.clear();
  copied_bytes_ = 0;

  for (const SealedFile& file :
       snapshot_.sealed ? std::span(*snapshot_.sealed) : std::span<const SealedFile>()) {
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
    if (PeekWholeBlock() != nullptr) return sources_[next_source_++].block;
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

bool SeriesCursor::GetSeparateBlocks(std::vector<codecs::Block>& blocks) const {
  blocks.clear();
  for (const Source& source : sources_) {
    if (!source.deleted.empty() || source.unread != nullptr ||
        (!blocks.empty() && blocks.back().times.span.last >= source.block.times.span.first)) {
      return false;
    }
    blocks.push_back(source.block);
  }
  return status_.ok();
}

StatusOr<bool> SeriesCursor::HasSamples() {
  for (const Source& source : sources_) {
    const TimeRange span = source.block.times.span;
    if (source.deleted.empty() && (range_.Contains(span.first) || range_.Contains(span.last))) {
      return true;
    }
  }
  SB_ASSIGN_OR_RETURN(const SampleSpan samples, Next());
  return !samples.empty();
}

StatusOr<std::optional<Sample>> SeriesCursor::Last() {
  SB_RETURN_IF_ERROR(status_);
  std::ranges::sort(sources_, std::greater(),
                    [](const Source& s) { return s.block.times.span.last; });
  std::optional<RankedSample> best;
  for (const Source& source : sources_) {
    if (best && source.block.times.span.last < best->time) break;
    SB_ASSIGN_OR_RETURN(const SampleSpan samples, Decode(source));
    if (samples.empty()) continue;
    const RankedSample last{samples.times.back(), samples.values.back(), source.rank};
    if (!best || std::pair(last.time, last.rank) > std::pair(best->time, best->rank)) best = last;
  }
  next_source_ = sources_.size();
  if (!best) return std::nullopt;
  return Sample{best->time, best->value};
}

bool SeriesCursor::NextStandsAlone() const {
  return pending_.empty() && (next_source_ + 1 == sources_.size() ||
                              sources_[next_source_].block.times.span.last <
                                  sources_[next_source_ + 1].block.times.span.first);
}

bool SeriesCursor::IsWhollyVisible(const Source& source) const {
  const TimeRange span = source.block.times.span;
  return source.unread == nullptr && range_.Covers(span) &&
         std::ranges::none_of(source.deleted, [&](TimeRange gone) { return gone.Overlaps(span); });
}

StatusOr<SampleSpan> SeriesCursor::Decode(const Source& source) {
  if (source.unread == nullptr) {
    SB_RETURN_IF_ERROR(source.rank < known_times_.size()
                           ? DecodeBlock(source.block, known_times_[source.rank])
                           : codecs::DecodeBlock(source.block, decoded_));
  } else {
    Status decoded = Corrupt("a block has gone from its file");
    SB_RETURN_IF_ERROR(source.unread->ForEachBlockOf(
        snapshot_.id, source.block.times.span, [&](const codecs::Block& block) {
          decoded = codecs::DecodeBlock(block, decoded_);
          return false;
        }));
    SB_RETURN_IF_ERROR(decoded);
  }
  for (const TimeRange gone : source.deleted) {
    const auto [begin, end] = Locate(decoded_.times, gone);
    decoded_.Erase(begin, end);
  }
  if (range_.Covers(source.block.times.span)) return decoded_.span();
  const auto [begin, end] = Locate(decoded_.times, range_);
  return decoded_.span().Slice(begin, end);
}

Status SeriesCursor::DecodeBlock(const codecs::Block& block, DecodedTimes& known) {
  const codecs::TimeColumn& times = block.times;
  if (known.times.empty() || !AreSameTimes(times, known.column)) {
    SB_RETURN_IF_ERROR(codecs::DecodeBlock(block, decoded_));
    known.encoded.assign(times.bytes.begin(), times.bytes.end());
    known.column = {times.span, times.count, times.codec, known.encoded};
    known.times = decoded_.times;
    return OkStatus();
  }
  decoded_.times = known.times;
  decoded_.values.resize(times.count);
  return codecs::DecodeValues(block.values, decoded_.values);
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
    for (size_t i = 0; i < samples.size(); ++i) {
      pending_.push_back({samples.times[i], samples.values[i], source.rank});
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
  decoded_.Clear();
  for (const RankedSample& sample : std::span(pending_.begin(), settled)) {
    if (decoded_.empty() || decoded_.times.back() != sample.time) {
      decoded_.Add(sample.time, sample.value);
    }
  }
  pending_.erase(pending_.begin(), settled);
  return decoded_.span();
}

}  // namespace silverback::storage
