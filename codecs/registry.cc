#include "silverback/codecs/registry.h"

#include <algorithm>

namespace silverback::codecs {
namespace {

template <typename Entry, typename Id>
const Entry* FindById(std::span<const Entry> entries, Id id) {
  const auto found = std::ranges::find(entries, id, &Entry::id);
  return found == entries.end() ? nullptr : &*found;
}

}  // namespace

#define SILVERBACK_ROW(id, name, role, Name) \
  {ValueCodecId::k##Name, name, Role::role, &Name##Values()},
std::span<const RegisteredValueCodec> ValueCodecs() {
  static const RegisteredValueCodec kCodecs[] = {SILVERBACK_VALUE_CODECS(SILVERBACK_ROW)};
  return kCodecs;
}

std::span<const RegisteredHistogramCodec> HistogramCodecs() {
  static const RegisteredHistogramCodec kCodecs[] = {SILVERBACK_HISTOGRAM_CODECS(SILVERBACK_ROW)};
  return kCodecs;
}
#undef SILVERBACK_ROW

std::span<const RegisteredTimeCodec> TimeCodecs() {
#define SILVERBACK_ROW(id, name, role, Name) \
  {TimeCodecId::k##Name, name, Role::role, &Name##Times()},
  static const RegisteredTimeCodec kCodecs[] = {SILVERBACK_TIME_CODECS(SILVERBACK_ROW)};
#undef SILVERBACK_ROW
  return kCodecs;
}

const RegisteredValueCodec* FindCodec(ValueCodecId id) {
  if (static_cast<uint8_t>(id) < kFirstHistogramCodecId) return FindById(ValueCodecs(), id);
#define SILVERBACK_ROW(id, name, role, Name) {ValueCodecId::k##Name, name, Role::role, nullptr},
  static constexpr RegisteredValueCodec kNames[] = {SILVERBACK_HISTOGRAM_CODECS(SILVERBACK_ROW)};
#undef SILVERBACK_ROW
  return FindById<RegisteredValueCodec>(kNames, id);
}

const RegisteredHistogramCodec* FindHistogramCodec(ValueCodecId id) {
  return FindById(HistogramCodecs(), id);
}

const RegisteredTimeCodec* FindCodec(TimeCodecId id) { return FindById(TimeCodecs(), id); }

}  // namespace silverback::codecs
