#include "silverback/storage/block_sealer.h"

#include <algorithm>

#include "silverback/storage/memory/open_block.h"

namespace silverback::storage {
namespace {

// Below this a block takes in the next window too, so that headers stay a small part of it.
constexpr size_t kEnoughSamples = 2048;

// How many of `times` make the next block; 0 if that depends on samples still to come.
size_t NextCut(std::span<const int64_t> times) {
  if (times.size() <= kEnoughSamples) return 0;
  const auto candidates = times.first(std::min<size_t>(times.size(), kFullBlockSamples));
  const int64_t window = WindowOf(times[kEnoughSamples - 1]);
  const size_t cut =
      std::ranges::upper_bound(candidates, window, {}, WindowOf) - candidates.begin();
  return cut < times.size() ? cut : 0;
}

}  // namespace

Status BlockSealer::Add(SeriesSnapshot snapshot) {
  const SeriesId id = snapshot.id;
  cursor_.Reset(std::move(snapshot), {});
  uncut_.Clear();
  while (true) {
    SB_ASSIGN_OR_RETURN(const SampleSpan more, cursor_.Next());
    if (more.empty()) break;
    uncut_.Add(more);
    SampleSpan rest = uncut_.span();
    while (const size_t cut = NextCut(rest.times)) {
      builder_.Add(id, codecs::EncodeBlock(rest.Slice(0, cut), codec_, encoded_));
      rest = rest.Slice(cut, rest.size());
    }
    uncut_.Erase(0, uncut_.size() - rest.size());
  }
  if (!uncut_.empty()) builder_.Add(id, codecs::EncodeBlock(uncut_.span(), codec_, encoded_));
  return OkStatus();
}

StatusOr<std::shared_ptr<const BlockFile>> BlockSealer::Finish() const {
  if (builder_.empty()) return nullptr;
  return BlockFile::Parse(builder_.Finish());
}

}  // namespace silverback::storage
