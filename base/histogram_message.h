// Converts between histograms and the Histogram message of the gRPC API. The server and the client
// share this. They are templates over that message, as this layer does not depend on Protobuf.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "silverback/base/histogram.h"

namespace silverback {

// Fills a message that is empty. It lists no empty bucket.
template <typename Message>
void HistogramToMessage(int64_t time, const HistogramView& histogram, Message& message) {
  const HistogramLayout& layout = *histogram.layout;
  message.set_time_ms(time);
  message.set_sum(histogram.sum);
  message.set_schema(layout.schema);
  message.set_zero_threshold(layout.zero_threshold);
  message.mutable_custom_bounds()->Add(layout.custom_bounds.begin(), layout.custom_bounds.end());
  message.set_reset_hint(static_cast<typename Message::ResetHint>(histogram.hint));
  const auto put_counts = [&](auto& counts) {
    using Count = decltype(counts.zero());
    const auto put_side = [](std::span<const int32_t> indexes, std::span<const uint64_t> listed,
                             auto& indexes_out, auto& counts_out) {
      for (size_t i = 0; i < indexes.size(); ++i) {
        if (listed[i] == 0) continue;
        indexes_out.Add(indexes[i]);
        counts_out.Add(std::bit_cast<Count>(listed[i]));
      }
    };
    counts.set_total(std::bit_cast<Count>(histogram.counts[HistogramView::kTotal]));
    counts.set_zero(std::bit_cast<Count>(histogram.counts[HistogramView::kZero]));
    put_side(layout.negative, histogram.negative(), *message.mutable_negative_indexes(),
             *counts.mutable_negative());
    put_side(layout.positive, histogram.positive(), *message.mutable_positive_indexes(),
             *counts.mutable_positive());
  };
  layout.has_float_counts ? put_counts(*message.mutable_floats())
                          : put_counts(*message.mutable_integers());
}

// Reads untrusted messages. Reuse one reader for many, as it keeps its buffers.
class HistogramMessageReader {
 public:
  // Returns a histogram that may be stored, valid until the next call, or what is wrong with it.
  template <typename Message>
  StatusOr<HistogramView> Read(const Message& message) {
    SB_ASSIGN_OR_RETURN(const HistogramView histogram, Unpack(message));
    SB_RETURN_IF_ERROR(Validate(histogram));
    return histogram;
  }

  // Like Read, but it allows any counts, as the result of a query may have negative ones.
  template <typename Message>
  StatusOr<HistogramView> ReadResult(const Message& message) {
    SB_ASSIGN_OR_RETURN(const HistogramView histogram, Unpack(message));
    SB_RETURN_IF_ERROR(Validate(layout_));
    return histogram;
  }

 private:
  template <typename Message>
  StatusOr<HistogramView> Unpack(const Message& message) {
    if (!Message::ResetHint_IsValid(message.reset_hint()))
      return Invalid("its reset hint is {}", static_cast<int>(message.reset_hint()));
    const int listed = message.negative_indexes_size() + message.positive_indexes_size();
    if (const int most = std::max(listed, message.custom_bounds_size());
        static_cast<size_t>(most) > kMaxHistogramBuckets) {
      return Invalid("it has {} {}, and the limit is {}", most,
                     most == listed ? "buckets" : "custom bounds", kMaxHistogramBuckets);
    }
    layout_.schema = message.schema();
    layout_.has_float_counts = message.has_floats();
    layout_.zero_threshold = message.zero_threshold();
    layout_.custom_bounds.assign(message.custom_bounds().begin(), message.custom_bounds().end());
    SB_RETURN_IF_ERROR(message.has_floats() ? UnpackCounts(message, message.floats())
                                            : UnpackCounts(message, message.integers()));
    return HistogramView{&layout_, counts_, message.sum(),
                         static_cast<ResetHint>(message.reset_hint())};
  }

  template <typename Message, typename Counts>
  Status UnpackCounts(const Message& message, const Counts& counts) {
    // If integers overflow here, Validate notices.
    auto total = counts.zero();
    counts_.assign({0, std::bit_cast<uint64_t>(counts.zero())});
    const auto add_side = [&](const char* name, const auto& indexes, const auto& listed,
                              std::vector<int32_t>& side) -> Status {
      if (indexes.size() != listed.size())
        return Invalid("it has {} {}_indexes, but {} counts", indexes.size(), name, listed.size());
      side.assign(indexes.begin(), indexes.end());
      if (std::ranges::adjacent_find(side, std::greater_equal()) != side.end())
        return Invalid("its {}_indexes do not rise", name);
      for (const auto count : listed) {
        total += count;
        counts_.push_back(std::bit_cast<uint64_t>(count));
      }
      return OkStatus();
    };
    SB_RETURN_IF_ERROR(
        add_side("negative", message.negative_indexes(), counts.negative(), layout_.negative));
    SB_RETURN_IF_ERROR(
        add_side("positive", message.positive_indexes(), counts.positive(), layout_.positive));
    counts_[HistogramView::kTotal] =
        std::bit_cast<uint64_t>(counts.has_total() ? counts.total() : total);
    return OkStatus();
  }

  HistogramLayout layout_;
  std::vector<uint64_t> counts_;
};

}  // namespace silverback
