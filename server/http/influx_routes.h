// What Influx's clients ask before they write.
#pragma once

#include <string>

#include "silverback/server/http/message.h"
#include "silverback/server/services/admin_service.h"

namespace silverback::server {

// Makes the response of an Influx route: the error, or else the JSON in `success`, or else 204.
HttpResponse InfluxAnswer(const Status& status, std::string success = "");

StatusOr<HttpResponse> HandleInfluxPing(const AdminService& admin, const HttpRequest& request);
StatusOr<HttpResponse> HandleInfluxHealth(const AdminService& admin, const HttpRequest& request);
// Answers the InfluxQL statements with which clients set up a database, and changes nothing.
StatusOr<HttpResponse> HandleInfluxQuery(const HttpRequest& request);

}  // namespace silverback::server
