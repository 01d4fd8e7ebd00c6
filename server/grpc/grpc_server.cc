#include <grpcpp/ext/proto_server_reflection_plugin.h>
#include <grpcpp/health_check_service_interface.h>
#include <grpcpp/resource_quota.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include "opentelemetry/proto/collector/metrics/v1/metrics.grpc.pb.h"
#include "silverback/peer/v1/peer.grpc.pb.h"
#include "silverback/server/config/limits.h"
#include "silverback/server/front_end.h"
#include "silverback/server/grpc/handlers.h"
#include "silverback/server/grpc/reactors.h"
#include "silverback/server/ingest/otlp.h"
#include "silverback/v1/service.grpc.pb.h"

namespace silverback::server {
namespace {

using Api = v1::TimeSeriesService;

// Builds First<Second<...<Base>>>, which is how gRPC's generated code marks a service's methods.
template <typename Base, template <typename> class... Marks>
struct Marked {
  using Type = Base;
};
template <typename Base, template <typename> class First, template <typename> class... Rest>
struct Marked<Base, First, Rest...> : Marked<First<Base>, Rest...> {};

using RawService =
    Marked<Api::Service, Api::WithRawCallbackMethod_Write, Api::WithRawCallbackMethod_StreamWrite,
           Api::WithRawCallbackMethod_Query, Api::WithRawCallbackMethod_ReadBlocks,
           Api::WithRawCallbackMethod_ScanShard, Api::WithRawCallbackMethod_ReadLastSamples,
           Api::WithRawCallbackMethod_ListRules, Api::WithRawCallbackMethod_ListAlerts,
           Api::WithRawCallbackMethod_ListAlertmanagers, Api::WithRawCallbackMethod_ListSeries,
           Api::WithRawCallbackMethod_ListLabelNames, Api::WithRawCallbackMethod_ListLabelValues,
           Api::WithRawCallbackMethod_DeleteSamples, Api::WithRawCallbackMethod_GetStats,
           Api::WithRawCallbackMethod_CreateSnapshot, Api::WithRawCallbackMethod_Evaluate,
           Api::WithRawCallbackMethod_Correlate, Api::WithRawCallbackMethod_ListPolicies,
           Api::WithRawCallbackMethod_ReloadPolicies,
           Api::WithRawCallbackMethod_ReloadPrometheusConfig,
           Api::WithRawCallbackMethod_PreviewPolicies, Api::WithRawCallbackMethod_GetClusterStatus,
           Api::WithRawCallbackMethod_DrainNode, Api::WithRawCallbackMethod_ResumeShards,
           Api::WithRawCallbackMethod_QueryExemplars, Api::WithRawCallbackMethod_ListTargets>::Type;

using PeerApi = peer::v1::PeerService;
using RawPeerService =
    Marked<PeerApi::Service, PeerApi::WithRawCallbackMethod_Ask,
           PeerApi::WithRawCallbackMethod_CopyShard, PeerApi::WithRawCallbackMethod_AskNode>::Type;

// Each row of a service below gives an RPC, the service that its handler takes, the role that it
// needs, and its workload.
#define SILVERBACK_UNARY(Name, service, role, workload)                                           \
  Reactors::UnaryReactor* Name(grpc::CallbackServerContext* context, const grpc::ByteBuffer* in,  \
                               grpc::ByteBuffer* out) override {                                  \
    return reactors_.Unary({Role::role, Workload::workload}, context, in, out, services_.service, \
                           rpc::Name);                                                            \
  }
#define SILVERBACK_STREAM(Name, service, role, workload)                                          \
  Reactors::StreamReactor* Name(grpc::CallbackServerContext* context, const grpc::ByteBuffer* in) \
      override {                                                                                  \
    return reactors_.Stream({Role::role, Workload::workload}, context, in, services_.service,     \
                            rpc::Name);                                                           \
  }

class Service final : public RawService {
 public:
  Service(Reactors& reactors, const Services& services)
      : reactors_(reactors), services_(services) {}

