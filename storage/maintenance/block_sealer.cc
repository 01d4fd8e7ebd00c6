#include "silverback/storage/maintenance/block_sealer.h"

#include <algorithm>
#include <cmath>

#include "silverback/base/hash.h"
#include "silverback/codecs/block_cut.h"
#include "silverback/codecs/histogram_block.h"

namespace silverback::storage {
namespace {

// `rate` takes any fall for a reset, and adds the counter's whole value. So where `exact` could be
// a counter, each rising run of `changed` is made to rise too, between exact ends. That moves no
// value out of its bound. Returns whether any value moved.
bool KeepCounterRising(std::span<const double> exact, std::span<double> changed) {
  constexpr size_t kSamplesPerReset = 32;
  std::vector<size_t> run_ends;
  for (size_t i = 1; i <= exact.size(); ++i) {
    if (i == exact.size() || !std::islessequal(exact[i - 1], exact[i])) run_ends.push_back(i);
  }
  if (run_ends.size() > 2 + exact.size() / kSamplesPerReset) return false;
  bool any_moved = false;
  size_t begin = 0;
  for (const size_t end : run_ends) {
    for (size_t i = begin; i < end; ++i) {
      const bool is_edge = i == begin || i + 1 == end;
      const double value =
          is_edge ? exact[i] : std::clamp(changed[i], changed[i - 1], exact[end - 1]);
      any_moved |= std::islessgreater(value, changed[i]);
      changed[i] = value;
    }
    begin = end;
  }
  return any_moved;
}

}  // namespace

bool IsLossy(const codecs::Block& block) {
  return codecs::FindCodec(block.values.codec)->role == codecs::Role::kLossy;
}

Status BlockSealer::Add(SeriesSnapshot snapshot, const SealRule& rule) {
  id_ = snapshot.id;
  cursor_.Reset(std::move(snapshot), {});
  while (true) {
    if (const codecs::Block* block = cursor_.PeekWholeBlock()) {
      SB_ASSIGN_OR_RETURN(const bool taken, TakeWhole(*block, rule));
      if (taken) {
        cursor_.SkipBlock();
        continue;
      }
    }
    SB_ASSIGN_OR_RETURN(const MixedSpan more, cursor_.NextMixed());
    if (more.empty()) return Flush(rule);
    if (more.histograms.empty()) {
      EncodeHistograms(/*all=*/true);
      const auto [begin, end] = Locate(more.floats.times, rule.kept);
      pending_.Add(more.floats.Slice(begin, end));
      SB_RETURN_IF_ERROR(EncodeBlocks(rule, /*all=*/false));
    } else {
      if (pending_histograms_.empty()) SB_RETURN_IF_ERROR(Flush(rule));
      const auto [begin, end] = Locate(more.histograms.times, rule.kept);
      pending_histograms_.Add(more.histograms.Slice(begin, end));
      EncodeHistograms(/*all=*/false);
    }
  }
}

Status BlockSealer::Flush(const SealRule& rule) {
  EncodeHistograms(/*all=*/true);
  SB_RETURN_IF_ERROR(EncodeBlocks(rule, /*all=*/true));
  FlushLossy();
  return OkStatus();
}

StatusOr<bool> BlockSealer::TakeWhole(const codecs::Block& block, const SealRule& rule) {
  const TimeRange span = block.times.span;
  if (!rule.kept.Overlaps(span)) return true;
  if (IsLossy(block)) {
    EncodeHistograms(/*all=*/true);
    SB_RETURN_IF_ERROR(EncodeBlocks(rule, /*all=*/true));
    std::vector<int64_t> times(block.times.count);
    SB_RETURN_IF_ERROR(codecs::DecodeTimes(block.times, times));
    AddLossy(times, block.values);
    return true;
  }
  const bool untouched =
      rule.kept.Covers(span) &&
      (rule.lossy == nullptr || !rule.lossy_times.Overlaps(span) || codecs::HoldsHistograms(block));
  const bool is_worth_copying =
      (rule.copies == SealRule::kLongOrOnlyBlocks && block.times.count >= kEnoughBlockSamples) ||
      (rule.copies != SealRule::kNoBlocks && cursor_.block_count() == 1);
  if (!untouched || !is_worth_copying) return false;
  SB_RETURN_IF_ERROR(Flush(rule));
  builder_.Add(id_, block);
  return true;
}

Status BlockSealer::EncodeBlocks(const SealRule& rule, bool all) {
  SampleSpan rest = pending_.span();
  while (!rest.empty()) {
    size_t size = NextBlockSize(rest.times);
    const IndexRange lossy_part =
        rule.lossy == nullptr ? IndexRange() : Locate(rest.times, rule.lossy_times);
    const bool is_lossy = lossy_part.begin == 0 && lossy_part.end > 0;
    if (lossy_part.begin < lossy_part.end)
      size = std::min(size, is_lossy ? lossy_part.end : lossy_part.begin);
    if (size == rest.size() && !all) break;
    SB_RETURN_IF_ERROR(is_lossy ? AddWithinBound(rest.Slice(0, size), rule)
                                : AddExact(rest.Slice(0, size), rule));
    rest = rest.Slice(size, rest.size());
  }
  pending_.Erase(0, pending_.size() - rest.size());
  return OkStatus();
}

void BlockSealer::EncodeHistograms(bool all) {
  HistogramSpan rest = pending_histograms_.span();
  while (!rest.empty()) {
    const size_t size = codecs::NextHistogramBlockSize(rest);
    if (size == rest.size() && !all) break;
    builder_.Add(id_, codecs::EncodeHistogramBlock(rest.Slice(0, size), encoded_));
    rest = rest.Slice(size, rest.size());
  }
  if (rest.size() == pending_histograms_.size()) return;
  HistogramSamples tail;
  tail.Add(rest);
  pending_histograms_ = std::move(tail);
}

Status BlockSealer::AddExact(SampleSpan samples, const SealRule& rule) {
  FlushLossy();
  encoded_.clear();
  const codecs::ValueCodecId codec = rule.codec.Encode(samples.values, encoded_);
  AddBlock(samples.times, {codec, encoded_});
  return OkStatus();
}

// Keeps the smallest of three encodings: the lossy codec's bytes, its values in the exact codec, or
// the original values in the exact codec.
Status BlockSealer::AddWithinBound(SampleSpan samples, const SealRule& rule) {
  const auto& lossy = dynamic_cast<const codecs::LossyCodec&>(*rule.lossy->codec->codec);
  Bytes segments;
  lossy.EncodeWithin(samples.values, rule.lossy->bound, segments);
  std::vector<double> changed(samples.size());
  SB_RETURN_IF_ERROR(lossy.Decode(segments, changed));
  const bool was_adjusted = KeepCounterRising(samples.values, changed);
  encoded_.clear();
  codecs::ValueCodecId best = rule.codec.Encode(samples.values, encoded_);
  codecs::ValueCodecId other{};
  if (AppendIfShorter(0, encoded_, [&] { other = rule.codec.Encode(changed, encoded_); }))
    best = other;
  if (!was_adjusted && segments.size() < encoded_.size()) {
    AddLossy(samples.times, {rule.lossy->codec->id, segments});
  } else {
    FlushLossy();
    AddBlock(samples.times, {best, encoded_});
  }
  return OkStatus();
}

void BlockSealer::AddLossy(std::span<const int64_t> times, codecs::ValueColumn values) {
  if (values.codec != lossy_codec_ || lossy_times_.size() >= kEnoughBlockSamples ||
      lossy_times_.size() + times.size() > kFullBlockSamples) {
    FlushLossy();
  }
  lossy_codec_ = values.codec;
  lossy_times_.insert(lossy_times_.end(), times.begin(), times.end());
  PutBytes(lossy_bytes_, values.bytes);
}

void BlockSealer::FlushLossy() {
  if (!lossy_times_.empty()) AddBlock(lossy_times_, {lossy_codec_, lossy_bytes_});
  lossy_times_.clear();
  lossy_bytes_.clear();
}

void BlockSealer::AddBlock(std::span<const int64_t> times, codecs::ValueColumn values) {
  // Choosing a time codec means trying them all, and series scraped together need that only once.
  constexpr size_t kMaxRemembered = 64;
  if (recent_times_.size() == kMaxRemembered) recent_times_.clear();
  const ByteView raw(reinterpret_cast<const uint8_t*>(times.data()), times.size_bytes());
  EncodedTimes& known = recent_times_[StableHash(raw)];
  if (!std::ranges::equal(known.times, times)) {
    known = {{times.begin(), times.end()}, {}, {}};
    known.codec = codecs::EncodeTimes(times, known.bytes);
  }
  const TimeRange span{times.front(), times.back()};
  builder_.Add(id_,
               {{span, static_cast<uint32_t>(times.size()), known.codec, known.bytes}, values});
}

}  // namespace silverback::storage
