#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "silverback/base/mutex.h"
#include "silverback/server/access/tokens.h"
#include "silverback/server/config/settings.h"

namespace silverback::server {

// The contents of the TLS files, in PEM.
struct TlsFiles {
  std::string certificate;
  std::string key;
  std::string client_authority;  // Empty if clients need no certificate.
};

// The headers that show whether a browser sent a request, and for which site. Each may be empty.
struct BrowserHeaders {
  std::string_view host;
  std::string_view origin;
  std::string_view fetch_site;
  std::string_view user_agent;
  bool has_accept_language;
};

// Authenticates and authorises requests, and holds the TLS files. Thread-safe after Load.
class AccessControl {
 public:
  explicit AccessControl(AccessSettings settings) : settings_(std::move(settings)) {}

  // Reads the token and TLS files. It fails if a port would be open beyond loopback without tokens,
  // unless the settings allow that.
  Status Load(const Settings& settings);
  // After an error, the old tokens stay in force.
  Status ReloadTokens();

  // See Tokens::Check. Without a token file, every request passes.
  Status Check(std::string_view authorization, Role needed) const;
  // Returns PermissionDenied for a request that a page of another site made a browser send.
  Status CheckBrowser(const BrowserHeaders& request) const;

  bool has_tokens() const { return !settings_.token_file.empty(); }
  const std::optional<TlsFiles>& tls() const { return tls_; }

 private:
  bool IsKnownHost(std::string_view host) const;
  std::shared_ptr<const Tokens> CurrentTokens() const;

  const AccessSettings settings_;
  std::optional<TlsFiles> tls_;
  bool http_is_local_ = true;
  mutable Mutex mutex_;
  std::shared_ptr<const Tokens> tokens_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::server
