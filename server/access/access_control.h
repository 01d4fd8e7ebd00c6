#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "silverback/base/mutex.h"
#include "silverback/server/access/tokens.h"
#include "silverback/server/config/settings.h"

namespace silverback::server {

// PEM text.
struct TlsFiles {
  std::string certificate;
  std::string key;
  std::string client_authority;  // Empty if clients need no certificate.
};

// The headers that tell on whose behalf a browser asks. Each may be empty.
struct BrowserHeaders {
  std::string_view host;
  std::string_view origin;
  std::string_view fetch_site;
  std::string_view user_agent;
  bool has_accept_language;  // A page can change the agent, but not keep a browser from sending
                             // this.
};

// Decides who gets in. Thread-safe, once loaded.
class AccessControl {
 public:
  explicit AccessControl(AccessSettings settings) : settings_(std::move(settings)) {}

  // Reads the files, and refuses to open a port to strangers unless the settings say so.
  Status Load(const Settings& settings);
  // After an error the old ones stay.
  Status ReloadTokens();

  Status Check(std::string_view authorization, Role needed) const;
  // PermissionDenied for what a page of another site makes a browser send.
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
