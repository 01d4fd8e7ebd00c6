#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <span>

namespace silverback::codecs {

// Uninitialised working space, on the stack for a block of usual size. SIMD code may run up to
// kSlack elements past the end.
template <typename T>
class Scratch {
 public:
  static constexpr size_t kSlack = 16;

  explicit Scratch(size_t size) : size_(size) {
    if (size + kSlack > small_.size()) large_ = std::make_unique_for_overwrite<T[]>(size + kSlack);
    data_ = large_ ? large_.get() : small_.data();
  }
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;

  size_t size() const { return size_; }
  T* data() const { return data_; }
  T* begin() const { return data_; }
  T* end() const { return data_ + size_; }
  T& operator[](size_t index) const { return data_[index]; }
  std::span<T> span() const { return {data_, size_}; }

 private:
  alignas(32) std::array<T, 1024 + kSlack> small_;
  std::unique_ptr<T[]> large_;
  T* data_;
  size_t size_;
};

}  // namespace silverback::codecs
