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

std::span<const RegisteredValueCodec> ValueCodecs() {
#define SILVERBACK_ROW(id, name, role, Name) \
  {ValueCodecId::k##Name, name, Role::role, &Name##Values()},
  static const RegisteredValueCodec kCodecs[] = {SILVERBACK_VALUE_CODECS(SILVERBACK_ROW)};
#undef SILVERBACK_ROW
  return kCodecs;
}

std::span<const RegisteredTimeCodec> TimeCodecs() {
#define SILVERBACK_ROW(id, name, role, Name) \
  {TimeCodecId::k##Name, name, Role::role, &Name##Times()},
  static const RegisteredTimeCodec kCodecs[] = {SILVERBACK_TIME_CODECS(SILVERBACK_ROW)};
#undef SILVERBACK_ROW
  return kCodecs;
}

const RegisteredValueCodec* FindCodec(ValueCodecId id) { return FindById(ValueCodecs(), id); }
const RegisteredTimeCodec* FindCodec(TimeCodecId id) { return FindById(TimeCodecs(), id); }

}  // namespace silverback::codecs
