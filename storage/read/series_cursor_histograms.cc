// How a SeriesCursor reads histograms. Where blocks overlap or have deletions, it first settles by
// their times alone which samples are visible, and then decodes only the histograms among those. So
// its memory does not grow with the depth of an overlap, and a reader of floats decodes none.
#include <algorithm>
#include <numeric>

#include "silverback/codecs/histogram_block.h"
#include "silverback/storage/read/series_cursor.h"

namespace silverback::storage {

StatusOr<MixedSpan> SeriesCursor::NextMixed() {
  if (has_histograms_) return NextStretch(/*wants_histograms=*/true);
  SB_ASSIGN_OR_RETURN(const SampleSpan floats, Next());
  return MixedSpan{floats};
}

StatusOr<bool> SeriesCursor::AppendNext(Samples& floats, HistogramSamples& histograms) {
  if (NextIsPlainHistograms()) {
    SB_RETURN_IF_ERROR(DecodeHistograms(sources_[next_source_++], range_, histograms));
    return true;
  }
  SB_ASSIGN_OR_RETURN(const MixedSpan more, NextMixed());
  floats.Add(more.floats);
  histograms.Add(more.histograms);
  return !more.empty();
}

bool SeriesCursor::NextIsPlainHistograms() const {
  if (next_source_ == sources_.size() || !NextStandsAlone()) return false;
  const Source& source = sources_[next_source_];
  return codecs::HoldsHistograms(source.block) && source.deleted.empty();
}

StatusOr<MixedSpan> SeriesCursor::NextStretch(bool wants_histograms) {
  SB_RETURN_IF_ERROR(status_);
  while (next_source_ < sources_.size() || next_settled_ < origins_.size()) {
    MixedSpan samples;
    if (next_settled_ < origins_.size()) {
      SB_ASSIGN_OR_RETURN(samples, NextSettled(wants_histograms));
    } else if (NextIsPlainHistograms()) {
      const Source& source = sources_[next_source_++];
      histograms_.Clear();
      if (wants_histograms) SB_RETURN_IF_ERROR(DecodeHistograms(source, range_, histograms_));
      samples.histograms = histograms_.span();
    } else if (NextStandsAlone() && !codecs::HoldsHistograms(sources_[next_source_].block)) {
      SB_ASSIGN_OR_RETURN(samples.floats, Decode(sources_[next_source_++]));
    } else {
      SB_RETURN_IF_ERROR(MergeOverlapping().status());
    }
    if (!samples.empty()) return samples;
  }
  return MixedSpan();
}

StatusOr<MixedSpan> SeriesCursor::NextSettled(bool wants_histograms) {
  const size_t begin = next_settled_;
  const bool is_float = origins_[begin] == kFloat;
  const bool gives_histograms = wants_histograms && !is_float;
  if (gives_histograms && begin >= gathered_end_) SB_RETURN_IF_ERROR(GatherHistograms());
  const size_t limit = gives_histograms ? gathered_end_ : origins_.size();
  size_t end = begin + 1;
  while (end < limit && (origins_[end] == kFloat) == is_float) ++end;
  next_settled_ = end;

  if (is_float) return MixedSpan{decoded_.span().Slice(begin, end)};
  if (!wants_histograms) return MixedSpan();
  const size_t first = std::exchange(next_gathered_, next_gathered_ + end - begin);
  return MixedSpan{{}, histograms_.span().Slice(first, next_gathered_)};
}

Status SeriesCursor::GatherHistograms() {
  // A block is decoded once for each call that needs it, so a call goes on to the end of a source's
  // samples once it has so many.
  constexpr size_t kEnough = 256;
  std::vector<size_t> wanted;  // Positions among the settled samples.
  size_t end = next_settled_;
  for (; end < origins_.size(); ++end) {
    if (origins_[end] == kFloat) continue;
    if (wanted.size() >= kEnough && origins_[end] != origins_[wanted.back()]) break;
    wanted.push_back(end);
  }
  const auto origin_of = [&](size_t i) { return origins_[wanted[i]]; };
  const auto time_of = [&](size_t i) { return decoded_.times[wanted[i]]; };

  std::vector<size_t> by_origin(wanted.size());
  std::iota(by_origin.begin(), by_origin.end(), 0);
  std::ranges::stable_sort(by_origin, {}, origin_of);
  HistogramSamples block;
  Histograms found;
  std::vector<size_t> places(wanted.size());  // Where each wanted histogram is in `found`.
  for (std::span<const size_t> rest = by_origin; !rest.empty();) {
    const uint32_t origin = origin_of(rest[0]);
    const std::span<const size_t> group(rest.begin(),
                                        std::ranges::upper_bound(rest, origin, {}, origin_of));
    rest = rest.subspan(group.size());
    block.Clear();
    SB_RETURN_IF_ERROR(
        DecodeHistograms(sources_[origin], {time_of(group.front()), time_of(group.back())}, block));
    for (const size_t i : group) {
      const auto [row, after] = Locate(block.times, {time_of(i), time_of(i)});
      if (row == after) return Corrupt("a histogram has gone from its block");
      places[i] = found.size();
      found.Add(block.values, row);
    }
  }

  histograms_.Clear();
  for (size_t i = 0; i < wanted.size(); ++i) {
    histograms_.times.push_back(time_of(i));
    histograms_.values.Add(found, places[i]);
  }
  gathered_end_ = end;
  next_gathered_ = 0;
  return OkStatus();
}

Status SeriesCursor::DecodeHistograms(const Source& source, TimeRange range,
                                      HistogramSamples& out) const {
  return WithBytes(source, [&](const codecs::Block& block) {
    return codecs::DecodeHistogramBlock(block, range, out);
  });
}

StatusOr<SampleSpan> SeriesCursor::DecodeOnlyTimes(const Source& source) {
  const uint32_t count = source.block.times.count;
  if (count == 0 || count > codecs::kMaxBlockSamples)
    return Corrupt("a block claims {} samples", count);
  decoded_.Resize(count);
  SB_RETURN_IF_ERROR(WithBytes(source, [&](const codecs::Block& block) {
    return codecs::DecodeTimes(block.times, decoded_.times);
  }));
  return decoded_.span();
}

}  // namespace silverback::storage
