#include "silverback/server/auxiliary/exemplar_batch.h"

#include <algorithm>

namespace silverback::server {

std::optional<ExemplarFault> CheckExemplarLabels(std::span<storage::Label> labels) {
  // The bytes are counted first, because a short request can name a long text many times.
  constexpr size_t kMaxBytesPerCharacter = 4;
  size_t bytes = 0;
  for (const auto [name, value] : labels) bytes += name.size() + value.size();
  if (bytes > kMaxBytesPerCharacter * kMaxExemplarLabelCharacters)
    return ExemplarFault::kLabelsTooLong;

  std::ranges::sort(labels);
  size_t characters = 0;
  std::string_view previous;
  for (const auto [name, value] : labels) {
    // The first name must not be empty, and no other may repeat the one before it.
    if (name == previous) return ExemplarFault::kInvalidLabel;
    previous = name;
    for (const std::string_view text : {name, value}) {
      if (!storage::IsUtf8(text)) return ExemplarFault::kInvalidLabel;
      characters += std::ranges::count_if(text, [](char c) { return (c & 0xc0) != 0x80; });
    }
  }
  if (characters > kMaxExemplarLabelCharacters) return ExemplarFault::kLabelsTooLong;
  return std::nullopt;
}

void ExemplarBatch::Add(std::span<storage::Label> labels, int64_t time, double value) {
  if (bytes >= max_bytes) return Skip(ExemplarFault::kRequestTooLarge);
  if (const std::optional<ExemplarFault> fault = CheckExemplarLabels(labels)) return Skip(*fault);
  exemplars.push_back({time, value, storage::MakeKey(labels)});
  bytes += exemplars.back().bytes();
}

}  // namespace silverback::server
