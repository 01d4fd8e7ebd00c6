#include "silverback/storage/block_sealer.h"

#include <algorithm>

#include "silverback/codecs/block_cut.h"
#include "silverback/storage/hash.h"

namespace silverback::storage {

Status BlockSealer::Add(SeriesSnapshot snapshot) {
  const SeriesId id = snapshot.id;
  cursor_.Reset(std::move(snapshot), {});
  uncut_.Clear();
  while (true) {
    SB_ASSIGN_OR_RETURN(const SampleSpan more, cursor_.Next());
    if (more.empty()) break;
    uncut_.Add(more);
    SampleSpan rest = uncut_.span();
    for (size_t cut = 0; (cut = NextBlockSize(rest.times)) < rest.size();) {
      AddBlock(id, rest.Slice(0, cut));
      rest = rest.Slice(cut, rest.size());
    }
    uncut_.Erase(0, uncut_.size() - rest.size());
  }
  if (!uncut_.empty()) AddBlock(id, uncut_.span());
  return OkStatus();
}

void BlockSealer::AddBlock(SeriesId id, SampleSpan samples) {
  // Choosing a time codec means trying them all, and series scraped together need that only once.
  constexpr size_t kMostRemembered = 256;
  if (recent_times_.size() == kMostRemembered) recent_times_.clear();
  const ByteView raw(reinterpret_cast<const uint8_t*>(samples.times.data()),
                     samples.times.size_bytes());
  EncodedTimes& known = recent_times_[StableHash(raw)];
  if (!std::ranges::equal(known.times, samples.times)) {
    known = {{samples.times.begin(), samples.times.end()}, {}, {}};
    known.codec = codecs::EncodeTimes(samples.times, known.bytes);
  }
  encoded_.clear();
  const codecs::ValueCodecId value_codec = codec_.Encode(samples.values, encoded_);
  const TimeRange span{samples.times.front(), samples.times.back()};
  builder_.Add(id, {{span, static_cast<uint32_t>(samples.size()), known.codec, known.bytes},
                    {value_codec, encoded_}});
}

StatusOr<std::shared_ptr<const BlockFile>> BlockSealer::Finish() const {
  if (builder_.empty()) return nullptr;
  return BlockFile::Parse(builder_.Finish());
}

}  // namespace silverback::storage
