// A model approximates consecutive values within an error bound. Implement one to extend ModelarDB.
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

  // Returns false, and leaves the fit unchanged, if the model cannot also cover `value`.
  virtual bool Append(double value) = 0;
  // Writes the parameters for the values appended so far. Requires at least one value.
  virtual void Put(Bytes& out) const = 0;
};

// A model is stateless. It need not be exact about rounding, because the segmenter decodes each
// segment, checks it against the bound, and shortens it where it fails.
class SegmentModel {
 public:
  virtual ~SegmentModel() = default;

  virtual std::unique_ptr<SegmentFitter> NewFitter(ErrorBound bound) const = 0;
  // Reads exactly what Put wrote, and fills `values`. Malformed input fails the reader.
  virtual void Read(ByteReader& reader, std::span<double> values) const = 0;
};

// Models are tried in order. The encoder and the decoder must have the same list, and the last
// model must accept any single value exactly, as all the built-in ones do.
using SegmentModels = std::vector<const SegmentModel*>;

// PMC-MR (Lazaridis and Mehrotra, ICDE 2003): a constant, from the middle of the range that fits.
const SegmentModel& ConstantModel();
// Swing (Elmeleegy et al., VLDB 2009): a line from the first value.
const SegmentModel& LineModel();
// Gorilla's XOR coding, without error, for up to 50 values.
const SegmentModel& LosslessModel();

}  // namespace silverback::codecs
