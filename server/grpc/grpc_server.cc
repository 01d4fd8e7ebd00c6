#include <grpcpp/ext/proto_server_reflection_plugin.h>
#include <grpcpp/health_check_service_interface.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include "otlp/metrics.grpc.pb.h"
#include "silverback/server/front_end.h"
#include "silverback/server/grpc/handlers.h"
#include "silverback/server/grpc/reactors.h"
#include "silverback/server/ingest/otlp.h"
#include "silverback/server/limits.h"
#include "silverback/v1/service.grpc.pb.h"

namespace silverback::server {
namespace {

using Api = v1::TimeSeriesService;

// First<Second<...<Base>>>, which is how gRPC's generated code marks methods.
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
           Api::WithRawCallbackMethod_ListSeries, Api::WithRawCallbackMethod_ListLabelNames,
           Api::WithRawCallbackMethod_ListLabelValues, Api::WithRawCallbackMethod_DeleteSamples,
           Api::WithRawCallbackMethod_GetStats, Api::WithRawCallbackMethod_Evaluate,
           Api::WithRawCallbackMethod_Correlate, Api::WithRawCallbackMethod_ListPolicies,
           Api::WithRawCallbackMethod_ReloadPolicies,
           Api::WithRawCallbackMethod_PreviewPolicies>::Type;

#define SILVERBACK_UNARY(Name, lane)                                                             \
  Reactors::UnaryReactor* Name(grpc::CallbackServerContext* context, const grpc::ByteBuffer* in, \
                               grpc::ByteBuffer* out) override {                                 \
    return reactors_.Unary(lane, context, in, out, rpc::Name);                                   \
  }
#define SILVERBACK_STREAM(Name, lane)                                                             \
  Reactors::StreamReactor* Name(grpc::CallbackServerContext* context, const grpc::ByteBuffer* in) \
      override {                                                                                  \
    return reactors_.Stream(lane, context, in, rpc::Name);                                        \
  }

class Service final : public RawService {
 public:
  explicit Service(Reactors& reactors) : reactors_(reactors) {}

  SILVERBACK_UNARY(Write, Lane::kWrite)
  SILVERBACK_STREAM(Query, Lane::kRead)
  SILVERBACK_STREAM(Evaluate, Lane::kRead)
  SILVERBACK_UNARY(Correlate, Lane::kRead)
  SILVERBACK_STREAM(ReadBlocks, Lane::kRead)
  SILVERBACK_STREAM(ScanShard, Lane::kRead)
  SILVERBACK_STREAM(ReadLastSamples, Lane::kRead)
  SILVERBACK_UNARY(ListSeries, Lane::kRead)
  SILVERBACK_UNARY(ListLabelNames, Lane::kRead)
  SILVERBACK_UNARY(ListLabelValues, Lane::kRead)
  SILVERBACK_UNARY(DeleteSamples, Lane::kAdmin)
  SILVERBACK_UNARY(GetStats, Lane::kStatus)
  SILVERBACK_UNARY(ListPolicies, Lane::kStatus)
  SILVERBACK_UNARY(ReloadPolicies, Lane::kStatus)
  SILVERBACK_UNARY(PreviewPolicies, Lane::kRead)

  Reactors::ExchangeReactor* StreamWrite(grpc::CallbackServerContext* context) override {
    return reactors_.Exchange(Lane::kWrite, context, rpc::StreamWrite);
  }

 private:
  Reactors& reactors_;
};

class OtlpService final
    : public otlp::MetricsService::WithRawCallbackMethod_Export<otlp::MetricsService::Service> {
 public:
  explicit OtlpService(Reactors& reactors) : reactors_(reactors) {}

  Reactors::UnaryReactor* Export(grpc::CallbackServerContext* context, const grpc::ByteBuffer* in,
                                 grpc::ByteBuffer* out) override {
    return reactors_.Unary(Lane::kWrite, context, in, out, Handle);
  }

 private:
  static Status Handle(const CallContext& call, const otlp::ExportMetricsServiceRequest& request,
                       otlp::ExportMetricsServiceResponse& response) {
    const Status status = ExportMetrics(call.backend, request, response);
    // An exporter would send an OUT_OF_RANGE request again and again.
    return absl::IsOutOfRange(status) ? absl::ResourceExhaustedError(status.message()) : status;
  }

  Reactors& reactors_;
};

class GrpcServer final : public FrontEnd {
 public:
  explicit GrpcServer(Backend& backend)
      : reactors_(backend), service_(reactors_), otlp_(reactors_) {}

  Status Listen(const ListenAddress& address) {
    grpc::EnableDefaultHealthCheckService(true);
    grpc::reflection::InitProtoReflectionServerBuilderPlugin();
    grpc::ServerBuilder builder;
    int port = 0;
    builder.AddListeningPort(address.ToString(), grpc::InsecureServerCredentials(), &port);
    // Otherwise a second server would share the port, and half of the writes.
    builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
    builder.SetMaxReceiveMessageSize(kMaxRequestBytes);
    builder.RegisterService(&service_);
    builder.RegisterService(&otlp_);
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

  void NoteReady() override { SetServing(true); }

  void Stop(Deadline deadline) override {
    server_->GetHealthCheckService()->Shutdown();
    reactors_.EndIdleExchanges();
    server_->Shutdown(deadline);
    server_->Wait();
  }

 private:
  void SetServing(bool serving) {
    server_->GetHealthCheckService()->SetServingStatus("", serving);
    server_->GetHealthCheckService()->SetServingStatus(Api::service_full_name(), serving);
  }

  Reactors reactors_;
  Service service_;
  OtlpService otlp_;
  std::unique_ptr<grpc::Server> server_;
  ListenAddress address_;
};

}  // namespace

StatusOr<std::unique_ptr<FrontEnd>> ListenGrpc(const ListenAddress& address, Backend& backend) {
  auto server = std::make_unique<GrpcServer>(backend);
  SB_RETURN_IF_ERROR(server->Listen(address));
  return server;
}

}  // namespace silverback::server
