#include "silverback/codecs/codec_choice.h"

#include <fmt/format.h>

#include <algorithm>

#include "silverback/codecs/ammmo/model.h"
#include "silverback/codecs/primitives/decimal_kernels.h"

namespace silverback::codecs {
namespace {

constexpr std::string_view kAuto = "auto";

// True if the block ends with a sequence of changing values that also occurs earlier in it.
bool RepeatsItself(std::span<const double> values) {
  constexpr size_t kStretch = 24;
  if (values.size() < 4 * kStretch) return false;
  const std::span<const double> tail = values.last(kStretch);
  const std::span<const double> rest = values.first(values.size() - kStretch);
  return CountChanges(tail) >= kStretch / 2 &&
         !std::ranges::search(rest, tail, {}, ToBits, ToBits).empty();
}

// `scaled` is nearly always best, so another codec is tried only when the block suggests it may
// win.
ValueCodecId EncodeAuto(std::span<const double> values, Bytes& out) {
  for (const RegisteredValueCodec& entry : ValueCodecs()) {
    if (entry.role == Role::kSpecialCase && entry.codec->Accepts(values)) {
      entry.codec->Encode(values, out);
      return entry.id;
    }
  }
  const size_t start = out.size();
  ScaledValues().Encode(values, out);
  const size_t bits_per_value = 8 * (out.size() - start) / std::max<size_t>(values.size(), 1);
  ValueCodecId best = ValueCodecId::kScaled;
  const auto attempt = [&](ValueCodecId id) {
    if (AppendIfShorter(start, out, [&] { FindCodec(id)->codec->Encode(values, out); })) best = id;
  };
  // On a few values, the header of `scaled` can cost more than the values do.
  if (values.size() <= 16) attempt(ValueCodecId::kGorilla);
  // One scale may not suit the whole block, and ALP has one for each 1,024 values.
  if (values.size() > 1024 && bits_per_value >= 48) attempt(ValueCodecId::kAlp);
  if (bits_per_value >= 3 && RepeatsItself(values)) attempt(ValueCodecId::kZstd);
  return best;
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
  if (std::ranges::count(HistogramCodecs(), name, &RegisteredHistogramCodec::name) > 0) {
    return Invalid("'{}' holds only histograms, which get it unasked; the codecs of floats are {}",
                   name, fmt::join(Names(), ", "));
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
