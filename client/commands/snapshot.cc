#include "silverback/client/commands/commands.h"
#include "silverback/client/commands/console.h"

namespace silverback::client {

int RunSnapshot(const Client& client, const v1::CreateSnapshotRequest& request) {
  const StatusOr<v1::CreateSnapshotResponse> snapshot = client.CreateSnapshot(request);
  if (!snapshot.ok()) return Conclude(snapshot.status());
  std::string line = snapshot->path() + '\n';
  return Conclude(Emit(line));
}

}  // namespace silverback::client
