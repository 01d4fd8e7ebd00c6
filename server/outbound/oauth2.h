#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "silverback/server/outbound/http_client.h"

namespace silverback::server {

// Gets OAuth 2.0 access tokens by the client credentials grant, and keeps each until shortly before
// it expires. Only the client's thread may use it.
class OAuth2Tokens {
 public:
  // Gets the value for the Authorization header.
  using Callback = std::function<void(const StatusOr<std::string>&)>;

  explicit OAuth2Tokens(HttpClient& client) : client_(client) {}

  // If a token is at hand, `callback` runs before this returns.
  void Get(const OAuth2Config& config, int64_t timeout_ms, Callback callback);

 private:
  struct Token {
    std::string authorization;
    int64_t expires_ms = 0;  // On the monotonic clock.
    std::vector<Callback> waiting;
  };

  void Ask(const std::string& key, HttpClient::Request request,
           std::optional<HttpClient::Request> fallback);

  HttpClient& client_;
  // The key holds all that the token depends on, the secret too.
  std::map<std::string, Token> tokens_;
};

}  // namespace silverback::server
