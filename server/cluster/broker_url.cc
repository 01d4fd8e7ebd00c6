#include "silverback/server/cluster/broker_url.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_split.h>

#include "silverback/server/config/listen_address.h"

namespace silverback::server::cluster {

StatusOr<std::vector<std::string>> ParseBrokerUrls(std::string_view list) {
  std::vector<std::string> urls;
  std::string scheme = "nats://";
  const std::vector<std::string> entries = absl::StrSplit(std::string(list), ',');
  for (std::string rest : entries) {
    absl::StripAsciiWhitespace(&rest);
    if (const size_t end = rest.find("://"); end != std::string::npos) {
      scheme = rest.substr(0, end + 3);
      rest.erase(0, scheme.size());
    } else if (!urls.empty() && rest.find('@') != std::string::npos) {
      // This may be the rest of a secret with a comma, whose first half would be logged and looked
      // up as a host.
      return Invalid("broker {} has credentials but no nats:// or tls://; they cannot hold a comma",
                     urls.size() + 1);
    }
    const std::string host = rest.substr(rest.rfind('@') + 1);
    const bool has_port = host.find(':') != std::string::npos && !host.ends_with(']');
    if (!has_port) rest += ":4222";
    const StatusOr<ListenAddress> address = ListenAddress::Parse(rest.substr(rest.rfind('@') + 1));
    if ((scheme != "nats://" && scheme != "tls://") || !address.ok() || address->host.empty() ||
        address->port == 0)
      return Invalid("broker {} is not given as nats://HOST:PORT or tls://HOST:PORT",
                     urls.size() + 1);
    urls.push_back(scheme + rest);
  }
  return urls;
}

std::string RedactedUrl(std::string_view url) {
  const size_t at = url.rfind('@');
  if (at == std::string_view::npos) return std::string(url);
  return fmt::format("{}{}", url.substr(0, url.find("://") + 3), url.substr(at + 1));
}

}  // namespace silverback::server::cluster
