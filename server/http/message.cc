#include "silverback/server/http/message.h"

namespace silverback::server {

std::string_view HttpRequest::Header(std::string_view name) const {
  for (const auto& [found, value] : headers) {
    if (found == name) return value;
  }
  return {};
}

HttpResponse HttpResponse::Text(unsigned status, std::string_view text) {
  return {status, {{"Content-Type", "text/plain; charset=utf-8"}}, fmt::format("{}\n", text)};
}

HttpResponse HttpResponse::FromError(const Status& error) {
  HttpResponse response = Text(HttpStatusOf(error), MessageOf(error));
  if (response.status == 401) response.headers.emplace_back("WWW-Authenticate", "Bearer");
  return response;
}

unsigned HttpStatusOf(const Status& error) {
  switch (error.code()) {
    case StatusCode::kInvalidArgument:
      return 400;
    case StatusCode::kUnauthenticated:
      return 401;
    case StatusCode::kPermissionDenied:
      return 403;
    case StatusCode::kOutOfRange:
      return 413;
    case StatusCode::kUnimplemented:
      return 415;
    case StatusCode::kResourceExhausted:
      return 422;
    case StatusCode::kDeadlineExceeded:
    case StatusCode::kUnavailable:
      return 503;
    default:
      return 500;
  }
}

}  // namespace silverback::server
