#include "silverback/storage/recovery/check.h"
#include "silverback/cli/commands.h"
#include "silverback/cli/console.h"
#include "silverback/server/auxiliary/auxiliary_store.h"
#include "silverback/server/cluster/folder_names.h"

namespace silverback::cli {

namespace {

StatusOr<storage::CheckReport> CheckAllFiles(const std::string& folder) {
  storage::FileSystem& fs = storage::PosixFileSystem();
  SB_ASSIGN_OR_RETURN(storage::CheckReport report, storage::CheckFolder(fs, folder));
  SB_ASSIGN_OR_RETURN(const storage::DamageList more, server::CheckAuxiliaryFiles(fs, folder));
  report.damages.insert(report.damages.end(), more.begin(), more.end());
  return report;
}

int CheckDatabase(const std::string& folder) {
  const StatusOr<storage::CheckReport> report = CheckAllFiles(folder);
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
  const StatusOr<storage::DamageList> damages =
      copies.ok() ? server::CheckAuxiliaryFiles(storage::PosixFileSystem(), folder)
                  : copies.status();
  if (!damages.ok()) {
    ReportStatus(damages.status());
    return kExitFailure;
  }
  for (const storage::Damage& damage : *damages) fmt::print("{}.\n", damage.Describe());
  if (copies->empty()) fmt::print("The node has no shards.\n");
  int exit_code = damages->empty() ? kExitOk : kExitFailure;
  for (const server::cluster::ReplicaFolder& copy : *copies) {
    fmt::print("Shard {}: ", copy.shard);
    std::fflush(stdout);
    exit_code = std::max(exit_code, CheckDatabase(copy.path));
  }
  return exit_code;
}

}  // namespace silverback::cli
