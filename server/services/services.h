// The services stand between the protocols and the store:
//
// - The front ends (HTTP, gRPC, Graphite and self-monitoring) authorise, parse and encode.
// - The services admit requests and apply the limits, in the same way for every protocol.
// - The DataStore below them is one database, or a cluster.
//
// A handler is given the service that it needs, and never the store.
#pragma once

#include "silverback/server/services/admin_service.h"
#include "silverback/server/services/ingest_service.h"
#include "silverback/server/services/query_service.h"

namespace silverback::server {

class RuleService;
class ScrapeManager;

// A front end binds its handlers to these, in its table of routes or RPCs.
struct Services {
  IngestService& ingest;
  QueryService& query;
  AdminService& admin;
  RuleService& rules;
  ScrapeManager& scrapes;
};

}  // namespace silverback::server
