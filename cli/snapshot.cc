#include "silverback/cli/commands.h"
#include "silverback/cli/console.h"

namespace silverback::cli {

int RunSnapshot(const client::Client& client, const v1::CreateSnapshotRequest& request) {
  const StatusOr<v1::CreateSnapshotResponse> snapshot = client.CreateSnapshot(request);
  if (!snapshot.ok()) return ReportStatus(snapshot.status());
  std::string line = snapshot->path() + '\n';
  return ReportStatus(WriteOutput(line));
}

}  // namespace silverback::cli
