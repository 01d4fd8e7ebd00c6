#pragma once

#include <curl/curl.h>

#include <array>
#include <memory>
#include <string>

#include "silverback/base/status.h"
#include "silverback/server/outbound/http_client.h"

namespace silverback::server {

// Returns the secret's text, or what its file holds now, without the white space around it.
StatusOr<std::string> ReadSecret(const Secret& secret);

// A handle of libcurl that is set up for one request, and all that the handle points to.
class CurlRequest {
 public:
  // Reads the files that the request's configuration names. `request` must outlive the result.
  static StatusOr<std::unique_ptr<CurlRequest>> Create(const HttpClient::Request& request);

  CURL* handle() const { return handle_.get(); }
  // Remembers a failure for status().
  template <typename T>
  void Set(CURLoption option, T value) {
    if (const CURLcode code = curl_easy_setopt(handle(), option, value); code != CURLE_OK) {
      status_.Update(Error(StatusCode::kUnavailable, "libcurl refuses its option {}: {}",
                           curl_easy_option_by_id(option)->name, curl_easy_strerror(code)));
    }
  }
  const Status& status() const { return status_; }

  // These two require that the response's headers have arrived. libcurl does not inflate the body.
  HttpClient::Head ReadHead() const;
  bool IsGzipped() const;
  // Says why the transfer ended with `code`.
  std::string Explain(CURLcode code) const;

 private:
  using List = std::unique_ptr<curl_slist, decltype(&curl_slist_free_all)>;

  CurlRequest() = default;

  void Append(List& list, const std::string& line);
  Status SetUrl(const std::string& url, const HttpClientConfig& config);
  Status SetHeaders(const HttpClient::Request& request, const HttpClientConfig& config);
  static int OnConnected(void* context, char*, char*, int, int);
  Status SetTls(const TlsConfig& tls);
  void SetProxy(const ProxyConfig& proxy, bool is_https);

  List headers_{nullptr, curl_slist_free_all};
  // These two are set only with `http_headers`, which are for the first URL's origin alone.
  std::string origin_;
  List public_headers_{nullptr, curl_slist_free_all};
  List proxy_headers_{nullptr, curl_slist_free_all};
  List connect_to_{nullptr, curl_slist_free_all};
  std::array<char, CURL_ERROR_SIZE> error_{};
  Status status_;
  std::unique_ptr<CURL, decltype(&curl_easy_cleanup)> handle_{curl_easy_init(), curl_easy_cleanup};
};

}  // namespace silverback::server
