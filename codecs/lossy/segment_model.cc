#include "silverback/codecs/lossy/segment_model.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "silverback/codecs/registry.h"
#include "silverback/codecs/values/gorilla.h"

namespace silverback::codecs {
namespace {

// The range of values that a parameter may still take.
struct Interval {
  double low = -HUGE_VAL;
  double high = HUGE_VAL;

  // Intersects the range with [from, to]. Returns false, and changes nothing, if the result would
  // be empty.
  bool Narrow(double from, double to) {
    if (!std::isfinite(from) || !std::isfinite(to) || std::max(low, from) > std::min(high, to)) {
      return false;
    }
    *this = {std::max(low, from), std::min(high, to)};
    return true;
  }

  // Returns a number near the middle that has the fewest bytes when trimmed.
  double Pick() const {
    const double middle = std::midpoint(low, high);
    const double reach = (high - middle) / 8;
    if (std::abs(middle) <= reach) return 0;
    for (uint32_t dropped = 48; dropped > 0; dropped -= 8) {
      const double rounded =
          FromBits((ToBits(middle) + (uint64_t{1} << (dropped - 1))) & ~LowBits(dropped));
      if (std::abs(rounded - middle) <= reach) return rounded;
    }
    return middle;
  }
};

// Writes two trimmed values, whose sizes share a byte.
void PutPair(double first, double second, Bytes& out) {
  out.push_back(
      static_cast<uint8_t>(TrimmedSize(ToBits(first)) | TrimmedSize(ToBits(second)) << 4));
  PutTrimmed(out, ToBits(first));
  PutTrimmed(out, ToBits(second));
}

class ConstantFitter final : public SegmentFitter {
 public:
  explicit ConstantFitter(ErrorBound bound) : bound_(bound) {}

  bool Append(double value) override {
    if (count_ == 0) first_ = value;
    const bool repeats = all_equal_ && ToBits(value) == ToBits(first_);
    const double allowance = bound_.AllowanceAt(value);
    const bool fits = !exact_only_ && allowance > 0 &&
                      levels_.Narrow(Edge(value, -allowance), Edge(value, allowance));
    if (!fits && !repeats) return false;
    exact_only_ = !fits;
    all_equal_ = repeats;
    ++count_;
    return true;
  }

  void Put(Bytes& out) const override {
    const double picked = exact_only_ ? first_ : levels_.Pick();
    // If rounding puts the picked level outside the first value's bound, use the first value.
    const uint64_t bits = ToBits(bound_.Allows(first_, picked) ? picked : first_);
    out.push_back(static_cast<uint8_t>(TrimmedSize(bits)));
    PutTrimmed(out, bits);
  }

  static void Read(ByteReader& reader, std::span<double> values) {
    std::ranges::fill(values, FromBits(reader.Trimmed(reader.Byte())));
  }

 private:
  // Returns value + reach, moved one ULP back if rounding took it past the bound.
  double Edge(double value, double reach) const {
    const double edge = value + reach;
    return bound_.Allows(value, edge) ? edge : std::nextafter(edge, value);
  }

  const ErrorBound bound_;
  size_t count_ = 0;
  double first_ = 0;
  bool all_equal_ = true;
  bool exact_only_ = false;
  Interval levels_;
};

class LineFitter final : public SegmentFitter {
 public:
  explicit LineFitter(ErrorBound bound) : bound_(bound) {}

  bool Append(double value) override {
    if (count_ == 0) {
      // Any start near the first value will do, and a round one takes fewer bytes.
      const double allowance = bound_.AllowanceAt(value);
      Interval starts;
      const bool free = allowance > 0 && starts.Narrow(value - allowance, value + allowance);
      start_ = free && bound_.Allows(value, starts.Pick()) ? starts.Pick() : value;
    } else if (value == start_ && !bound_.Allows(value, start_)) {
      return false;  // The values are 0.0 and -0.0, which compare equal.
    } else if (!std::isfinite(start_)) {
      if (ToBits(value) != ToBits(start_)) return false;
    } else {
      // The margin keeps rounding from pushing the line over the bound.
      const double allowance = bound_.AllowanceAt(value) * 0.999;
      const double rise = value - start_;
      if (!slopes_.Narrow((rise - allowance) / count_, (rise + allowance) / count_)) return false;
    }
    ++count_;
    return true;
  }

  void Put(Bytes& out) const override {
    PutPair(start_, std::isfinite(slopes_.low) ? slopes_.Pick() : 0, out);
  }

  static void Read(ByteReader& reader, std::span<double> values) {
    const uint8_t sizes = reader.Byte();
    const double start = FromBits(reader.Trimmed(sizes & 15));
    const double slope = FromBits(reader.Trimmed(sizes >> 4));
    for (size_t i = 0; i < values.size(); ++i) {
      values[i] = i == 0 || slope == 0 ? start : start + slope * static_cast<double>(i);
    }
  }

 private:
  const ErrorBound bound_;
  double count_ = 0;
  double start_ = 0;
  Interval slopes_;
};

class LosslessFitter final : public SegmentFitter {
 public:
  explicit LosslessFitter(ErrorBound /*bound*/) {}

  bool Append(double value) override {
    // This model fits any value, so without a limit no other model would get another turn.
    constexpr size_t kMaxValues = 50;
    if (count_ == kMaxValues) return false;
    count_++ == 0 ? encoder_.Start(value) : encoder_.Append(value);
    return true;
  }

  void Put(Bytes& out) const override {
    PutVarint(out, encoder_.size_bytes());
    encoder_.AppendTo(out);
  }

  static void Read(ByteReader& reader, std::span<double> values) {
    if (!GorillaValues().Decode(reader.Sized(), values).ok()) reader.Fail();
  }

 private:
  size_t count_ = 0;
  GorillaValueEncoder encoder_;
};

template <typename Fitter>
class ModelOf final : public SegmentModel {
 public:
  std::unique_ptr<SegmentFitter> NewFitter(ErrorBound bound) const override {
    return std::make_unique<Fitter>(bound);
  }
  void Read(ByteReader& reader, std::span<double> values) const override {
    Fitter::Read(reader, values);
  }
};

}  // namespace

const SegmentModel& ConstantModel() { return Instance<ModelOf<ConstantFitter>>(); }
const SegmentModel& LineModel() { return Instance<ModelOf<LineFitter>>(); }
const SegmentModel& LosslessModel() { return Instance<ModelOf<LosslessFitter>>(); }

}  // namespace silverback::codecs
