// The `ammmo-ml` codec: a small network that proposes AMMMO's parameters, and its training.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "silverback/codecs/ammmo/scheme.h"

namespace silverback::codecs::ammmo {

// Returns a codec that encodes with the model in `file`. Any AMMMO codec can decode its blocks.
StatusOr<std::shared_ptr<const Codec>> LoadModel(ByteView file);

struct TrainingOptions {
  uint64_t seed = 1;
  size_t steps = 12'000;
  // Called periodically with the number of steps done, and the mean bytes per point that the
  // parameters tried since the last call achieved.
  std::function<void(size_t, double)> report;
};

// Trains a network by REINFORCE on blocks of these series, and returns its model file. On one
// platform, the same series and options give the same file. Fails if no series changes value after
// its second sample.
StatusOr<Bytes> TrainModel(std::span<const std::vector<double>> series,
                           const TrainingOptions& options);

}  // namespace silverback::codecs::ammmo