  SILVERBACK_UNARY(Write, ingest, kWrite, kIngest)
  SILVERBACK_STREAM(Query, query, kRead, kQuery)
  SILVERBACK_STREAM(Evaluate, query, kRead, kQuery)
  SILVERBACK_UNARY(Correlate, query, kRead, kQuery)
  SILVERBACK_STREAM(ReadBlocks, query, kRead, kQuery)
  SILVERBACK_STREAM(ScanShard, query, kRead, kQuery)
  SILVERBACK_STREAM(ReadLastSamples, query, kRead, kQuery)
  SILVERBACK_STREAM(QueryExemplars, query, kRead, kQuery)
  SILVERBACK_UNARY(ListSeries, query, kRead, kQuery)
  SILVERBACK_UNARY(ListLabelNames, query, kRead, kQuery)
  SILVERBACK_UNARY(ListLabelValues, query, kRead, kQuery)
  SILVERBACK_UNARY(ListRules, rules, kRead, kStatus)
  SILVERBACK_UNARY(ListAlerts, rules, kRead, kStatus)
  SILVERBACK_UNARY(ListAlertmanagers, rules, kRead, kStatus)
  SILVERBACK_UNARY(DeleteSamples, admin, kAdmin, kAdmin)
  SILVERBACK_UNARY(CreateSnapshot, admin, kAdmin, kAdmin)
  SILVERBACK_UNARY(GetStats, admin, kRead, kStatus)
  SILVERBACK_UNARY(ListTargets, scrapes, kRead, kStatus)
  SILVERBACK_UNARY(ListPolicies, admin, kRead, kStatus)
  SILVERBACK_UNARY(ReloadPolicies, admin, kAdmin, kStatus)
  SILVERBACK_UNARY(ReloadPrometheusConfig, admin, kAdmin, kStatus)
  SILVERBACK_UNARY(PreviewPolicies, admin, kAdmin, kQuery)
  SILVERBACK_UNARY(GetClusterStatus, admin, kRead, kStatus)
  SILVERBACK_UNARY(DrainNode, admin, kAdmin, kAdmin)
  SILVERBACK_UNARY(ResumeShards, admin, kAdmin, kAdmin)

  Reactors::BidiReactor* StreamWrite(grpc::CallbackServerContext* context) override {
    return reactors_.Bidi({Role::kWrite, Workload::kIngest}, context, services_.ingest,
                          rpc::StreamWrite);
  }

 private:
  Reactors& reactors_;
  const Services services_;
};

class PeerService final : public RawPeerService {
 public:
  PeerService(Reactors& reactors, const Services& services)
      : reactors_(reactors), services_(services) {}

  SILVERBACK_UNARY(Ask, admin, kAdmin, kPeer)
  SILVERBACK_STREAM(CopyShard, admin, kAdmin, kPeer)
  SILVERBACK_UNARY(AskNode, admin, kAdmin, kPeer)

