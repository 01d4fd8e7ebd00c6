#include "silverback/server/check_command.h"

#include "silverback/client/commands/console.h"
#include "silverback/storage/check.h"

namespace silverback::server {

int RunCheck(const std::string& folder) {
  const StatusOr<storage::CheckReport> report =
      storage::CheckFolder(storage::PosixFileSystem(), folder);
  if (!report.ok()) {
    client::Conclude(report.status());
    return client::kExitFailure;
  }
  for (const storage::Damage& damage : report->damages) fmt::print("{}.\n", damage.Describe());
  for (const auto& [name, loss] : report->earlier_losses)
    fmt::print("Earlier damage, in damaged/{}, may have cost {}.\n", name, loss.Describe());
  if (report->torn_log_bytes > 0)
    fmt::print("The log ends in {} bytes of an interrupted write, which the server will cut off.\n",
               report->torn_log_bytes);
  const auto count = [](uint64_t number, std::string_view one, std::string_view many) {
    return client::FormatCount(static_cast<int64_t>(number), one, many);
  };
  fmt::print("Checked {}, {} and {}: {}.\n", count(report->series, "series", "series"),
             count(report->blocks, "block", "blocks"),
             count(report->log_records, "log record", "log records"),
             report->damages.empty()
                 ? "no damage"
                 : count(report->damages.size(), "file is damaged", "files are damaged"));
  return report->damages.empty() ? client::kExitOk : client::kExitFailure;
}

}  // namespace silverback::server
