#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <memory>

namespace silverback::storage {

// A vector that only grows, and whose elements never move. One thread may append while others read
// the elements that they have been told of.
template <typename T>
class StableVector {
 public:
  const T& operator[](size_t index) const {
    const auto [chunk, offset] = PlaceOf(index);
    return chunks_[chunk][offset];
  }

  void push_back(T element) {
    const auto [chunk, offset] = PlaceOf(size_++);
    if (offset == 0) chunks_[chunk] = std::make_unique_for_overwrite<T[]>(kFirstChunkSize << chunk);
    chunks_[chunk][offset] = element;
  }
  // Only the thread that appends may call this.
  size_t size() const { return size_; }

 private:
  static constexpr size_t kFirstChunkSize = 64;

  // Each chunk is twice as large as the one before it.
  static std::pair<size_t, size_t> PlaceOf(size_t index) {
    const size_t chunk = std::bit_width(index / kFirstChunkSize + 1) - 1;
    return {chunk, index + kFirstChunkSize - (kFirstChunkSize << chunk)};
  }

  std::array<std::unique_ptr<T[]>, 27> chunks_;
  size_t size_ = 0;
};

}  // namespace silverback::storage
