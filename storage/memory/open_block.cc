#include "silverback/storage/memory/open_block.h"

namespace silverback::storage {

OpenBlock::OpenBlock(SampleSpan samples) {
  for (size_t i = 0; i < samples.size(); ++i) Append(samples.times[i], samples.values[i]);
}

void OpenBlock::Start(int64_t time, double value) {
  first_time_ = time;
  times_ = codecs::GorillaTimeEncoder(time);
  values_.Start(value);
}

OwnedBlock::Ptr OpenBlock::Copy() const {
  Bytes bytes;
  bytes.reserve(size_bytes());
  times_.bits().AppendTo(bytes);
  const size_t time_size = bytes.size();
  values_.bits().AppendTo(bytes);
  const codecs::Block block{{span(), count_, codecs::TimeCodecId::kGorilla, {}},
                            {codecs::ValueCodecId::kGorilla, {}}};
  return std::make_shared<OwnedBlock>(block, std::move(bytes), time_size);
}

}  // namespace silverback::storage
