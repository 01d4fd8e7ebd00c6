#include "silverback/base/duration.h"
#include "silverback/cli/commands.h"
#include "silverback/cli/console.h"

namespace silverback::cli {
namespace {

double Ratio(int64_t part, int64_t whole) {
  return whole == 0 ? 0 : static_cast<double>(part) / static_cast<double>(whole);
}

std::string AsTable(const v1::GetStatsResponse& stats) {
  const v1::MemoryStats& memory = stats.memory();
  std::string text =
      fmt::format("Server    Silverback {}, {} shards\n", stats.version(), stats.shard_count());
  text += fmt::format("Series    {}\n", FormatCount(stats.series_count()));
  if (stats.has_live_series_count())
    text +=
        fmt::format("Live      {}\n", FormatCount(stats.live_series_count(), "series", "series"));
  text += fmt::format("Samples   {} ({} not sealed yet)\n", FormatCount(stats.sample_count()),
                      FormatCount(stats.open_sample_count()));
  int64_t raw_bytes = stats.sample_bytes();
  for (const v1::TierStats& tier : stats.tiers()) raw_bytes -= tier.bytes();
  text += fmt::format("Stored    {} ({:.3f} bytes a sample)\n", FormatBytes(raw_bytes),
                      Ratio(raw_bytes, stats.sample_count()));
  for (const v1::TierStats& tier : stats.tiers()) {
    text += fmt::format("Rollups   {} in {} of {}\n", FormatBytes(tier.bytes()),
                        FormatCount(tier.bucket_count(), "bucket", "buckets"),
                        FormatDuration(tier.step_ms()));
  }
  text += fmt::format("Log       {}\n", FormatBytes(stats.log_bytes()));
  text +=
      fmt::format("Memory    {} resident: index {}, open blocks {}, sealed blocks {}\n",
                  FormatBytes(memory.resident_bytes()), FormatBytes(memory.index_bytes()),
                  FormatBytes(memory.open_block_bytes()), FormatBytes(memory.sealed_block_bytes()));
  text += fmt::format("Limit     {}; {} of sealed blocks are only on disk\n",
                      FormatBytes(memory.limit_bytes()), FormatBytes(memory.evicted_bytes()));
  if (stats.codecs().empty()) return text;

  constexpr const char* kRow = "{:<14}{:>12}{:>16}{:>12}{:>14}\n";
  text += '\n' + fmt::format(kRow, "Codec", "Blocks", "Samples", "Values", "Bits a value");
  for (const v1::CodecStats& codec : stats.codecs()) {
    text +=
        fmt::format(kRow, codec.codec(), FormatCount(codec.block_count()),
                    FormatCount(codec.sample_count()), FormatBytes(codec.value_bytes()),
                    fmt::format("{:.2f}", 8 * Ratio(codec.value_bytes(), codec.sample_count())));
  }
  return text;
}

Status PrintStats(const client::Client& client, const StatsArguments& arguments) {
  SB_ASSIGN_OR_RETURN(const v1::GetStatsResponse stats, client.GetStats());
  if (arguments.json) return WriteJson(stats);
  std::string text = AsTable(stats);
  return WriteOutput(text);
}

}  // namespace

int RunStats(const client::Client& client, const StatsArguments& arguments) {
  return ReportStatus(PrintStats(client, arguments));
}

}  // namespace silverback::cli
