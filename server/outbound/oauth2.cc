#include "silverback/server/outbound/oauth2.h"

#include <absl/strings/match.h>
#include <absl/strings/numbers.h>
#include <fmt/format.h>
#include <simdjson.h>

#include <algorithm>
#include <utility>

#include "silverback/base/clock.h"
#include "silverback/server/outbound/curl_request.h"

namespace silverback::server {
namespace {

struct OAuth2Grant {
  std::string authorization;
  int64_t lifetime_ms = 0;
};

StatusOr<OAuth2Grant> ParseOAuth2Grant(const FetchedResponse& response) {
  constexpr int64_t kLongestSeconds = 86'400;
  if (response.head.status != 200) return Invalid("the answer is HTTP {}", response.head.status);
  simdjson::dom::parser parser;
  simdjson::dom::object object;
  std::string_view token;
  if (parser.parse(response.body).get(object) != simdjson::SUCCESS ||
      object["access_token"].get(token) != simdjson::SUCCESS || token.empty()) {
    return Invalid("the answer is not JSON with an access_token");
  }
  std::string_view type;
  if (object["token_type"].get(type) != simdjson::SUCCESS || type.empty() ||
      absl::EqualsIgnoreCase(std::string(type), "bearer")) {
    type = "Bearer";
  }
  // Some servers send the number as a string.
  int64_t seconds = 0;
  std::string_view text;
  const bool expires = object["expires_in"].get(seconds) == simdjson::SUCCESS ||
                       (object["expires_in"].get(text) == simdjson::SUCCESS &&
                        absl::SimpleAtoi(std::string(text), &seconds));
  seconds = expires && seconds > 0 ? std::min(seconds, kLongestSeconds) : kLongestSeconds;
  return OAuth2Grant{fmt::format("{} {}", type, token), seconds * kSecondMs};
}

}  // namespace

void OAuth2Tokens::Get(const OAuth2Config& config, int64_t timeout_ms, Callback callback) {
  const StatusOr<std::string> secret = ReadSecret(config.client_secret);
  if (!secret.ok()) return callback(secret.status());
  std::map<std::string, std::string> form = config.endpoint_params;
  form.emplace("grant_type", "client_credentials");
  if (!config.scopes.empty()) form.emplace("scope", fmt::to_string(fmt::join(config.scopes, " ")));
  std::string body;
  for (const auto& [name, value] : form) {
    body += fmt::format("{}{}={}", body.empty() ? "" : "&", EscapeQueryComponent(name),
                        EscapeQueryComponent(value));
  }
  const std::string id = EscapeQueryComponent(config.client_id);
  const std::string password = EscapeQueryComponent(*secret);
  const std::string full_body = fmt::format("{}&client_id={}&client_secret={}", body, id, password);

  const int64_t now_ms = SystemClock().SteadyMs();
  std::erase_if(tokens_, [&](const auto& entry) {
    return entry.second.waiting.empty() && entry.second.expires_ms <= now_ms;
  });
  const std::string key = fmt::format("{} {} {}{}", config.token_url, full_body,
                                      config.tls.cert.file, config.tls.cert.text);
  Token& token = tokens_[key];
  if (token.expires_ms > now_ms) return callback(token.authorization);
  token.waiting.push_back(std::move(callback));
  if (token.waiting.size() > 1) return;

  // Servers want the credentials either in a header or in the form, so both are tried.
  HttpClientConfig http{.tls = config.tls, .proxy = config.proxy};
  HttpClient::Request in_form{.url = config.token_url,
                              .config = std::make_shared<HttpClientConfig>(http),
                              .headers = {"Accept: application/json"},
                              .body = full_body,
                              .timeout_ms = timeout_ms};
  http.basic_auth = BasicAuth{{.text = id}, {.text = password}};
  HttpClient::Request in_header = in_form;
  in_header.config = std::make_shared<HttpClientConfig>(http);
  in_header.body = body;
  Ask(key, std::move(in_header), std::move(in_form));
}

void OAuth2Tokens::Ask(const std::string& key, HttpClient::Request request,
                       std::optional<HttpClient::Request> fallback) {
  constexpr size_t kMaxGrantBytes = size_t{1} << 20;
  constexpr int64_t kExpiryMarginMs = 10 * kSecondMs;
  const auto on_done = [this, key,
                        fallback = std::move(fallback)](const StatusOr<FetchedResponse>& response) {
    const StatusOr<OAuth2Grant> grant =
        response.ok() ? ParseOAuth2Grant(*response) : response.status();
    if (response.ok() && !grant.ok() && fallback) return Ask(key, *fallback, std::nullopt);
    Token& token = tokens_[key];
    StatusOr<std::string> result;
    if (grant.ok()) {
      result = token.authorization = grant->authorization;
      token.expires_ms = SystemClock().SteadyMs() + grant->lifetime_ms - kExpiryMarginMs;
    } else {
      result = WithContext(grant.status(), "cannot get an OAuth 2.0 token");
    }
    for (const Callback& callback : std::exchange(token.waiting, {})) callback(result);
  };
  StartFetch(client_, std::move(request), kMaxGrantBytes, on_done);
}

}  // namespace silverback::server
