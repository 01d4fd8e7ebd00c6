#include "silverback/query/windows/histogram_row.h"

#include <algorithm>
#include <utility>

namespace silverback::query {

template <typename Put>
Status HistogramRow::Set(size_t step, const Put& put) {
  if (store_ == nullptr) store_ = std::make_unique<Store>(Store{MemoryReservation(*budget_)});
  Store& store = *store_;
  if (step >= store.slots.size()) {
    const size_t size = std::max(step + 1, 2 * store.slots.size());
    const size_t more = (size - store.slots.size()) * sizeof(Slot);
    SB_RETURN_IF_ERROR(store.reservation.GrowTo(store.slot_bytes + store.layout_bytes + more));
    store.slot_bytes += more;
    store.slots.resize(size);
  }
  Slot& slot = store.slots[step];
  put(slot.histogram);
  store.present += std::exchange(slot.is_present, true) ? 0 : 1;
  store.end = std::max(store.end, step + 1);

  const size_t bytes = slot.histogram.counts.capacity() * sizeof(double);
  store.slot_bytes += bytes - std::exchange(slot.counted_bytes, bytes);
  const HistogramLayout* const layout = slot.histogram.layout.get();
  if (std::exchange(store.last_layout, layout) != layout)
    store.layout_bytes += sizeof(HistogramLayout) + layout->heap_bytes();
  return store.reservation.GrowTo(store.slot_bytes + store.layout_bytes);
}

Status HistogramRow::Take(size_t step, FloatHistogram& histogram) {
  return Set(step, [&](FloatHistogram& slot) {
    if (&slot != &histogram) std::swap(slot, histogram);
  });
}

Status HistogramRow::Copy(size_t step, const FloatHistogram& histogram) {
  return Set(step, [&](FloatHistogram& slot) { slot = histogram; });
}

Status HistogramRow::CopyAll(const HistogramRow& other) {
  for (size_t step = 0; step < other.end(); ++step) {
    if (const FloatHistogram* histogram = other.At(step))
      SB_RETURN_IF_ERROR(Copy(step, *histogram));
  }
  return OkStatus();
}

void HistogramRow::Erase(size_t step) {
  if (At(step) == nullptr) return;
  store_->slots[step].is_present = false;
  --store_->present;
}

void HistogramRow::ClearSlots() {
  for (Slot& slot : std::span(store_->slots).first(store_->end)) slot.is_present = false;
  store_->end = store_->present = store_->layout_bytes = 0;
  store_->last_layout = nullptr;
}

}  // namespace silverback::query
