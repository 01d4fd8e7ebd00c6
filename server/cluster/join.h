#pragma once

#include <memory>
#include <optional>

#include "silverback/server/access/access_control.h"
#include "silverback/server/config/listen_address.h"
#include "silverback/server/config/settings.h"
#include "silverback/server/data_store.h"

namespace silverback::server::cluster {

// Recovers this node's replicas, joins the cluster, and returns the node as the server's store. A
// new node waits for the brokers until `interrupt` fails; one that has been a member can start
// without them. `listening` is the gRPC address. `clock` must outlive the store.
StatusOr<std::unique_ptr<DataStore>> Join(const Settings& settings, const ListenAddress& listening,
                                          const std::optional<TlsFiles>& tls, const Clock& clock,
                                          const Interrupt& interrupt);

}  // namespace silverback::server::cluster
