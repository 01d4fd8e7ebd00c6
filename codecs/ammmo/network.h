// The network behind model.h: two hidden layers, and a softmax head for each parameter.
#pragma once

#include <Eigen/Core>
#include <array>
#include <numeric>
#include <random>

#include "silverback/codecs/ammmo/scheme.h"

namespace silverback::codecs::ammmo {

using Matrix = Eigen::MatrixXf;
using Vector = Eigen::VectorXf;

inline constexpr int kInputs = kBlockPoints * 8;
inline constexpr int kHidden = 64;
inline constexpr int kOutputs = std::accumulate(kChoices.begin(), kChoices.end(), 0);

// The number of inputs and outputs of each layer.
inline constexpr std::array<std::pair<int, int>, 3> kLayerShapes = {
    {{kInputs, kHidden}, {kHidden, kHidden}, {kHidden, kOutputs}}};

struct Layer {
  Matrix weights;
  Vector bias;
};
using Network = std::array<Layer, kLayerShapes.size()>;

Network ZeroNetwork();

// The input and each layer's output, with a column for each block. The last matrix holds the
// softmax heads' probabilities, one head after another.
using Activations = std::array<Matrix, kLayerShapes.size() + 1>;
Activations Forward(const Network& network, Matrix inputs);

// Returns the network's input for a block of 1 to kBlockPoints changed points.
Vector InputOf(std::span<const Transformed> block);

// Returns a random number in [0, 1). It uses the engine's raw output, because the standard
// distributions differ between libraries.
inline float UniformBelowOne(std::mt19937_64& random) {
  return static_cast<float>(random() >> 40) * 0x1p-24F;
}

Parameters Draw(const Eigen::Ref<const Vector>& probabilities, std::mt19937_64& random);

// Returns the model file, in which each weight is rounded to a byte.
Bytes SaveNetwork(const Network& network);
StatusOr<Network> ParseNetwork(ByteView file);

}  // namespace silverback::codecs::ammmo
