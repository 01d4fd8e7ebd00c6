#include "silverback/storage/recovery/check.h"
#include "silverback/cli/commands.h"
#include "silverback/cli/console.h"
#include "silverback/server/cluster/folder_names.h"

namespace silverback::cli {

namespace {

int CheckDatabase(const std::string& folder) {
  const StatusOr<storage::CheckReport> report =
      storage::CheckFolder(storage::PosixFileSystem(), folder);
  if (!report.ok()) {
    ReportStatus(report.status());
    return kExitFailure;
  }
  for (const storage::Damage& damage : report->damages) fmt::print("{}.\n", damage.Describe());
  for (const auto& [name, loss] : report->earlier_losses)
    fmt::print("Earlier damage, in damaged/{}, may have cost {}.\n", name, loss.Describe());
  if (report->torn_log_bytes > 0)
    fmt::print("The log ends in {} bytes of an interrupted write, which the server will cut off.\n",
               report->torn_log_bytes);
  const auto count = [](uint64_t number, std::string_view one, std::string_view many) {
    return FormatCount(static_cast<int64_t>(number), one, many);
  };
  fmt::print("Checked {}, {} and {}: {}.\n", count(report->series, "series", "series"),
             count(report->blocks, "block", "blocks"),
             count(report->log_records, "log record", "log records"),
             report->damages.empty()
                 ? "no damage"
                 : count(report->damages.size(), "file is damaged", "files are damaged"));
  return report->damages.empty() ? kExitOk : kExitFailure;
}

}  // namespace

int RunCheck(const std::string& folder) {
  if (!server::cluster::IsNodeFolder(folder)) return CheckDatabase(folder);
  const StatusOr<std::vector<server::cluster::ReplicaFolder>> copies =
      server::cluster::InspectNodeFolder(folder);
  if (!copies.ok()) {
    ReportStatus(copies.status());
    return kExitFailure;
  }
  if (copies->empty()) fmt::print("The node has no shards.\n");
  int exit_code = kExitOk;
  for (const server::cluster::ReplicaFolder& copy : *copies) {
    fmt::print("Shard {}: ", copy.shard);
    std::fflush(stdout);
    exit_code = std::max(exit_code, CheckDatabase(copy.path));
  }
  return exit_code;
}

}  // namespace silverback::cli
