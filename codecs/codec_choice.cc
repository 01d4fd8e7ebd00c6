#include "silverback/codecs/codec_choice.h"

#include <fmt/format.h>

#include "silverback/codecs/ammmo/model.h"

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
  ScaledValues().Encode(values, out);
  // The header of `scaled` can outweigh a handful of values.
  constexpr size_t kMostForGorilla = 16;
  if (values.size() > kMostForGorilla) return ValueCodecId::kScaled;
  return AppendIfShorter(start, out, [&] { GorillaValues().Encode(values, out); })
             ? ValueCodecId::kGorilla
             : ValueCodecId::kScaled;
}

}  // namespace

StatusOr<CodecChoice> CodecChoice::Named(std::string_view name) {
  if (name == kAuto) return CodecChoice();
  for (const RegisteredValueCodec& entry : ValueCodecs()) {
    if (entry.role == Role::kGeneral && entry.name == name) return CodecChoice(&entry);
    if (entry.role == Role::kLossy && entry.name == name) {
      return Invalid(
          "'{}' changes values, so it cannot be the codec of all blocks; the lossless codecs are "
          "{}",
          name, fmt::join(Names(), ", "));
    }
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

StatusOr<CodecChoice> CodecChoice::WithAmmmoModel(ByteView file) {
  CodecChoice choice(FindCodec(ValueCodecId::kAmmmoMl));
  SB_ASSIGN_OR_RETURN(choice.encoder_, ammmo::LoadModel(file));
  return choice;
}

std::string_view CodecChoice::name() const { return fixed_ == nullptr ? kAuto : fixed_->name; }

ValueCodecId CodecChoice::Encode(std::span<const double> values, Bytes& out) const {
  if (fixed_ == nullptr) return EncodeAuto(values, out);
  (encoder_ ? encoder_.get() : fixed_->codec)->Encode(values, out);
  return fixed_->id;
}

TimeCodecId EncodeTimes(std::span<const int64_t> times, Bytes& out) {
  if (EvenStepTimes().Accepts(times)) return TimeCodecId::kEvenStep;
  const size_t start = out.size();
  TimeCodecId best{};
  for (const RegisteredTimeCodec& entry : TimeCodecs()) {
    if (entry.role != Role::kGeneral) continue;
    if (AppendIfShorter(start, out, [&] { entry.codec->Encode(times, out); })) best = entry.id;
  }
  return best;
}

}  // namespace silverback::codecs
