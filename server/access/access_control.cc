#include "silverback/server/access/access_control.h"

#include <absl/strings/ascii.h>
#include <absl/strings/escaping.h>
#include <arpa/inet.h>

#include <algorithm>

#include "silverback/formats/io/whole_file.h"
#include "silverback/server/config/listen_address.h"
#include "silverback/server/event_log.h"

namespace silverback::server {
namespace {

constexpr size_t kMaxHostNameBytes = 253;

StatusOr<std::string> ReadText(const std::string& path) {
  if (path.empty()) return std::string();
  SB_ASSIGN_OR_RETURN(const Bytes bytes, formats::ReadWholeFile(path));
  if (bytes.empty()) return Invalid("{} is empty", path);
  return std::string(AsText(bytes));
}

// An empty address, which opens no port, counts as loopback.
bool IsLoopback(const std::string& address) {
  const std::string host = ListenAddress::Parse(address).value_or(ListenAddress{"localhost"}).host;
  in_addr ipv4{};
  return host == "localhost" || host == "::1" ||
         (inet_pton(AF_INET, host.c_str(), &ipv4) == 1 && host.starts_with("127."));
}

std::string ToLower(std::string_view text) { return absl::AsciiStrToLower(std::string(text)); }

std::string NameOfHost(std::string_view host) { return ToLower(host.substr(0, host.find(':'))); }

// Returns false only for a request that no page which has rebound its name could send.
bool MayComeFromPage(const BrowserHeaders& request) {
  if (!request.origin.empty() || request.user_agent.starts_with("Mozilla/")) return true;
  // Firefox lets a script set User-Agent, but no script can remove Accept-Language or set a Sec-
  // header. A browser sends those only to localhost and over HTTPS, where a rebound name fails the
  // certificate check. So a program such as Grafana has forwarded a request with Sec-Fetch-Site.
  return request.has_accept_language && request.fetch_site != "same-origin";
}

}  // namespace

Status AccessControl::Load(const Settings& settings) {
  for (const std::string& address : {settings.http_listen, settings.grpc_listen}) {
    if (IsLoopback(address) || has_tokens() || settings_.allows_anonymous) continue;
    return Invalid(
        "anyone who can reach {} could read, write and delete; give --token-file, or "
        "--allow-anonymous",
        address);
  }
  if (!IsLoopback(settings.graphite_listen) && !settings_.allows_anonymous) {
    return Invalid(
        "Graphite has no tokens, so anyone who can reach {} could write; give --allow-anonymous",
        settings.graphite_listen);
  }
  http_is_local_ = IsLoopback(settings.http_listen);
  if (!settings_.certificate_file.empty()) {
    TlsFiles& tls = tls_.emplace();
    SB_ASSIGN_OR_RETURN(tls.certificate, ReadText(settings_.certificate_file));
    SB_ASSIGN_OR_RETURN(tls.key, ReadText(settings_.key_file));
    SB_ASSIGN_OR_RETURN(tls.client_authority, ReadText(settings_.client_authority_file));
  }
  return ReloadTokens();
}

Status AccessControl::ReloadTokens() {
  if (!has_tokens()) return OkStatus();
  SB_ASSIGN_OR_RETURN(const std::string text, ReadText(settings_.token_file));
  SB_ASSIGN_OR_RETURN(Tokens tokens, Tokens::Parse(settings_.token_file, text));
  const MutexLock lock(mutex_);
  tokens_ = std::make_shared<Tokens>(std::move(tokens));
  return OkStatus();
}

Status AccessControl::Check(std::string_view authorization, Role needed) const {
  if (!has_tokens()) return OkStatus();
  return CurrentTokens()->Check(authorization, needed);
}

std::shared_ptr<const Tokens> AccessControl::CurrentTokens() const {
  const MutexLock lock(mutex_);
  return tokens_;
}

Status AccessControl::CheckBrowser(const BrowserHeaders& request) const {
  const std::string host = ToLower(request.host);
  const std::string origin = ToLower(request.origin);
  // Sec-Fetch-Site stays true behind a proxy that changes the Host header.
  const bool is_same_origin = request.fetch_site == "same-origin" || origin.empty() ||
                              origin == "http://" + host || origin == "https://" + host;
  if (!is_same_origin || request.fetch_site == "cross-site" || request.fetch_site == "same-site") {
    return Error(
        StatusCode::kPermissionDenied,
        "a page of another origin may not use this server; a proxy must pass the Host header on");
  }
  // By DNS rebinding, a site can point its own name at this address and so have the same origin. It
  // cannot know a token, so the Host header matters only if there are none.
  if (has_tokens() || !(http_is_local_ || MayComeFromPage(request)) || IsKnownHost(host))
    return OkStatus();
  return LogTurnedAway(
      RequestKind::kUnparsed,
      Error(StatusCode::kPermissionDenied,
            "the Host header has the unknown name '{0}'; if that is a name of this server, start "
            "it with --allow-host {0}",
            absl::CHexEscape(NameOfHost(host).substr(0, kMaxHostNameBytes))));
}

// No other site can own an IP address, a name without a dot, or a name under .localhost.
bool AccessControl::IsKnownHost(std::string_view host) const {
  const std::string name = NameOfHost(host);
  in_addr ipv4{};
  return name.starts_with('[') || name.find('.') == std::string::npos ||
         name.ends_with(".localhost") || inet_pton(AF_INET, name.c_str(), &ipv4) == 1 ||
         std::ranges::count(settings_.hosts, name, NameOfHost) > 0;
}

}  // namespace silverback::server
