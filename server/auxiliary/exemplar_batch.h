// The form in which the exemplars of a write reach the store, whichever protocol brought them.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "silverback/server/auxiliary/exemplar.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server {

// OpenMetrics sets this limit on the names and values of an exemplar's labels together.
inline constexpr size_t kMaxExemplarLabelCharacters = 128;

// Why an exemplar is skipped. Its request succeeds all the same.
enum class ExemplarFault : uint8_t {
  kLabelsTooLong,
  kInvalidLabel,
  kInvalidSeries,
  kMalformed,
  kTooFarInFuture,
  kRequestTooLarge,
  kTurnedOff,
};
inline constexpr auto kExemplarFaultNames = std::to_array<std::string_view>(
    {"labels_too_long", "invalid_label", "invalid_series", "malformed", "too_far_in_future",
     "request_too_large", "turned_off"});

// Takes untrusted labels, which it reorders.
std::optional<ExemplarFault> CheckExemplarLabels(std::span<storage::Label> labels);

// Not thread-safe.
struct ExemplarBatch {
  // Consecutive exemplars of one series. The key is borrowed and unchecked, as in a WriteBatch.
  struct Run {
    std::string_view key;
    size_t begin = 0;
    size_t end = 0;
  };

  // Adds an exemplar for EndRun, or counts why it is skipped. It reorders the labels.
  void Add(std::span<storage::Label> labels, int64_t time, double value);
  // Gives the exemplars added since the last run to the series `key`.
  void EndRun(std::string_view key) {
    const size_t begin = runs.empty() ? 0 : runs.back().end;
    if (exemplars.size() == begin) return;
    runs.push_back({key, begin, exemplars.size()});
    bytes += sizeof(Run) + key.size();
  }
  void Skip(ExemplarFault fault, uint64_t count = 1) {
    skipped[static_cast<size_t>(fault)] += count;
  }

  std::vector<Run> runs;
  std::vector<Exemplar> exemplars;
  // The size of the exemplars and of their keys, which the write has to check. Those past
  // `max_bytes` are skipped.
  size_t bytes = 0;
  size_t max_bytes = SIZE_MAX;
  std::array<uint64_t, kExemplarFaultNames.size()> skipped{};
  // The write sets this. It counts those that the store had already too.
  uint64_t accepted = 0;
};

}  // namespace silverback::server
