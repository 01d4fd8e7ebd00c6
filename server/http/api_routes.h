// The routes of Prometheus's query API, and ours in its style.
#pragma once

#include "silverback/server/http/api_json.h"

namespace silverback::server::api {

// query_routes.cc
Status InstantQuery(ApiCall& call);
Status RangeQuery(ApiCall& call);
Status Correlate(ApiCall& call);

// metadata_routes.cc
Status Series(ApiCall& call);
Status LabelNames(ApiCall& call);
Status LabelValues(ApiCall& call);
Status Extent(ApiCall& call);
Status DeleteSeries(ApiCall& call);
Status Snapshot(ApiCall& call);
Status TsdbStatus(ApiCall& call);
Status BuildInfo(ApiCall& call);
Status Metadata(ApiCall& call);
// The server holds none of these, and says so in the form that clients expect.
Status Exemplars(ApiCall& call);
Status Rules(ApiCall& call);
Status Alerts(ApiCall& call);

// storage_route.cc
Status StorageStatus(ApiCall& call);
Status ClusterStatus(ApiCall& call);

// remote_read.cc
StatusOr<HttpResponse> RemoteRead(Backend& backend, const HttpRequest& request);

}  // namespace silverback::server::api
