#include "silverback/codecs/histograms/histogram_codec.h"

namespace silverback::codecs {

Status HistogramCodec::Decode(ByteView bytes, size_t count, IndexRange wanted,
                              Histograms& out) const {
  const size_t size = out.size();
  ByteReader reader(bytes);
  Read(reader, count, wanted, out);
  const bool whole = wanted.end < count ? reader.ok() : reader.finished();
  if (!whole) out.Truncate(size);
  return CheckWhole(whole, "histograms", bytes, count);
}

}  // namespace silverback::codecs
