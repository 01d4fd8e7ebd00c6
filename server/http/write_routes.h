// The routes that take samples.
#pragma once

#include "silverback/server/http/message.h"
#include "silverback/server/services/admin_service.h"
#include "silverback/server/services/ingest_service.h"

namespace silverback::server {

StatusOr<HttpResponse> HandleRemoteWrite(IngestService& ingest, const HttpRequest& request);
StatusOr<HttpResponse> HandleOtlp(IngestService& ingest, const HttpRequest& request);
StatusOr<HttpResponse> HandleInfluxWrite(IngestService& ingest, const HttpRequest& request);

// Influx's clients call these two before they write.
StatusOr<HttpResponse> HandleInfluxPing(const AdminService& admin, const HttpRequest& request);
StatusOr<HttpResponse> HandleInfluxQuery(const HttpRequest& request);

}  // namespace silverback::server
