#include "silverback/formats/duplicate_counter.h"

#include <algorithm>

namespace silverback::formats {

void DuplicateCounter::Add(uint32_t series, int64_t time) {
  if (series >= histories_.size()) histories_.resize(series + 1);
  History& history = histories_[series];
  if (!std::exchange(history.started, true)) {
    history.origin = time;
    return;
  }
  const bool is_later = time >= history.origin;
  Side& side = is_later ? history.later : history.earlier;
  const uint64_t distance =
      is_later ? Distance(history.origin, time) : Distance(time, history.origin);
  if (distance > side.furthest) return Extend(side, distance);

  const auto progression =
      std::ranges::lower_bound(side.progressions, distance, {}, &Progression::last);
  if (distance == 0 || distance == side.furthest || others_.contains({series, time}) ||
      (progression != side.progressions.end() && progression->first <= distance &&
       (distance - progression->first) % progression->step == 0)) {
    ++duplicates_;
    return;
  }
  exact_ &= !is_full_;
  if (TryReserveEntry()) others_.emplace(series, time);
}

void DuplicateCounter::Extend(Side& side, uint64_t distance) {
  side.furthest = distance;
  if (!side.progressions.empty()) {
    Progression& progression = side.progressions.back();
    if (progression.first == progression.last) progression.step = distance - progression.last;
    if (distance - progression.last == progression.step) {
      progression.last = distance;
      return;
    }
  }
  if (TryReserveEntry()) side.progressions.push_back({distance, distance, 1});
}

bool DuplicateCounter::TryReserveEntry() {
  constexpr size_t kMaxEntries = 400'000;
  is_full_ = entries_ == kMaxEntries;
  entries_ += is_full_ ? 0 : 1;
  return !is_full_;
}

}  // namespace silverback::formats
