#include "silverback/server/outbound/curl_request.h"

#include <absl/strings/ascii.h>
#include <absl/strings/escaping.h>

#include <cstdlib>
#include <system_error>

#include "silverback/server/config/config_files.h"
#include "silverback/server/version.h"

namespace silverback::server {
namespace {

std::string UrlPart(CURLU* url, CURLUPart part, unsigned flags = 0) {
  char* text = nullptr;
  if (curl_url_get(url, part, &text, flags) != CURLUE_OK) return "";
  std::string copy = text;
  curl_free(text);
  return copy;
}

// Returns the scheme, the host and the port.
std::string OriginOfUrl(const char* url) {
  const std::unique_ptr<CURLU, decltype(&curl_url_cleanup)> parts(curl_url(), curl_url_cleanup);
  curl_url_set(parts.get(), CURLUPART_URL, url, 0);
  return fmt::format("{}://{}:{}", UrlPart(parts.get(), CURLUPART_SCHEME),
                     absl::AsciiStrToLower(UrlPart(parts.get(), CURLUPART_HOST)),
                     UrlPart(parts.get(), CURLUPART_PORT, CURLU_DEFAULT_PORT));
}

// The variable's name may be in either case.
std::string ProxyVariable(const std::string& name) {
  for (const std::string& spelling : {name, absl::AsciiStrToLower(name)}) {
    const char* const value = std::getenv(spelling.c_str());
    if (value != nullptr && *value != '\0') return value;
  }
  return "";
}

// To libcurl, "Name:" removes a header, and "Name;" sends an empty one.
std::string HeaderLine(const std::string& name, const std::string& value) {
  return value.empty() ? name + ";" : name + ": " + value;
}

}  // namespace

StatusOr<std::string> ReadSecret(const Secret& secret) {
  constexpr size_t kMaxSecretBytes = size_t{4} << 20;
  if (secret.file.empty()) return secret.text;
  SB_ASSIGN_OR_RETURN(std::string text, ReadConfigFile(secret.file, kMaxSecretBytes));
  absl::StripAsciiWhitespace(&text);
  return text;
}

StatusOr<std::unique_ptr<CurlRequest>> CurlRequest::Create(const HttpClient::Request& request) {
  static const HttpClientConfig kDefaults;
  static const std::string kUserAgent = fmt::format("Silverback/{}", Version());
  const HttpClientConfig& config = request.config ? *request.config : kDefaults;
  std::unique_ptr<CurlRequest> curl(new CurlRequest);
  curl->Set(CURLOPT_ERRORBUFFER, curl->error_.data());
  curl->Set(CURLOPT_NOSIGNAL, 1L);
  // Otherwise ending a request would wait for the lookup of its host, and so would all the others.
  curl->Set(CURLOPT_QUICK_EXIT, 1L);
  curl->Set(CURLOPT_PROTOCOLS_STR, "http,https");
  curl->Set(CURLOPT_REDIR_PROTOCOLS_STR, "http,https");
  curl->Set(CURLOPT_FOLLOWLOCATION, config.follow_redirects ? 1L : 0L);
  curl->Set(CURLOPT_MAXREDIRS, 10L);
  curl->Set(CURLOPT_HTTP_VERSION,
            long{config.enable_http2 ? CURL_HTTP_VERSION_2TLS : CURL_HTTP_VERSION_1_1});
  curl->Set(CURLOPT_MAXAGE_CONN, 300L);
  curl->Set(CURLOPT_BUFFERSIZE, 65536L);
  curl->Set(CURLOPT_USERAGENT, kUserAgent.c_str());
  if (request.accepts_gzip) curl->Set(CURLOPT_ACCEPT_ENCODING, "gzip");
  curl->Set(CURLOPT_HTTP_CONTENT_DECODING, 0L);
  if (!request.body.empty()) {
    curl->Set(CURLOPT_POSTFIELDSIZE_LARGE, static_cast<curl_off_t>(request.body.size()));
    curl->Set(CURLOPT_POSTFIELDS, request.body.data());
    curl->Append(curl->headers_, "Expect:");
  }
  SB_RETURN_IF_ERROR(curl->SetUrl(request.url, config));
  SB_RETURN_IF_ERROR(curl->SetTls(config.tls));
  SB_RETURN_IF_ERROR(curl->SetHeaders(request, config));
  SB_RETURN_IF_ERROR(curl->status());
  return curl;
}

void CurlRequest::Append(List& list, const std::string& line) {
  if (line.find_first_of(std::string_view("\r\n\0", 3)) != std::string::npos) {
    status_.Update(Invalid("the header {} has a line break or a NUL in it",
                           line.substr(0, line.find_first_of(":\r\n"))));
    return;
  }
  list.reset(curl_slist_append(list.release(), line.c_str()));
}

Status CurlRequest::SetUrl(const std::string& url, const HttpClientConfig& config) {
  const std::unique_ptr<CURLU, decltype(&curl_url_cleanup)> parts(curl_url(), curl_url_cleanup);
  if (const CURLUcode code = curl_url_set(parts.get(), CURLUPART_URL, url.c_str(), 0))
    return Invalid("'{}' is not a URL: {}", RedactUrl(url), curl_url_strerror(code));
  const std::string scheme = UrlPart(parts.get(), CURLUPART_SCHEME);
  if (scheme != "http" && scheme != "https")
    return Invalid("the scheme must be http or https, not '{}'", scheme);
  SetProxy(config.proxy, scheme == "https");
  if (scheme == "https" && !config.tls.server_name.empty()) {
    // libcurl checks the certificate against the URL's host. So the URL gets the server's name,
    // while the connection and the Host header keep the address.
    const std::string& name = config.tls.server_name;
    const std::string host = UrlPart(parts.get(), CURLUPART_HOST);
    const std::string port = UrlPart(parts.get(), CURLUPART_PORT, CURLU_DEFAULT_PORT);
    if (curl_url_set(parts.get(), CURLUPART_HOST, name.c_str(), 0) != CURLUE_OK)
      return Invalid("the server_name '{}' is not a host's name", name);
    Append(connect_to_, fmt::format("{0}:{1}:{2}:{1}", name, port, host));
    Set(CURLOPT_CONNECT_TO, connect_to_.get());
    Append(headers_, HeaderLine("Host", port == "443" ? host : host + ":" + port));
  }
  Set(CURLOPT_URL, UrlPart(parts.get(), CURLUPART_URL).c_str());
  return OkStatus();
}

// libcurl keeps Authorization from another origin that a redirect leads to, but sends it any other
// header. This runs before each request of a chain of redirects, and holds back `http_headers` too.
int CurlRequest::OnConnected(void* context, char* /*peer*/, char* /*own*/, int /*peer_port*/,
                             int /*own_port*/) {
  CurlRequest& curl = *static_cast<CurlRequest*>(context);
  const char* url = nullptr;
  curl_easy_getinfo(curl.handle(), CURLINFO_EFFECTIVE_URL, &url);
  const std::string origin = OriginOfUrl(url);
  if (curl.origin_.empty()) curl.origin_ = origin;
  if (origin != curl.origin_) curl.Set(CURLOPT_HTTPHEADER, curl.public_headers_.get());
  return CURL_PREREQFUNC_OK;
}

Status CurlRequest::SetHeaders(const HttpClient::Request& request, const HttpClientConfig& config) {
  for (const std::string& line : request.headers) Append(headers_, line);
  if (!config.headers.empty()) {
    for (const std::string& line : request.headers) {
      if (!line.starts_with("Authorization:")) Append(public_headers_, line);
    }
    Set(CURLOPT_PREREQDATA, this);
    Set(CURLOPT_PREREQFUNCTION, &OnConnected);
  }
  for (const auto& [name, values] : config.headers) {
    for (const Secret& secret : values) {
      SB_ASSIGN_OR_RETURN(const std::string value, ReadSecret(secret));
      Append(headers_, HeaderLine(name, value));
    }
  }
  if (config.basic_auth) {
    SB_ASSIGN_OR_RETURN(const std::string username, ReadSecret(config.basic_auth->username));
    SB_ASSIGN_OR_RETURN(const std::string password, ReadSecret(config.basic_auth->password));
    Append(headers_, "Authorization: Basic " + absl::Base64Escape(username + ":" + password));
  } else if (config.authorization) {
    SB_ASSIGN_OR_RETURN(const std::string token, ReadSecret(config.authorization->credentials));
    Append(headers_, fmt::format("Authorization: {} {}", config.authorization->type, token));
  }
  Set(CURLOPT_HTTPHEADER, headers_.get());
  return OkStatus();
}

// Files are passed by their contents. libcurl compares those before it reuses a connection, so a
// renewed certificate takes effect at once.
Status CurlRequest::SetTls(const TlsConfig& tls) {
  const auto set_pem = [&](CURLoption option, const Secret& secret) {
    if (secret.empty()) return OkStatus();
    SB_ASSIGN_OR_RETURN(std::string pem, ReadSecret(secret));
    pem += '\n';
    curl_blob blob{pem.data(), pem.size(), CURL_BLOB_COPY};
    Set(option, &blob);
    return OkStatus();
  };
  SB_RETURN_IF_ERROR(set_pem(CURLOPT_CAINFO_BLOB, tls.ca));
  SB_RETURN_IF_ERROR(set_pem(CURLOPT_SSLCERT_BLOB, tls.cert));
  SB_RETURN_IF_ERROR(set_pem(CURLOPT_SSLKEY_BLOB, tls.key));
  if (!tls.ca.empty()) {
    // The system's authorities are then not trusted.
    Set(CURLOPT_CAINFO, static_cast<const char*>(nullptr));
    Set(CURLOPT_CAPATH, static_cast<const char*>(nullptr));
  }
  if (tls.insecure_skip_verify) {
    Set(CURLOPT_SSL_VERIFYPEER, 0L);
    Set(CURLOPT_SSL_VERIFYHOST, 0L);
  }
  // Both are in the order of TlsVersion.
  constexpr std::array<long, 5> kMin = {CURL_SSLVERSION_TLSv1_2, CURL_SSLVERSION_TLSv1_0,
                                        CURL_SSLVERSION_TLSv1_1, CURL_SSLVERSION_TLSv1_2,
                                        CURL_SSLVERSION_TLSv1_3};
  constexpr std::array<long, 5> kMax = {CURL_SSLVERSION_MAX_DEFAULT, CURL_SSLVERSION_MAX_TLSv1_0,
                                        CURL_SSLVERSION_MAX_TLSv1_1, CURL_SSLVERSION_MAX_TLSv1_2,
                                        CURL_SSLVERSION_MAX_TLSv1_3};
  Set(CURLOPT_SSLVERSION,
      kMin[static_cast<size_t>(tls.min_version)] | kMax[static_cast<size_t>(tls.max_version)]);
  return OkStatus();
}

// Both options are always set, since libcurl would otherwise take them from the environment.
void CurlRequest::SetProxy(const ProxyConfig& proxy, bool is_https) {
  std::string url = proxy.url;
  std::string no_proxy = proxy.no_proxy;
  if (proxy.from_environment) {
    url = ProxyVariable(is_https ? "HTTPS_PROXY" : "HTTP_PROXY");
    no_proxy = ProxyVariable("NO_PROXY");
    if (no_proxy != "*") no_proxy += ",localhost,127.0.0.0/8,::1";
  }
  Set(CURLOPT_PROXY, url.c_str());
  Set(CURLOPT_NOPROXY, no_proxy.c_str());
  for (const auto& [name, values] : proxy.connect_headers) {
    for (const std::string& value : values) Append(proxy_headers_, HeaderLine(name, value));
  }
  Set(CURLOPT_PROXYHEADER, proxy_headers_.get());
}

HttpClient::Head CurlRequest::ReadHead() const {
  long status = 0;
  const char* type = nullptr;
  curl_easy_getinfo(handle(), CURLINFO_RESPONSE_CODE, &status);
  curl_easy_getinfo(handle(), CURLINFO_CONTENT_TYPE, &type);
  return {static_cast<int>(status), type == nullptr ? "" : type};
}

bool CurlRequest::IsGzipped() const {
  curl_header* header = nullptr;
  if (curl_easy_header(handle(), "Content-Encoding", 0, CURLH_HEADER, -1, &header) != CURLHE_OK)
    return false;
  const std::string encoding = absl::AsciiStrToLower(header->value);
  return encoding == "gzip" || encoding == "x-gzip";
}

std::string CurlRequest::Explain(CURLcode code) const {
  std::string text = error_[0] == '\0' ? curl_easy_strerror(code) : error_.data();
  long error = 0;
  curl_easy_getinfo(handle(), CURLINFO_OS_ERRNO, &error);
  if (code != CURLE_COULDNT_CONNECT || error == 0) return text;
  // The time that it took is left out, so that the same failure has the same text.
  return fmt::format("{}: {}", text.substr(0, text.find(" after ")),
                     std::generic_category().message(static_cast<int>(error)));
}

}  // namespace silverback::server
