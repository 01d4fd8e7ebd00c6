// The routes of Prometheus's query API, and ours in its style.
#pragma once

#include "silverback/server/http/api_json.h"
#include "silverback/server/services/services.h"

namespace silverback::server::api {

// query_routes.cc
Status InstantQuery(QueryService& queries, ApiCall& call);
Status RangeQuery(QueryService& queries, ApiCall& call);
Status Correlate(QueryService& queries, ApiCall& call);

// metadata_routes.cc
Status Series(QueryService& queries, ApiCall& call);
Status LabelNames(QueryService& queries, ApiCall& call);
Status LabelValues(QueryService& queries, ApiCall& call);
Status Extent(QueryService& queries, ApiCall& call);
Status DeleteSeries(AdminService& admin, ApiCall& call);
Status Snapshot(AdminService& admin, ApiCall& call);
Status TsdbStatus(QueryService& queries, const AdminService& admin, ApiCall& call);
Status BuildInfo(ApiCall& call);
Status Metadata(QueryService& queries, ApiCall& call);

// rule_routes.cc
Status Rules(RuleService& rules, ApiCall& call);
Status Alerts(RuleService& rules, ApiCall& call);
Status Alertmanagers(RuleService& rules, ApiCall& call);

// exemplar_route.cc
Status Exemplars(QueryService& queries, ApiCall& call);

// target_routes.cc
Status Targets(const ScrapeManager& scrapes, ApiCall& call);
Status TargetMetadata(const ScrapeManager& scrapes, ApiCall& call);
Status ScrapePools(const ScrapeManager& scrapes, ApiCall& call);

// syntax_routes.cc
Status FormatQuery(ApiCall& call);
Status ParseQuery(ApiCall& call);
Status Features(ApiCall& call);

// status_routes.cc
Status Flags(const AdminService& admin, ApiCall& call);
Status Config(const AdminService& admin, ApiCall& call);
Status RuntimeInfo(const AdminService& admin, ApiCall& call);
Status StorageStatus(const AdminService& admin, ApiCall& call);
Status ClusterStatus(const AdminService& admin, ApiCall& call);

// remote_read.cc
StatusOr<HttpResponse> RemoteRead(QueryService& queries, const HttpRequest& request);

}  // namespace silverback::server::api
