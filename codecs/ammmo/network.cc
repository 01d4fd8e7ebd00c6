#include "silverback/codecs/ammmo/network.h"

#include <xxhash.h>

#include <algorithm>
#include <bit>
#include <cmath>

#include "silverback/codecs/primitives/transforms.h"

namespace silverback::codecs::ammmo {
namespace {

constexpr std::string_view kMagic = "SBml";
constexpr uint32_t kVersion = 1;

}  // namespace

Network ZeroNetwork() {
  Network network;
  for (size_t i = 0; i < network.size(); ++i) {
    const auto [inputs, outputs] = kLayerShapes[i];
    network[i] = {Matrix::Zero(outputs, inputs), Vector::Zero(outputs)};
  }
  return network;
}

Activations Forward(const Network& network, Matrix inputs) {
  Activations activations{std::move(inputs)};
  for (size_t i = 0; i < network.size(); ++i) {
    Matrix& out = activations[i + 1];
    out.noalias() = network[i].weights * activations[i];
    out.colwise() += network[i].bias;
    if (i + 1 < network.size()) out = out.cwiseMax(0.0F);
  }
  for (auto column : activations.back().colwise()) {
    float* head = column.data();
    for (const uint8_t choices : kChoices) {
      const std::span scores(std::exchange(head, head + choices), choices);
      const float highest = std::ranges::max(scores);
      float total = 0;
      for (float& score : scores) total += score = std::exp(score - highest);
      for (float& score : scores) score /= total;
    }
  }
  return activations;
}

// The codings care which bytes of a transformed point are in use, not what they hold, so the inputs
// are the bit lengths of those bytes. Successive points cycle through four transforms.
Vector InputOf(std::span<const Transformed> block) {
  Vector input(kInputs);
  for (size_t point = 0; point < kBlockPoints; ++point) {
    const Transformed& t = block[point % block.size()];
    const uint64_t word = std::array{Magnitude(t[0]), t[0], t[2], Magnitude(t[3])}[point % 4];
    for (size_t byte = 0; byte < 8; ++byte) {
      const auto length = static_cast<float>(std::bit_width(word >> (8 * byte) & 0xff));
      input[static_cast<Eigen::Index>(point * 8 + byte)] = length == 0 ? 0 : 0.5F + length / 16;
    }
  }
  return input;
}

Parameters Draw(const Eigen::Ref<const Vector>& probabilities, std::mt19937_64& random) {
  Parameters parameters{};
  for (int parameter = 0, head = 0; parameter < kParameterCount; head += kChoices[parameter++]) {
    uint8_t& choice = parameters[parameter];
    for (float left = UniformBelowOne(random);
         choice + 1 < kChoices[parameter] && (left -= probabilities[head + choice]) >= 0;) {
      ++choice;
    }
  }
  return parameters;
}

Bytes SaveNetwork(const Network& network) {
  Bytes file;
  PutBytes(file, AsBytes(kMagic));
  PutFixed(file, kVersion);
  for (const auto& [weights, bias] : network) {
    for (Eigen::Index row = 0; row < weights.rows(); ++row) {
      const float step = std::max(weights.row(row).cwiseAbs().maxCoeff() / 127, 1e-12F);
      PutFixed(file, bias[row]);
      PutFixed(file, step);
      for (const float weight : weights.row(row)) {
        PutFixed(file, static_cast<int8_t>(std::lround(weight / step)));
      }
    }
  }
  PutFixed(file, XXH3_64bits(file.data(), file.size()));
  return file;
}

StatusOr<Network> ParseNetwork(ByteView file) {
  ByteReader reader(file);
  if (AsText(reader.Take(kMagic.size())) != kMagic) {
    return Invalid("this is not a model that `silverback train` wrote");
  }
  if (const auto version = reader.Fixed<uint32_t>(); version > kVersion) {
    return Invalid("the model has format version {}, and this release reads up to {}", version,
                   kVersion);
  }
  Network network = ZeroNetwork();
  for (auto& [weights, bias] : network) {
    for (Eigen::Index row = 0; row < weights.rows(); ++row) {
      bias[row] = reader.Fixed<float>();
      const auto step = reader.Fixed<float>();
      for (float& weight : weights.row(row))
        weight = step * static_cast<float>(reader.Fixed<int8_t>());
    }
  }
  const uint64_t checksum = XXH3_64bits(file.data(), file.size() - reader.remaining());
  if (reader.Fixed<uint64_t>() != checksum || !reader.finished()) {
    return Corrupt("the model is cut short or fails its checksum");
  }
  return network;
}

}  // namespace silverback::codecs::ammmo
