// Decides which codec a block gets.
#pragma once

#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/codecs/registry.h"

namespace silverback::codecs {

// What `--codec` names: one general codec for every block, or `auto`, the default, which picks for
// each block.
class CodecChoice {
 public:
  CodecChoice() = default;

  static StatusOr<CodecChoice> Named(std::string_view name);
  static std::vector<std::string> Names();
  // Returns `ammmo-ml` with the model in `file` instead of the built-in one.
  static StatusOr<CodecChoice> WithAmmmoModel(ByteView file);

  std::string_view name() const;

  // Appends to `out`, and returns the codec that decodes it.
  ValueCodecId Encode(std::span<const double> values, Bytes& out) const;

 private:
  explicit CodecChoice(const RegisteredValueCodec* fixed) : fixed_(fixed) {}

  const RegisteredValueCodec* fixed_ = nullptr;  // Null for `auto`.
  std::shared_ptr<const ValueCodec> encoder_;  // If set, this encodes in place of `fixed_`'s codec.
};

// Appends the times to `out` with the codec that gives the fewest bytes, and returns that codec.
TimeCodecId EncodeTimes(std::span<const int64_t> times, Bytes& out);

}  // namespace silverback::codecs
