// A model stands for a run of values within an error bound. Implement one to extend ModelarDB.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "silverback/base/bytes.h"
#include "silverback/codecs/lossy/error_bound.h"

namespace silverback::codecs {

// Fits a model to values as they come.
class SegmentFitter {
 public:
  virtual ~SegmentFitter() = default;

  // False, with the fit unchanged, if the model cannot take `value` too.
  virtual bool Append(double value) = 0;
  // Writes the parameters for the values taken so far, of which there is at least one.
  virtual void Put(Bytes& out) const = 0;
};

// Stateless. It need not be exact about rounding: each segment is decoded and checked against the
// bound, and cut short where it fails.
class SegmentModel {
 public:
  virtual ~SegmentModel() = default;

  virtual std::unique_ptr<SegmentFitter> NewFitter(ErrorBound bound) const = 0;
  // Reads exactly what Put wrote, and fills `values`. Malformed input fails the reader.
  virtual void Read(ByteReader& reader, std::span<double> values) const = 0;
};

// Tried in order. The encoder and the decoder must have the same list, and the last model must take
// any single value exactly, as each of ours does.
using SegmentModels = std::vector<const SegmentModel*>;

// PMC-MR (Lazaridis and Mehrotra, ICDE 2003): one value, the middle of those that fit.
const SegmentModel& ConstantModel();
// Swing (Elmeleegy et al., VLDB 2009): a line from the first value.
const SegmentModel& LineModel();
// Gorilla's XOR coding, without error, for up to 50 values.
const SegmentModel& LosslessModel();

}  // namespace silverback::codecs
