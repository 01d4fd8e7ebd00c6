// The routes that take samples.
#pragma once

#include "silverback/server/http/message.h"
#include "silverback/server/services/ingest_service.h"

namespace silverback::server {

StatusOr<HttpResponse> HandleRemoteWrite(IngestService& ingest, const HttpRequest& request);
StatusOr<HttpResponse> HandleOtlp(IngestService& ingest, const HttpRequest& request);
StatusOr<HttpResponse> HandleInfluxWrite(IngestService& ingest, const HttpRequest& request);
StatusOr<HttpResponse> HandleInfluxWrite3(IngestService& ingest, const HttpRequest& request);

}  // namespace silverback::server
