#include <algorithm>

#include "silverback/codecs/ammmo/model.h"
#include "silverback/codecs/ammmo/network.h"
#include "silverback/codecs/registry.h"

namespace silverback::codecs::ammmo {
namespace {

// The build turns default.model into this list of bytes.
constexpr uint8_t kDefaultModel[] = {
#include "default_model.inc"
};

constexpr size_t kMaxBlocks = 6;
constexpr size_t kDrawsPerBlock = 2;

class Learned final : public Codec {
 public:
  explicit Learned(Network network) : network_(std::move(network)) {}

  // The parameters depend on each other, so voting on each one separately can give a combination
  // that suits no block. The voted combination therefore competes with the network's proposals for
  // single blocks, and the one that codes the sample smallest wins.
  Parameters Choose(std::span<const double> values) const override {
    const std::vector<Transformed> points =
        SampleOf(ChangedPoints(values), kMaxBlocks * kBlockPoints);
    if (points.empty()) return {};
    const size_t blocks = (points.size() + kBlockPoints - 1) / kBlockPoints;
    Matrix inputs(kInputs, blocks);
    for (size_t block = 0; block < blocks; ++block) {
      const auto rest = std::span(points).subspan(block * kBlockPoints);
      inputs.col(static_cast<Eigen::Index>(block)) =
          InputOf(rest.first(std::min(rest.size(), kBlockPoints)));
    }
    const Matrix probabilities = Forward(network_, std::move(inputs)).back();

    std::vector<Parameters> proposals = {MostLikely(probabilities.rowwise().sum())};
    std::mt19937_64 random(values.size());
    for (const auto column : probabilities.colwise()) {
      proposals.push_back(MostLikely(column));
      for (size_t draw = 0; draw < kDrawsPerBlock; ++draw)
        proposals.push_back(Draw(column, random));
    }
    std::ranges::sort(proposals);
    proposals.erase(std::unique(proposals.begin(), proposals.end()), proposals.end());
    std::pair<size_t, Parameters> best{SIZE_MAX, {}};
    for (const Parameters& proposal : proposals)
      best = std::min(best, {CodedSize(points, proposal), proposal});
    return best.second;
  }

 private:
  static Parameters MostLikely(const Vector& probabilities) {
    Parameters parameters;
    const float* head = probabilities.data();
    for (size_t i = 0; i < kParameterCount; head += kChoices[i++]) {
      parameters[i] = static_cast<uint8_t>(std::max_element(head, head + kChoices[i]) - head);
    }
    return parameters;
  }

  const Network network_;
};

}  // namespace

StatusOr<std::shared_ptr<const Codec>> LoadModel(ByteView file) {
  SB_ASSIGN_OR_RETURN(Network network, ParseNetwork(file));
  return std::make_shared<Learned>(std::move(network));
}

}  // namespace silverback::codecs::ammmo

namespace silverback::codecs {

const ValueCodec& AmmmoMlValues() {
  static const auto kCodec = ammmo::LoadModel(ammmo::kDefaultModel).value();
  return *kCodec;
}

}  // namespace silverback::codecs
