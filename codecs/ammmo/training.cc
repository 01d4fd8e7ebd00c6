// REINFORCE: for each block, settings are drawn from the network's own distribution, and those that
// save more bytes than the block's other draws are made more likely.
#include <algorithm>
#include <cmath>

#include "silverback/codecs/ammmo/model.h"
#include "silverback/codecs/ammmo/network.h"

namespace silverback::codecs::ammmo {
namespace {

constexpr int kBlocksPerStep = 32;
constexpr int kTrialsPerBlock = 24;
constexpr float kEntropyWeight = 0.01F;
constexpr float kLearningRate = 1e-3F;
constexpr size_t kStepsPerReport = 100;

Network RandomNetwork(std::mt19937_64& random) {
  Network network = ZeroNetwork();
  for (Layer& layer : network) {
    const float reach = std::sqrt(3.0F / static_cast<float>(layer.weights.cols()));
    for (float& weight : layer.weights.reshaped())
      weight = (2 * UniformBelowOne(random) - 1) * reach;
  }
  return network;
}

// Draws random training blocks. Half are rescaled to another unit, which changes their bytes, so
// that the network sees more kinds of data than it was given.
class BlockSource {
 public:
  explicit BlockSource(std::span<const std::vector<double>> series) {
    for (const std::vector<double>& values : series) {
      Changing changing{values, {}};
      for (size_t i = 2; i < values.size(); ++i) {
        if (ToBits(values[i]) != ToBits(values[i - 1])) changing.changes.push_back(i);
      }
      if (!changing.changes.empty()) changing_.push_back(std::move(changing));
    }
  }

  bool empty() const { return changing_.empty(); }

  std::vector<Transformed> Next(std::mt19937_64& random) const {
    constexpr size_t kStretch = 4 * kBlockPoints;
    constexpr double kUnits[] = {1e-6, 1e-3, 0.01, 0.1, 1 / 60.0, 0.25, 7, 1000, 4096, 1e6};
    while (true) {
      const auto& [all, changes] = changing_[random() % changing_.size()];
      const size_t end =
          std::max(changes[random() % changes.size()] + 1, std::min(all.size(), kStretch));
      const std::span<const double> stretch = all.first(end).last(std::min(end, kStretch));
      std::vector<double> values(stretch.begin(), stretch.end());
      if (random() % 2 == 0) {
        const double unit = kUnits[random() % std::size(kUnits)];
        // Differencing turns a counter into something like a gauge.
        if (random() % 2 == 0)
          std::adjacent_difference(values.begin(), values.end(), values.begin());
        for (double& value : values) value *= unit;
      }
      std::vector<Transformed> points = SampleOf(ChangedPoints(values), kBlockPoints);
      if (!points.empty()) return points;
    }
  }

 private:
  struct Changing {
    std::span<const double> values;
    std::vector<size_t> changes;
  };

  std::vector<Changing> changing_;
};

// Computes the gradient of the loss with respect to one block's logits. Returns the mean size of a
// point over the draws.
double ScoreGradient(std::span<const Transformed> block,
                     const Eigen::Ref<const Vector>& probabilities, std::mt19937_64& random,
                     Eigen::Ref<Vector> gradient) {
  std::array<Parameters, kTrialsPerBlock> draws;
  Eigen::Array<float, kTrialsPerBlock, 1> sizes;
  for (int i = 0; i < kTrialsPerBlock; ++i) {
    draws[i] = Draw(probabilities, random);
    sizes[i] = static_cast<float>(CodedSize(block, draws[i]));
  }
  const float mean = sizes.mean();
  const float spread = std::sqrt((sizes - mean).square().mean()) + 1;

  // The advantages add up to zero, so only the drawn choices' terms remain.
  gradient.setZero();
  for (int parameter = 0, head = 0; parameter < kParameterCount; head += kChoices[parameter++]) {
    for (int i = 0; i < kTrialsPerBlock; ++i) {
      gradient[head + draws[i][parameter]] -= (mean - sizes[i]) / spread / kTrialsPerBlock;
    }
    const Eigen::ArrayXf p = probabilities.segment(head, kChoices[parameter]);
    const Eigen::ArrayXf log_p = (p + 1e-12F).log();
    gradient.segment(head, p.size()).array() += kEntropyWeight * p * (log_p - (p * log_p).sum());
  }
  return mean / static_cast<double>(block.size());
}

class Adam {
 public:
  void Step(const Activations& activations, Matrix gradient, float rate, Network& network) {
    mean_decay_ *= kBeta1;
    square_decay_ *= kBeta2;
    rate *= std::sqrt(1 - square_decay_) / (1 - mean_decay_);
    for (size_t i = network.size(); i-- > 0;) {
      const Matrix weight_gradient = gradient * activations[i].transpose();
      const Vector bias_gradient = gradient.rowwise().sum();
      if (i > 0) {
        const Matrix passed_back = network[i].weights.transpose() * gradient;
        gradient = (activations[i].array() > 0).select(passed_back, 0);
      }
      Update(weight_gradient, means_[i].weights, squares_[i].weights, rate, network[i].weights);
      Update(bias_gradient, means_[i].bias, squares_[i].bias, rate, network[i].bias);
    }
  }

 private:
  static constexpr float kBeta1 = 0.9F;
  static constexpr float kBeta2 = 0.999F;

  template <typename T>
  static void Update(const T& gradient, T& mean, T& square, float rate, T& values) {
    // The tiny term keeps an unused weight's mean from becoming a slow subnormal.
    mean.array() = kBeta1 * mean.array() + (1 - kBeta1) * gradient.array() + 1e-20F;
    square.array() = kBeta2 * square.array() + (1 - kBeta2) * gradient.array().square() + 1e-20F;
    values.array() -= rate * mean.array() / (square.array().sqrt() + 1e-6F);
  }

  Network means_ = ZeroNetwork();
  Network squares_ = ZeroNetwork();
  float mean_decay_ = 1;
  float square_decay_ = 1;
};

}  // namespace

StatusOr<Bytes> TrainModel(std::span<const std::vector<double>> series,
                           const TrainingOptions& options) {
  const BlockSource source(series);
  if (source.empty())
    return Invalid("no series changes after its second value, so there is nothing to learn");
  std::mt19937_64 random(options.seed);
  Network network = RandomNetwork(random);
  Adam adam;
  double size_sum = 0;
  double size_count = 0;
  for (size_t step = 1; step <= options.steps; ++step) {
    std::array<std::vector<Transformed>, kBlocksPerStep> blocks;
    Matrix inputs(kInputs, kBlocksPerStep);
    for (int i = 0; i < kBlocksPerStep; ++i)
      inputs.col(i) = InputOf(blocks[i] = source.Next(random));
    const Activations activations = Forward(network, std::move(inputs));
    Matrix gradient(kOutputs, kBlocksPerStep);
    for (int i = 0; i < kBlocksPerStep; ++i, ++size_count) {
      size_sum += ScoreGradient(blocks[i], activations.back().col(i), random, gradient.col(i));
    }
    const float left = 1 - static_cast<float>(step - 1) / static_cast<float>(options.steps);
    adam.Step(activations, std::move(gradient), kLearningRate * left, network);

    if (options.report && (step % kStepsPerReport == 0 || step == options.steps)) {
      options.report(step, std::exchange(size_sum, 0) / std::exchange(size_count, 0));
    }
  }
  return SaveNetwork(network);
}

}  // namespace silverback::codecs::ammmo
