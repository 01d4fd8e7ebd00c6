#include "silverback/storage/memory/open_block.h"

#include <cstdlib>

#include "silverback/base/logging.h"

namespace silverback::storage {

OpenBlock::OpenBlock(SampleSpan samples) {
  for (size_t i = 0; i < samples.size(); ++i) Append(samples.times[i], samples.values[i]);
}

void OpenBlock::Append(int64_t time, double value, OpenTimes::StreamCache* stream_cache) {
  if (empty()) {
    times_.Start(time, stream_cache);
    values_.Start(value);
  } else {
    times_.Append(time);
    values_.Append(value);
  }
}

size_t OpenBlock::value_bytes() const {
  return values_.is_constant() ? TrimmedSize(ToBits(last_value())) : values_.size_bytes();
}

OwnedBlock::Ptr OpenBlock::Copy() const {
  std::shared_ptr<const Bytes> times = times_.CopyBytes();
  // Most counters never leave 0, and those with the same times can have the same block.
  thread_local std::weak_ptr<const OwnedBlock> last_zeros;
  const bool is_zeros = values_.is_constant() && ToBits(last_value()) == 0;
  if (OwnedBlock::Ptr known = is_zeros ? last_zeros.lock() : nullptr;
      known != nullptr && known->block().times.span == span() &&
      known->block().times.count == count() && known->block().times.bytes.data() == times->data())
    return known;

  thread_local Bytes values;
  values.clear();
  values_.is_constant() ? PutTrimmed(values, ToBits(last_value())) : values_.AppendTo(values);
  const codecs::Block block{{span(), count(), codecs::TimeCodecId::kGorilla, {}},
                            {value_codec(), values}};
  OwnedBlock::Ptr copy = std::make_shared<OwnedBlock>(block, std::move(times));
  if (is_zeros) last_zeros = copy;
  return copy;
}

void AbortIfDamaged(const Status& decoded) {
  if (decoded.ok()) return;
  Log(Severity::kCritical, "an open block is damaged in memory: {}", MessageOf(decoded));
  std::abort();
}

}  // namespace silverback::storage
