// The one form in which samples reach storage, whichever protocol brought them.
#pragma once

#include <cstdint>
#include <deque>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/samples.h"
#include "silverback/storage/refusal.h"

namespace silverback::storage {

// Unique within a shard, for ever. Starts at 1.
using SeriesId = uint64_t;

// Leads straight to a series in memory. A handle whose series is gone is harmless: it no longer
// matches the id in its slot.
struct SeriesHandle {
  SeriesId id = 0;  // 0 if the series is not known.
  uint32_t slot = 0;
  uint32_t shard = 0;
};

// Not thread-safe. Reuse one: after Clear it keeps its memory.
struct WriteBatch {
  // Consecutive samples of one series.
  struct Run {
    // Labels as series_key.h encodes them, in any order and unchecked. Borrowed.
    std::string_view key;
    // Optional. Write fills it in, and a later batch with the same key may bring it along to skip
    // the look-up.
    SeriesHandle handle;
    uint32_t begin = 0;
    uint32_t end = 0;
  };

  // Gives the samples added since the last run to the series `key`.
  void EndRun(std::string_view key, SeriesHandle handle = {}) {
    const uint32_t begin = runs.empty() ? 0 : runs.back().end;
    const auto end = static_cast<uint32_t>(samples.size());
    if (end > begin) runs.push_back({key, handle, begin, end});
  }

  std::span<const int64_t> TimesOf(const Run& run) const {
    return samples.span().Slice(run.begin, run.end).times;
  }

  // Takes the samples out of `run` at whose times `unwanted` holds. `describe` takes such a time.
  template <typename Unwanted, typename Describe>
  void Refuse(Run& run, RefusalReason reason, const Unwanted& unwanted, const Describe& describe) {
    auto& [times, values] = samples;
    uint32_t kept = run.begin;
    for (uint32_t i = run.begin; i < run.end; ++i) {
      if (unwanted(times[i])) {
        refusals.Add(reason, 1, [&] { return describe(samples.times[i]); });
      } else {
        times[kept] = times[i];
        values[kept++] = values[i];
      }
    }
    run.end = kept;
  }

  // Keeps a key alive until Clear.
  std::string_view Own(std::string key) { return owned_keys.emplace_back(std::move(key)); }

  void Clear() {
    runs.clear();
    samples.Clear();
    owned_keys.clear();
    refusals = {};
    has_new_handles = false;
  }

  std::vector<Run> runs;
  Samples samples;
  std::deque<std::string> owned_keys;
  // What the protocol's parser could not turn into samples; Write adds what it refuses itself.
  Refusals refusals;
  // Whether Write has changed the handle of any run.
  bool has_new_handles = false;
};

}  // namespace silverback::storage
