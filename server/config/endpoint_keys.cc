#include "silverback/server/config/endpoint_keys.h"

#include <absl/strings/ascii.h>
#include <fmt/format.h>
#include <re2/re2.h>

#include <array>

#include "silverback/server/config/config_files.h"
#include "silverback/server/discovery/target_groups.h"

namespace silverback::server {
namespace {

Secret ReadSecretKeys(YamlMap& map, std::string_view key, std::string_view file_key,
                      const std::string& file) {
  Secret secret;
  map.Read(key, secret.text);
  map.Read(file_key, secret.file);
  if (!secret.text.empty() && !secret.file.empty())
    map.Fail(file_key, "give only one of '{}' and '{}'", key, file_key);
  secret.file = ResolvePath(file, secret.file);
  return secret;
}

void ReadHttpUrl(YamlMap& map, std::string_view key, std::string& url) {
  static const RE2 kUrl(R"((?i)https?://[^/?#\s]+([/?#].*)?)");
  map.Require(key);
  map.Read(key, url);
  if (!RE2::FullMatch(url, kUrl))
    map.Fail(key, "'{}' must be a URL that starts with http:// or https://", key);
}

TlsConfig ReadTlsKeys(YamlMap& parent, const std::string& file) {
  constexpr std::array<std::string_view, 4> kVersions = {"TLS10", "TLS11", "TLS12", "TLS13"};
  YamlMap map(parent.Take("tls_config"), "'tls_config'");
  TlsConfig tls;
  tls.ca = ReadSecretKeys(map, "ca", "ca_file", file);
  tls.cert = ReadSecretKeys(map, "cert", "cert_file", file);
  tls.key = ReadSecretKeys(map, "key", "key_file", file);
  map.Read("server_name", tls.server_name);
  map.Read("insecure_skip_verify", tls.insecure_skip_verify);
  if (const auto at = ReadChoice(map, "min_version", kVersions))
    tls.min_version = static_cast<TlsVersion>(*at + 1);
  if (const auto at = ReadChoice(map, "max_version", kVersions))
    tls.max_version = static_cast<TlsVersion>(*at + 1);
  if (tls.cert.empty() != tls.key.empty())
    parent.Fail("tls_config", "a client's certificate and its key must be given together");
  if (tls.max_version != TlsVersion::kDefault && tls.max_version < tls.min_version)
    map.Fail("max_version", "'max_version' is below 'min_version'");
  parent.Check(map.Finish());
  return tls;
}

ProxyConfig ReadProxyKeys(YamlMap& map) {
  static const RE2 kUrl(R"((?i)(https?|socks5h?)://[^/?#\s]+/?)");
  ProxyConfig proxy;
  map.Read("proxy_url", proxy.url);
  map.Read("no_proxy", proxy.no_proxy);
  map.Read("proxy_from_environment", proxy.from_environment);
  ReadValueLists(map, "proxy_connect_header", proxy.connect_headers);
  if (!proxy.url.empty() && !RE2::FullMatch(proxy.url, kUrl))
    map.Fail("proxy_url", "'proxy_url' must be like http://HOST:PORT, or have https or socks5");
  if (proxy.from_environment && !proxy.url.empty())
    map.Fail("proxy_url", "give only one of 'proxy_url' and 'proxy_from_environment'");
  if (proxy.url.empty() && !proxy.no_proxy.empty())
    map.Fail("no_proxy", "'no_proxy' needs 'proxy_url'");
  if (proxy.url.empty() && !proxy.from_environment && !proxy.connect_headers.empty())
    map.Fail("proxy_connect_header", "'proxy_connect_header' needs a proxy");
  return proxy;
}

StatusOr<OAuth2Config> ParseOAuth2(const YamlNode& node, const std::string& file) {
  OAuth2Config oauth2;
  YamlMap map(node, "'oauth2'");
  map.Require("client_id");
  map.Read("client_id", oauth2.client_id);
  oauth2.client_secret = ReadSecretKeys(map, "client_secret", "client_secret_file", file);
  map.Read("scopes", oauth2.scopes);
  ReadHttpUrl(map, "token_url", oauth2.token_url);
  map.Read("endpoint_params", oauth2.endpoint_params);
  ReadChoice(map, "grant_type", std::array<std::string_view, 1>{"client_credentials"});
  oauth2.tls = ReadTlsKeys(map, file);
  oauth2.proxy = ReadProxyKeys(map);
  SB_RETURN_IF_ERROR(map.Finish());
  return oauth2;
}

void ReadAuthenticationKeys(YamlMap& parent, const std::string& file, HttpClientConfig& http) {
  std::vector<std::string_view> given;
  if (const YamlNode node = parent.Take("basic_auth"); !node.is_null()) {
    given.emplace_back("basic_auth");
    YamlMap map(node, "'basic_auth'");
    http.basic_auth = BasicAuth{ReadSecretKeys(map, "username", "username_file", file),
                                ReadSecretKeys(map, "password", "password_file", file)};
    parent.Check(map.Finish());
  }
  if (const YamlNode node = parent.Take("authorization"); !node.is_null()) {
    given.emplace_back("authorization");
    YamlMap map(node, "'authorization'");
    Authorization& authorization = http.authorization.emplace();
    map.Read("type", authorization.type);
    absl::StripAsciiWhitespace(&authorization.type);
    if (authorization.type.empty()) authorization.type = "Bearer";
    if (absl::AsciiStrToLower(authorization.type) == "basic")
      map.Fail("type", "for basic authentication, use 'basic_auth'");
    authorization.credentials = ReadSecretKeys(map, "credentials", "credentials_file", file);
    parent.Check(map.Finish());
  }
  if (const Secret token = ReadSecretKeys(parent, "bearer_token", "bearer_token_file", file);
      !token.empty()) {
    given.emplace_back(token.file.empty() ? "bearer_token" : "bearer_token_file");
    http.authorization = Authorization{.credentials = token};
  }
  if (const YamlNode node = parent.Take("oauth2"); !node.is_null()) {
    given.emplace_back("oauth2");
    const StatusOr<OAuth2Config> oauth2 = ParseOAuth2(node, file);
    parent.Check(oauth2.status());
    if (oauth2.ok()) http.oauth2 = *oauth2;
  }
  if (given.size() > 1) parent.Fail(given[1], "give only one of '{}' and '{}'", given[0], given[1]);
}

void ReadHeaderKeys(YamlMap& parent, const std::string& file, HttpClientConfig& http) {
  static const RE2 kName("[-!#$%&'*+.^_`|~0-9A-Za-z]+");
  static const RE2 kReserved(
      "(?i)authorization|host|content-(encoding|length|type)|user-agent|connection|keep-alive|"
      "proxy-auth(enticate|orization)|www-authenticate|accept-encoding|"
      "x-prometheus-(remote-(read|write)-version|scrape-timeout-seconds)|"
      "x-amz-(date|security-token|content-sha256)");
  const YamlNode headers = parent.Take("http_headers");
  if (!headers.is_null() && !headers.is_map())
    parent.Fail("http_headers", "'http_headers' must be a map of names to headers");
  for (const auto& [name, header] : headers.entries()) {
    if (!RE2::FullMatch(name.text(), kName) || RE2::FullMatch(name.text(), kReserved))
      parent.Check(name.Invalid("the header '{}' cannot be set", name.text()));
    YamlMap map(header, "a header");
    for (const std::string_view key : {"values", "secrets", "files"}) {
      std::vector<std::string> values;
      map.Read(key, values);
      for (const std::string& value : values) {
        http.headers[name.text()].push_back(
            key == "files" ? Secret{.file = ResolvePath(file, value)} : Secret{.text = value});
      }
    }
    parent.Check(map.Finish());
  }
}

StatusOr<FileDiscoveryConfig> ParseFileDiscovery(const YamlNode& node, const std::string& file) {
  static const RE2 kPattern(R"([^*]*(\*[^/]*)?\.(json|yml|yaml|JSON|YML|YAML))");
  FileDiscoveryConfig config;
  YamlMap map(node, "a file discovery");
  map.Read("files", config.files);
  ReadInterval(map, "refresh_interval", config.refresh_interval_ms);
  if (config.files.empty()) map.Fail("files", "a file discovery needs 'files'");
  for (std::string& pattern : config.files) {
    if (!RE2::FullMatch(pattern, kPattern)) {
      map.Fail("files", "'{}' must end in .json, .yml or .yaml, and have no * in a folder's name",
               pattern);
    }
    pattern = ResolvePath(file, pattern);
  }
  SB_RETURN_IF_ERROR(map.Finish());
  return config;
}

StatusOr<HttpDiscoveryConfig> ParseHttpDiscovery(const YamlNode& node, const std::string& file) {
  HttpDiscoveryConfig config;
  YamlMap map(node, "an HTTP discovery");
  ReadHttpUrl(map, "url", config.url);
  ReadInterval(map, "refresh_interval", config.refresh_interval_ms);
  config.http = ReadHttpClientKeys(map, file);
  SB_RETURN_IF_ERROR(map.Finish());
  return config;
}

StatusOr<DnsDiscoveryConfig> ParseDnsDiscovery(const YamlNode& node, std::string_view server) {
  // In the order of DnsRecordType.
  constexpr std::array<std::string_view, 5> kTypes = {"SRV", "A", "AAAA", "MX", "NS"};
  DnsDiscoveryConfig config;
  config.server = server;
  YamlMap map(node, "a DNS discovery");
  map.Read("names", config.names);
  if (config.names.empty()) map.Fail("names", "a DNS discovery needs 'names'");
  std::string type = "SRV";
  map.Read("type", type);
  const auto* const named = std::ranges::find(kTypes, absl::AsciiStrToUpper(type));
  if (named == kTypes.end()) {
    map.Fail("type", "'type' must be one of {}, not '{}'", fmt::join(kTypes, ", "), type);
  } else {
    config.type = static_cast<DnsRecordType>(named - kTypes.begin());
  }
  uint64_t port = 0;
  map.Read("port", port);
  if (config.type != DnsRecordType::kSrv && (port == 0 || port > UINT16_MAX))
    map.Fail("port", "records of the type {} need a 'port' from 1 to 65535", type);
  config.port = static_cast<uint16_t>(port);
  ReadInterval(map, "refresh_interval", config.refresh_interval_ms);
  SB_RETURN_IF_ERROR(map.Finish());
  return config;
}

}  // namespace

std::optional<size_t> ReadChoice(YamlMap& map, std::string_view key,
                                 std::span<const std::string_view> names) {
  std::string name;
  map.Read(key, name);
  if (name.empty()) return std::nullopt;
  const auto found = std::ranges::find(names, name);
  if (found != names.end()) return found - names.begin();
  map.Fail(key, "'{}' must be {}, not '{}'", key, fmt::join(names, " or "), name);
  return std::nullopt;
}

void ReadInterval(YamlMap& map, std::string_view key, int64_t& ms) {
  int64_t given = 0;
  map.ReadDuration(key, given);
  if (given > 0) ms = given;
}

void ReadScheme(YamlMap& map, std::string& scheme) {
  map.Read("scheme", scheme);
  scheme = scheme.empty() ? "http" : absl::AsciiStrToLower(scheme);
  if (scheme != "http" && scheme != "https")
    map.Fail("scheme", "'scheme' must be http or https, not '{}'", scheme);
}

void ReadValueLists(YamlMap& map, std::string_view key,
                    std::map<std::string, std::vector<std::string>>& lists) {
  const YamlNode node = map.Take(key);
  if (!node.is_null() && !node.is_map())
    return map.Fail(key, "'{}' must be a map of names to lists", key);
  YamlMap inner(node, key);
  for (const YamlEntry& entry : node.entries())
    inner.Read(entry.key.text(), lists[entry.key.text()]);
  map.Check(inner.Finish());
}

HttpClientConfig ReadHttpClientKeys(YamlMap& map, const std::string& file) {
  HttpClientConfig http;
  ReadAuthenticationKeys(map, file, http);
  http.tls = ReadTlsKeys(map, file);
  http.proxy = ReadProxyKeys(map);
  ReadHeaderKeys(map, file, http);
  map.Read("follow_redirects", http.follow_redirects);
  map.Read("enable_http2", http.enable_http2);
  return http;
}

DiscoveryConfig ReadDiscoveryKeys(YamlMap& map, const YamlNode& node, const std::string& file,
                                  std::string_view dns_server) {
  static const RE2 kOtherKinds(
      "(aws|azure|consul|digitalocean|docker|dockerswarm|ec2|eureka|gce|hetzner|ionos|kubernetes|"
      "kuma|lightsail|linode|marathon|nerve|nomad|oci|openstack|outscale|ovhcloud|puppetdb|"
      "scaleway|serverset|stackit|triton|uyuni|vultr)_sd_configs");
  DiscoveryConfig config;
  map.ReadEach("static_configs", config.static_groups, ParseTargetGroup);
  map.ReadEach("file_sd_configs", config.files,
               [&](const YamlNode& item) { return ParseFileDiscovery(item, file); });
  map.ReadEach("http_sd_configs", config.http,
               [&](const YamlNode& item) { return ParseHttpDiscovery(item, file); });
  map.ReadEach("dns_sd_configs", config.dns,
               [&](const YamlNode& item) { return ParseDnsDiscovery(item, dns_server); });
  for (const YamlEntry& entry : node.entries()) {
    const std::string& key = entry.key.text();
    if (!RE2::FullMatch(key, kOtherKinds) || map.TakeList(key).empty()) continue;
    map.Fail(key,
             "'{}' is not implemented: Silverback has static, file, HTTP and DNS discovery. To "
             "scrape what Kubernetes, a cloud or another registry lists, {}",
             key, kAgentAdvice);
  }
  // Without relabelling, a target is an address. With it, it may be a URL for a prober.
  if (!node["relabel_configs"].items().empty()) return config;
  for (const YamlNode& group : node["static_configs"].items()) {
    for (const YamlNode& target : group["targets"].items()) {
      if (target.text().find('/') == std::string::npos) continue;
      map.Check(target.Invalid("the target '{}' must be HOST:PORT, with no scheme or path",
                               RedactUrl(target.text())));
    }
  }
  return config;
}

}  // namespace silverback::server
