// The routes that take samples.
#pragma once

#include "silverback/server/http/message.h"

namespace silverback::server {

StatusOr<HttpResponse> HandleRemoteWrite(Backend& backend, const HttpRequest& request);
StatusOr<HttpResponse> HandleOtlp(Backend& backend, const HttpRequest& request);
StatusOr<HttpResponse> HandleInfluxWrite(Backend& backend, const HttpRequest& request);

// What Influx's clients ask before they write.
StatusOr<HttpResponse> HandleInfluxPing(Backend& backend, const HttpRequest& request);
StatusOr<HttpResponse> HandleInfluxQuery(Backend& backend, const HttpRequest& request);

}  // namespace silverback::server
