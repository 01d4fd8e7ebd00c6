#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/status.h"

namespace silverback::server::cluster {

// Parses nats://HOST:PORT,... where tls:// may stand for nats://, and USER:PASSWORD@ or TOKEN@ may
// come before the host. An entry without a scheme takes that of the one before. No error quotes a
// secret.
StatusOr<std::vector<std::string>> ParseBrokerUrls(std::string_view list);

// Returns the URL without its credentials.
std::string RedactedUrl(std::string_view url);

}  // namespace silverback::server::cluster
