// The one form in which samples reach storage, whichever protocol brought them.
#pragma once

#include <cstdint>
#include <deque>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/histogram.h"
#include "silverback/base/samples.h"
#include "silverback/storage/refusal.h"
#include "silverback/storage/series/fingerprint.h"
#include "silverback/storage/series/key_hash.h"
#include "silverback/storage/series/series_handle.h"

namespace silverback::storage {

// Whether a key has been checked and put into the form of series_key.h.
enum class KeyForm : uint8_t { kAsSent, kCanonical };

// Picks some runs of a batch by their positions, in rising order.
using RunIndexes = std::span<const uint32_t>;

// A batch keeps its memory after Clear, so it pays to reuse one. Not thread-safe.
struct WriteBatch {
  // Consecutive samples of one series, which are all floats or all histograms.
  struct Run {
    uint32_t size() const { return end - begin; }
    bool empty() const { return begin == end; }
    // Admission calls this if it needs to. A parser may call it first, while the key is in the
    // cache.
    void HashKey() {
      fingerprint = Fingerprint::Of(key);
      shard_hash = ShardHashOf(key);
      is_hashed = true;
    }

    // The labels as series_key.h encodes them; a parser leaves them unchecked and in any order. The
    // bytes are borrowed.
    std::string_view key;
    // A write fills in `handle` and `form`. A later batch may bring them along, with the key as the
    // write left it, to skip the look-up and the checks.
    SeriesHandle handle;
    uint32_t begin = 0;
    uint32_t end = 0;
    KeyForm form = KeyForm::kAsSent;
    bool is_hashed : 1 = false;  // Whether `shard_hash` and `fingerprint` are those of `key`.
    bool has_histograms : 1 = false;
    uint16_t shard = 0;  // Admission works it out.
    uint32_t shard_hash = 0;
    Fingerprint fingerprint = {};
  };
  static_assert(sizeof(Run) <= 64,
                "a write goes over its runs several times, so each is a cache line");

  // Gives the samples added since the last run to the series `key`.
  void EndRun(std::string_view key, SeriesHandle handle = {}) {
    const uint32_t begin = runs.empty() ? 0 : runs.back().end;
    const auto end = static_cast<uint32_t>(samples.size());
    if (end > begin) runs.push_back({key, handle, begin, end});
  }

  // Adds a sample for EndHistogramRun. Requires a valid histogram.
  void AddHistogram(int64_t time, const HistogramView& histogram) {
    samples.Add(time, FromBits(histograms.size()));
    histograms.Add(histogram);
  }
  // Like EndRun, where all the samples since the last run came from AddHistogram.
  void EndHistogramRun(std::string_view key, SeriesHandle handle = {}) {
    const size_t before = runs.size();
    EndRun(key, handle);
    if (runs.size() > before) runs.back().has_histograms = true;
  }
  // Requires the position in `samples` of a sample whose run has histograms.
  HistogramView HistogramAt(size_t position) const {
    return histograms[ToBits(samples.values[position])];
  }

  std::span<const int64_t> TimesOf(const Run& run) const {
    return samples.span().Slice(run.begin, run.end).times;
  }

  // Moves the samples of `run` for whose times `unwanted` holds to the refusals. `describe` makes
  // the message for such a time.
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

  // Refuses every sample of `run`.
  template <typename Describe>
  void RefuseAll(Run& run, RefusalReason reason, const Describe& describe) {
    refusals.Add(reason, run.size(), describe);
    run.end = run.begin;
  }

  // Keeps a key alive until Clear.
  std::string_view Own(std::string key) { return owned_keys.emplace_back(std::move(key)); }

  void Clear() {
    runs.clear();
    samples.Clear();
    histograms.Clear();
    owned_keys.clear();
    refusals = {};
    has_new_handles = false;
    earliest_time = kMaxTime;
  }

  std::vector<Run> runs;
  // The bits of a histogram's value here are its position in `histograms`. So all that looks only
  // at keys and times treats both kinds alike.
  Samples samples;
  Histograms histograms;
  std::deque<std::string> owned_keys;
  // The parser adds what it could not turn into samples, and the write adds what it refuses.
  Refusals refusals;
  // Whether the write may have changed the `handle` or the `form` of any run.
  bool has_new_handles = false;
  // The write sets this to the earliest time among `samples`.
  int64_t earliest_time = kMaxTime;
};

}  // namespace silverback::storage
