#include "silverback/formats/repeat_counter.h"

#include <algorithm>

namespace silverback::formats {

void RepeatCounter::Add(uint32_t series, int64_t time) {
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

  const auto run = std::ranges::lower_bound(side.runs, distance, {}, &Run::last);
  if (distance == 0 || distance == side.furthest || others_.contains({series, time}) ||
      (run != side.runs.end() && run->first <= distance &&
       (distance - run->first) % run->step == 0)) {
    ++repeats_;
    return;
  }
  exact_ &= !forgot_;
  if (HasRoom()) others_.emplace(series, time);
}

void RepeatCounter::Extend(Side& side, uint64_t distance) {
  side.furthest = distance;
  if (!side.runs.empty()) {
    Run& run = side.runs.back();
    if (run.first == run.last) run.step = distance - run.last;
    if (distance - run.last == run.step) {
      run.last = distance;
      return;
    }
  }
  if (HasRoom()) side.runs.push_back({distance, distance, 1});
}

bool RepeatCounter::HasRoom() {
  constexpr size_t kMaxEntries = 400'000;
  forgot_ = entries_ == kMaxEntries;
  entries_ += forgot_ ? 0 : 1;
  return !forgot_;
}

}  // namespace silverback::formats
