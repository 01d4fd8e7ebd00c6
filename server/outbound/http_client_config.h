// How to reach an HTTP server: the keys that scrape jobs, Alertmanagers and HTTP discovery share.
// Paths are resolved already, and files are read at each use.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace silverback::server {

// A value that is given either in place or in a file.
struct Secret {
  bool empty() const { return text.empty() && file.empty(); }

  std::string text = {};
  std::string file = {};

  bool operator==(const Secret&) const = default;
};

enum class TlsVersion : uint8_t { kDefault, kTls10, kTls11, kTls12, kTls13 };

struct TlsConfig {
  Secret ca = {};
  Secret cert = {};
  Secret key = {};
  std::string server_name = {};
  bool insecure_skip_verify = false;
  TlsVersion min_version = TlsVersion::kDefault;
  TlsVersion max_version = TlsVersion::kDefault;

  bool operator==(const TlsConfig&) const = default;
};

struct ProxyConfig {
  std::string url = {};
  std::string no_proxy = {};
  bool from_environment = false;
  std::map<std::string, std::vector<std::string>> connect_headers = {};

  bool operator==(const ProxyConfig&) const = default;
};

struct BasicAuth {
  Secret username = {};
  Secret password = {};

  bool operator==(const BasicAuth&) const = default;
};

struct Authorization {
  std::string type = "Bearer";
  Secret credentials = {};

  bool operator==(const Authorization&) const = default;
};

// OAuth 2.0's client credentials grant.
struct OAuth2Config {
  std::string client_id = {};
  Secret client_secret = {};
  std::vector<std::string> scopes = {};
  std::string token_url = {};
  std::map<std::string, std::string> endpoint_params = {};
  TlsConfig tls = {};
  ProxyConfig proxy = {};

  bool operator==(const OAuth2Config&) const = default;
};

struct HttpClientConfig {
  // At most one of these three is set.
  std::optional<BasicAuth> basic_auth = {};
  std::optional<Authorization> authorization = {};
  std::optional<OAuth2Config> oauth2 = {};
  TlsConfig tls = {};
  ProxyConfig proxy = {};
  std::map<std::string, std::vector<Secret>> headers = {};
  bool follow_redirects = true;
  bool enable_http2 = true;

  bool operator==(const HttpClientConfig&) const = default;
};

}  // namespace silverback::server
