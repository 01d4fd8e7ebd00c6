#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "silverback/base/float_histogram.h"
#include "silverback/query/exec/budget.h"

namespace silverback::query {

// The histograms of a series at the steps of a grid. It goes with a Row, which is kAbsent at those
// steps, so code that knows only floats passes over them.
//
// It allocates nothing until it gets a histogram, and keeps its memory for the next series. That
// memory counts against a budget.
class HistogramRow {
 public:
  // This row can only stay empty.
  HistogramRow() = default;
  explicit HistogramRow(Budget& budget) : budget_(&budget) {}

  bool empty() const { return store_ == nullptr || store_->present == 0; }
  bool holds_memory() const { return store_ != nullptr; }
  uint64_t reserved_bytes() const { return store_ == nullptr ? 0 : store_->reservation.bytes(); }
  // No step from this one on has a histogram.
  size_t end() const { return store_ == nullptr ? 0 : store_->end; }

  // These return null if the step has none. After making a histogram larger, pass it to Take.
  const FloatHistogram* At(size_t step) const { return Find(step); }
  FloatHistogram* At(size_t step) { return Find(step); }

  // Moves `histogram` to a step, and leaves spare memory in its place.
  Status Take(size_t step, FloatHistogram& histogram);
  Status Copy(size_t step, const FloatHistogram& histogram);
  // Requires that this row is empty.
  Status CopyAll(const HistogramRow& other);
  void Erase(size_t step);
  void Clear() {
    if (store_ != nullptr) ClearSlots();
  }

 private:
  struct Slot {
    FloatHistogram histogram;
    size_t counted_bytes = 0;
    bool is_present = false;
  };
  struct Store {
    MemoryReservation reservation;
    std::vector<Slot> slots = {};
    size_t end = 0;
    size_t present = 0;
    size_t slot_bytes = 0;
    // Neighbours mostly share their layout, which then counts once.
    size_t layout_bytes = 0;
    const HistogramLayout* last_layout = nullptr;
  };

  FloatHistogram* Find(size_t step) const {
    return step < end() && store_->slots[step].is_present ? &store_->slots[step].histogram
                                                          : nullptr;
  }
  // Has `put(slot's histogram)` fill a step, and counts the memory.
  template <typename Put>
  Status Set(size_t step, const Put& put);
  void ClearSlots();

  Budget* budget_ = nullptr;
  std::unique_ptr<Store> store_;
};

}  // namespace silverback::query
