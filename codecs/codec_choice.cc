#include "silverback/codecs/codec_choice.h"

#include <fmt/format.h>

namespace silverback::codecs {
namespace {

constexpr std::string_view kAuto = "auto";

ValueCodecId EncodeAuto(std::span<const double> values, Bytes& out) {
  for (const RegisteredValueCodec& entry : ValueCodecs()) {
    if (entry.role == Role::kSpecialCase && entry.codec->Accepts(values)) {
      entry.codec->Encode(values, out);
      return entry.id;
    }
  }
  const size_t start = out.size();
  AlpValues().Encode(values, out);
  const size_t alp_end = out.size();
  GorillaValues().Encode(values, out);
  // A tie goes to ALP, which decodes faster.
  if (alp_end - start <= out.size() - alp_end) {
    out.resize(alp_end);
    return ValueCodecId::kAlp;
  }
  out.erase(out.begin() + static_cast<ptrdiff_t>(start),
            out.begin() + static_cast<ptrdiff_t>(alp_end));
  return ValueCodecId::kGorilla;
}

}  // namespace

StatusOr<CodecChoice> CodecChoice::Named(std::string_view name) {
  if (name == kAuto) return CodecChoice();
  for (const RegisteredValueCodec& entry : ValueCodecs()) {
    if (entry.role == Role::kGeneral && entry.name == name) return CodecChoice(&entry);
  }
  return Invalid("unknown codec '{}'; the codecs are {}", name, fmt::join(Names(), ", "));
}

std::vector<std::string> CodecChoice::Names() {
  std::vector<std::string> names = {std::string(kAuto)};
  for (const RegisteredValueCodec& entry : ValueCodecs()) {
    if (entry.role == Role::kGeneral) names.emplace_back(entry.name);
  }
  return names;
}

std::string_view CodecChoice::name() const { return fixed_ == nullptr ? kAuto : fixed_->name; }

ValueCodecId CodecChoice::Encode(std::span<const double> values, Bytes& out) const {
  if (fixed_ == nullptr) return EncodeAuto(values, out);
  fixed_->codec->Encode(values, out);
  return fixed_->id;
}

TimeCodecId EncodeTimes(std::span<const int64_t> times, Bytes& out) {
  const TimeCodecId id =
      EvenStepTimes().Accepts(times) ? TimeCodecId::kEvenStep : TimeCodecId::kGorilla;
  FindCodec(id)->codec->Encode(times, out);
  return id;
}

}  // namespace silverback::codecs
