#include "silverback/storage/memory/open_times.h"

#include "silverback/codecs/times/gorilla.h"

namespace silverback::storage {

void OpenTimes::Start(int64_t time, StreamCache* stream_cache) {
  last_ = time;
  count_ = 1;
  std::weak_ptr<Stream> unshared;
  const size_t place = static_cast<uint64_t>(time) * 0x9e3779b97f4a7c15 >> 32;
  std::weak_ptr<Stream>& known =
      stream_cache == nullptr ? unshared
                              : stream_cache->streams_[place % stream_cache->streams_.size()];
  stream_ = known.lock();
  if (stream_ != nullptr && stream_->first == time) return;
  known = stream_ = std::make_shared<Stream>();
  stream_->first = time;
}

void OpenTimes::Append(int64_t time) {
  // Many series may start together and then all diverge, so the search for a fork is limited.
  constexpr int kMaxForksTried = 4;
  const uint64_t step = Distance(last_, time);
  const uint64_t change = ZigZag(step - step_);
  last_ = time;
  step_ = step;
  ++count_;
  for (int tried = 0; bit_count_ < stream_->bits.bit_count(); ++tried) {
    if (Skip(change)) return;
    std::shared_ptr<Stream> fork = stream_->fork.lock();
    if (fork == nullptr || fork->forked_at != bit_count_ || tried == kMaxForksTried) {
      stream_->fork = fork = std::make_shared<Stream>();
      fork->forked_at = bit_count_;
      fork->bits = stream_->bits.Prefix(bit_count_);
      fork->first = stream_->first;
    }
    stream_ = std::move(fork);
  }
  Stream& stream = *stream_;
  stream.last = time;
  stream.bits_before_last = bit_count_;
  codecs::WriteGorillaChange(
      change, [&](uint64_t bits, uint32_t count) { stream.bits.Write(bits, count); });
  bit_count_ = static_cast<uint32_t>(stream.bits.bit_count());
}

// The codes are prefix-free, so equal bits mean an equal change.
bool OpenTimes::Skip(uint64_t change) {
  uint32_t at = bit_count_;
  bool is_next = true;
  codecs::WriteGorillaChange(change, [&](uint64_t bits, uint32_t count) {
    is_next = is_next && stream_->bits.Peek(at) >> (64 - count) == bits;
    at += count;
  });
  if (is_next) bit_count_ = at;
  return is_next;
}

size_t OpenTimes::size_bytes() const {
  return count_ == 0 ? 0 : (size_t{bit_count_} + 7) / 8 / stream_.use_count();
}

size_t OpenTimes::heap_bytes() const {
  return count_ == 0 ? 0 : (sizeof(Stream) + stream_->bits.heap_bytes()) / stream_.use_count();
}

std::shared_ptr<const Bytes> OpenTimes::CopyBytes() const {
  if (stream_->copied_bits == bit_count_) {
    if (std::shared_ptr<const Bytes> known = stream_->copy.lock()) return known;
  }
  const auto bytes = std::make_shared<Bytes>();
  stream_->bits.AppendPrefixTo(bit_count_, *bytes);
  stream_->copy = bytes;
  stream_->copied_bits = bit_count_;
  return bytes;
}

}  // namespace silverback::storage