 private:
  Reactors& reactors_;
  const Services services_;
};

class OtlpService final
    : public otlp::MetricsService::WithRawCallbackMethod_Export<otlp::MetricsService::Service> {
 public:
  OtlpService(Reactors& reactors, IngestService& ingest) : reactors_(reactors), ingest_(ingest) {}

  Reactors::UnaryReactor* Export(grpc::CallbackServerContext* context, const grpc::ByteBuffer* in,
                                 grpc::ByteBuffer* out) override {
    return reactors_.Unary({Role::kWrite, Workload::kIngest}, context, in, out, ingest_,
                           ExportMetrics);
  }

 private:
  Reactors& reactors_;
  IngestService& ingest_;
};

std::shared_ptr<grpc::ServerCredentials> CredentialsOf(const std::optional<TlsFiles>& tls) {
  if (!tls) return grpc::InsecureServerCredentials();
  grpc::SslServerCredentialsOptions options(
      tls->client_authority.empty() ? GRPC_SSL_DONT_REQUEST_CLIENT_CERTIFICATE
                                    : GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY);
  options.pem_root_certs = tls->client_authority;
  options.pem_key_cert_pairs.push_back({tls->key, tls->certificate});
  return grpc::SslServerCredentials(options);
}

void SetLimits(const RequestQuotas& quotas, grpc::ServerBuilder& builder) {
  const auto idle_ms = static_cast<int>(quotas.limits.idle_timeout.count());
  builder.SetMaxReceiveMessageSize(static_cast<int>(quotas.max_request_bytes));
  // gRPC would decompress a message without a bound, and before its token is checked. ParseMessage
  // decompresses it instead.
  builder.AddChannelArgument(GRPC_ARG_ENABLE_PER_MESSAGE_DECOMPRESSION, 0);
  builder.AddChannelArgument(GRPC_ARG_MAX_CONCURRENT_STREAMS, kMaxCallsPerConnection);
  builder.AddChannelArgument(GRPC_ARG_MAX_CONNECTION_IDLE_MS, idle_ms);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, idle_ms);
  // By default gRPC hangs up on a client that pings more often than every five minutes. Collectors
  // ping every few seconds, and a node every second while it waits for another.
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PING_STRIKES, 0);
  builder.AddChannelArgument(GRPC_ARG_SERVER_HANDSHAKE_TIMEOUT_MS,
                             static_cast<int>(quotas.limits.transfer_timeout.count()));
  // gRPC cannot count connections, but refuses new ones when their buffers have used this up.
  grpc::ResourceQuota buffers;
  builder.SetResourceQuota(buffers.Resize(2 * quotas.body_bytes.limit()));
}

class GrpcServer final : public FrontEnd {
 public:
  GrpcServer(const FrontEndEnv& env, const Services& services)
      : env_(env),
        reactors_(env, services.query),
        service_(reactors_, services),
        otlp_(reactors_, services.ingest),
        peers_(reactors_, services) {}

  Status Listen(const ListenAddress& address) {
    grpc::EnableDefaultHealthCheckService(true);
    grpc::reflection::InitProtoReflectionServerBuilderPlugin();
    grpc::ServerBuilder builder;
    int port = 0;
    builder.AddListeningPort(address.ToString(), CredentialsOf(env_.access.tls()), &port);
    // With SO_REUSEPORT, a second server could bind the same port and take half of the writes.
    builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
    SetLimits(env_.quotas, builder);
    builder.RegisterService(&service_);
    builder.RegisterService(&otlp_);
    if (env_.lifecycle.is_in_cluster()) builder.RegisterService(&peers_);
    server_ = builder.BuildAndStart();
    if (!server_) {
      return Error(StatusCode::kUnavailable,
                   "cannot listen for gRPC on {}: the port is taken, or the address is not ours",
                   address.ToString());
    }
    address_ = {address.host, static_cast<uint16_t>(port)};
    SetServing(false);
    return OkStatus();
  }

  ListenAddress address() const override { return address_; }

  void OnReady() override { SetServing(true); }

  void Stop(Deadline deadline) override {
    server_->GetHealthCheckService()->Shutdown();
    reactors_.EndIdleStreams();
    server_->Shutdown(deadline);
    server_->Wait();
  }

 private:
  void SetServing(bool serving) {
    server_->GetHealthCheckService()->SetServingStatus("", serving);
    server_->GetHealthCheckService()->SetServingStatus(Api::service_full_name(), serving);
  }

  const FrontEndEnv env_;
  Reactors reactors_;
  Service service_;
  OtlpService otlp_;
  PeerService peers_;
  std::unique_ptr<grpc::Server> server_;
  ListenAddress address_;
};

}  // namespace

StatusOr<std::unique_ptr<FrontEnd>> ListenGrpc(const ListenAddress& address, const FrontEndEnv& env,
                                               const Services& services) {
  auto server = std::make_unique<GrpcServer>(env, services);
  SB_RETURN_IF_ERROR(server->Listen(address));
  return server;
}

}  // namespace silverback::server
