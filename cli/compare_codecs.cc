#include <algorithm>
#include <cmath>

#include "silverback/cli/codec_commands.h"
#include "silverback/cli/console.h"
#include "silverback/codecs/block_cut.h"
#include "silverback/codecs/codec_choice.h"
#include "silverback/formats/io/whole_file.h"
#include "silverback/formats/loaded_series.h"

namespace silverback::cli {
namespace {

using Blocks = std::vector<std::span<const double>>;

// Each codec is timed in every round and keeps its best time, so that a busy moment on the machine
// does not penalise one codec alone. A slow codec skips the remaining rounds once it has used
// kSecondsPerCodec.
constexpr int kRounds = 12;
constexpr double kSecondsPerTurn = 0.004;
constexpr double kSecondsPerCodec = 0.3;

// Repeats `work` for kSecondsPerTurn, and lowers `best` to its shortest time. Returns the time
// spent.
template <typename Work>
double TimeTurn(double& best, const Work& work) {
  double spent = 0;
  while (spent < kSecondsPerTurn) {
    const auto began = std::chrono::steady_clock::now();
    work();
    const std::chrono::duration<double> took = std::chrono::steady_clock::now() - began;
    best = std::min(best, took.count());
    spent += took.count();
  }
  return spent;
}

// Measures one codec on all the blocks.
class CodecBenchmark {
 public:
  using Encoder = std::function<const codecs::ValueCodec*(std::span<const double>, Bytes&)>;

  // Without a bound the codec must be exact.
  CodecBenchmark(std::string_view name, std::optional<codecs::ErrorBound> bound, Encoder encode)
      : name_(name), bound_(bound), encode_(std::move(encode)) {}

  void Round(const Blocks& blocks) {
    if (spent_ > kSecondsPerCodec) return;
    spent_ += TimeTurn(encode_seconds_, [&] {
      bytes_.clear();
      encoded_.clear();
      for (const auto block : blocks) {
        const size_t start = bytes_.size();
        const codecs::ValueCodec* codec = encode_(block, bytes_);
        encoded_.push_back({codec, start, bytes_.size() - start});
      }
    });
    TimeTurn(decode_seconds_, [&] {
      for (size_t i = 0; i < blocks.size(); ++i) Decode(i, blocks[i].size()).IgnoreError();
    });
  }

  Status Verify(const Blocks& blocks) {
    for (size_t i = 0; i < blocks.size(); ++i) {
      SB_RETURN_IF_ERROR(Decode(i, blocks[i].size()));
      for (size_t at = 0; at < blocks[i].size(); ++at) {
        const double value = blocks[i][at];
        if (!bound_.value_or(codecs::ErrorBound()).Allows(value, decoded_[at])) {
          return Error(StatusCode::kInternal, "{} turned {} into {}", name_, value, decoded_[at]);
        }
        if (std::isfinite(value)) max_error_ = std::max(max_error_, std::abs(decoded_[at] - value));
      }
      values_ += static_cast<double>(blocks[i].size());
    }
    return OkStatus();
  }

  std::pair<bool, size_t> rank() const { return {bound_.has_value(), bytes_.size()}; }

  std::string AsJson() const {
    return fmt::format(
        R"({{"codec":"{}","lossless":{},"bits_per_value":{:.4f},"encode_mb_s":{:.1f},"decode_mb_s":{:.1f},"max_error":{}}})",
        name_, !bound_, bits(), Speed(encode_seconds_), Speed(decode_seconds_), max_error_);
  }

  std::string AsRow() const {
    return fmt::format("{:<14}{:>13.2f}{:>13.0f}{:>13.0f}{:>15}\n", name_, bits(),
                       Speed(encode_seconds_), Speed(decode_seconds_),
                       bound_ ? fmt::format("{:.4g}", max_error_) : "exact");
  }

 private:
  struct Encoded {
    const codecs::ValueCodec* codec;
    size_t start;
    size_t size;
  };

  Status Decode(size_t block, size_t count) {
    const auto [codec, start, size] = encoded_[block];
    return codec->Decode(ByteView(bytes_).subspan(start, size), std::span(decoded_).first(count));
  }
  double bits() const { return 8 * static_cast<double>(bytes_.size()) / values_; }
  double Speed(double seconds) const { return values_ * sizeof(double) / 1e6 / seconds; }

  std::string_view name_;
  std::optional<codecs::ErrorBound> bound_;
  Encoder encode_;
  Bytes bytes_;
  std::vector<Encoded> encoded_;
  std::vector<double> decoded_ = std::vector<double>(kFullBlockSamples);
  double encode_seconds_ = HUGE_VAL;
  double decode_seconds_ = HUGE_VAL;
  double spent_ = 0;
  double values_ = 0;
  double max_error_ = 0;
};

StatusOr<std::vector<CodecBenchmark>> MakeBenchmarks(const CodecsArguments& arguments) {
  std::vector<CodecBenchmark> benchmarks;
  for (const std::string& name : codecs::CodecChoice::Names()) {
    SB_ASSIGN_OR_RETURN(codecs::CodecChoice choice, codecs::CodecChoice::Named(name));
    if (name == "ammmo-ml" && !arguments.model_file.empty()) {
      SB_ASSIGN_OR_RETURN(const Bytes model, formats::ReadWholeFile(arguments.model_file));
      const auto loaded = codecs::CodecChoice::WithAmmmoModel(model);
      SB_RETURN_IF_ERROR(WithContext(loaded.status(), arguments.model_file));
      choice = *loaded;
    }
    benchmarks.emplace_back(choice.name(), std::nullopt, [choice](auto values, Bytes& out) {
      return codecs::FindCodec(choice.Encode(values, out))->codec;
    });
  }
  for (const codecs::RegisteredValueCodec& entry : codecs::ValueCodecs()) {
    const auto* lossy = dynamic_cast<const codecs::LossyCodec*>(entry.codec);
    if (lossy == nullptr) continue;
    benchmarks.emplace_back(entry.name, arguments.bound, [=, &arguments](auto values, Bytes& out) {
      lossy->EncodeWithin(values, arguments.bound, out);
      return lossy;
    });
  }
  return benchmarks;
}

}  // namespace

Status CompareCodecs(const CodecsArguments& arguments) {
  SB_ASSIGN_OR_RETURN(std::vector<CodecBenchmark> benchmarks, MakeBenchmarks(arguments));
  SB_ASSIGN_OR_RETURN(const auto all_series, formats::LoadSeries(arguments.file, arguments.read));
  Blocks blocks;
  int64_t values = 0;
  for (const formats::LoadedSeries& loaded : all_series) {
    for (SampleSpan rest = loaded.samples.span(); !rest.empty();) {
      const size_t size = NextBlockSize(rest.times);
      blocks.push_back(rest.values.first(size));
      rest = rest.Slice(size, rest.size());
    }
    values += std::ssize(loaded.samples);
  }
  if (blocks.empty()) return Invalid("{}: there are no samples", arguments.file);

  ProgressBar progress;
  for (int round = 0; round < kRounds; ++round) {
    if (progress.IsDue()) progress.Draw(static_cast<double>(round) / kRounds, "timing codecs");
    for (CodecBenchmark& benchmark : benchmarks) benchmark.Round(blocks);
  }
  progress.Erase();
  for (CodecBenchmark& benchmark : benchmarks) SB_RETURN_IF_ERROR(benchmark.Verify(blocks));
  std::ranges::stable_sort(benchmarks, {}, &CodecBenchmark::rank);

  std::string text;
  if (arguments.json) {
    for (const CodecBenchmark& benchmark : benchmarks)
      text += (text.empty() ? "[\n  " : ",\n  ") + benchmark.AsJson();
    return WriteOutput(text += "\n]\n");
  }
  text = fmt::format("{} of {}, in {}. Every round trip is verified.\n\n",
                     FormatCount(values, "value", "values"),
                     FormatCount(std::ssize(all_series), "series", "series"),
                     FormatCount(std::ssize(blocks), "block", "blocks"));
  text += "Codec          Bits a value  Encode MB/s  Decode MB/s  Largest error\n";
  for (const CodecBenchmark& benchmark : benchmarks) text += benchmark.AsRow();
  text += fmt::format("\nThe lossy codecs ran with --max-error {}.\n", arguments.bound.ToString());
  return WriteOutput(text);
}

}  // namespace silverback::cli
