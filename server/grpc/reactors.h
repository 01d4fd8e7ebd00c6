// Drives handlers with gRPC's callback API. A handler runs on its workload's executor, one step at
// a time. Messages cross as bytes, because gRPC's own parsing reports a malformed request without
// saying why, and on a stream takes it for a clean end.
#pragma once

#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/server_context.h>
#include <grpcpp/support/byte_buffer.h>
#include <grpcpp/support/server_callback.h>

#include <functional>
#include <map>
#include <memory>
#include <thread>

#include "silverback/base/mutex.h"
#include "silverback/server/front_end.h"
#include "silverback/server/grpc/call.h"

namespace silverback::server {

// The role that a call needs, and the workload that it belongs to.
struct CallKind {
  Role role;
  Workload workload;
};

// Decompresses and parses a request. `memory` grows by what the message needs, so keep it for as
// long as the message.
Status ParseMessage(grpc::ByteBuffer bytes, const RequestQuotas& quotas, DecodeMemory& memory,
                    google::protobuf::Message& message);
Status SerializeMessage(const google::protobuf::Message& message, grpc::ByteBuffer& bytes);

// Makes the reactors of calls. Each deletes itself when its call is done. Thread-safe.
class Reactors {
 public:
  using UnaryReactor = grpc::ServerUnaryReactor;
  using StreamReactor = grpc::ServerWriteReactor<grpc::ByteBuffer>;
  using BidiReactor = grpc::ServerBidiReactor<grpc::ByteBuffer, grpc::ByteBuffer>;

  // `queries` admits the calls of Workload::kQuery.
  Reactors(const FrontEndEnv& env, QueryService& queries);

  // Each of these three starts a call whose handler is given `service`.
  template <typename Service, typename Request, typename Response>
  UnaryReactor* Unary(CallKind kind, grpc::CallbackServerContext* context,
                      const grpc::ByteBuffer* in, grpc::ByteBuffer* out, Service& service,
                      Status (*handle)(Service&, const RequestContext&, const Request&,
                                       Response&)) {
    return StartUnary(kind, context, [=, this, &service](RequestContext call) {
      DecodeMemory memory(env_.quotas);
      call.decode_memory = &memory;
      return Respond<Request, Response>(
          *in, *out, memory, [&](const Request& request, Response& response) {
            return handle(service, ContextFor(request, call), request, response);
          });
    });
  }

  template <typename Service, typename Request, typename Response>
  StreamReactor* Stream(CallKind kind, grpc::CallbackServerContext* context,
                        const grpc::ByteBuffer* in, Service& service,
                        StatusOr<Producer<Response>> (*open)(Service&, const RequestContext&,
                                                             const Request&)) {
    const auto start = [=, this, &service](const RequestContext& call) -> StatusOr<BytesProducer> {
      Request request;
      DecodeMemory memory(env_.quotas);
      SB_RETURN_IF_ERROR(ParseMessage(*in, env_.quotas, memory, request));
      SB_ASSIGN_OR_RETURN(Producer<Response> produce,
                          open(service, ContextFor(request, call), request));
      return [produce = std::move(produce)](grpc::ByteBuffer& out) -> StatusOr<bool> {
        Response response;
        SB_ASSIGN_OR_RETURN(const bool produced, produce(response));
        if (produced) SB_RETURN_IF_ERROR(SerializeMessage(response, out));
        return produced;
      };
    };
    return StartStream(kind, context, start);
  }

  template <typename Service, typename Request, typename Response>
  BidiReactor* Bidi(CallKind kind, grpc::CallbackServerContext* context, Service& service,
                    Responder<Request, Response> (*open)(Service&, const RequestContext&)) {
    return StartBidi(kind, context, [&](RequestContext call) -> BytesResponder {
      const auto memory = std::make_shared<DecodeMemory>(env_.quotas);
      call.decode_memory = memory.get();
      return [this, memory, respond = open(service, call)](const grpc::ByteBuffer& in,
                                                           grpc::ByteBuffer& out) {
        Status status = Respond<Request, Response>(in, out, *memory, respond);
        memory->Clear();
        return status;
      };
    });
  }

  // Ends the two-way streams that wait for a request, which could otherwise last for ever. Call it
  // once the server is stopping: the other streams then end after their next response.
  void EndIdleStreams() { EndStreamsIdleSince(Instant::max(), env_.lifecycle.CheckServing()); }

 private:
  using Instant = std::chrono::steady_clock::time_point;
  class UnaryCall;
  class StreamCall;
  class BidiCall;
  using BytesProducer = Producer<grpc::ByteBuffer>;
  using BytesResponder = Responder<grpc::ByteBuffer, grpc::ByteBuffer>;
  template <typename Result>
  using Opener = std::function<Result(const RequestContext&)>;

  template <typename Request>
  static RequestContext ContextFor(const Request& request, RequestContext context) {
    if constexpr (requires { request.allow_partial(); })
      context.allows_partial = request.allow_partial();
    return context;
  }

  // Parses `in`, has `handle` answer it, and serialises the response into `out`.
  template <typename Request, typename Response, typename Handle>
  Status Respond(const grpc::ByteBuffer& in, grpc::ByteBuffer& out, DecodeMemory& memory,
                 const Handle& handle) {
    Request request;
    SB_RETURN_IF_ERROR(ParseMessage(in, env_.quotas, memory, request));
    Response response;
    SB_RETURN_IF_ERROR(handle(request, response));
    return SerializeMessage(response, out);
  }

  UnaryReactor* StartUnary(CallKind kind, grpc::CallbackServerContext* context, Opener<Status> run);
  StreamReactor* StartStream(CallKind kind, grpc::CallbackServerContext* context,
                             Opener<StatusOr<BytesProducer>> open);
  BidiReactor* StartBidi(CallKind kind, grpc::CallbackServerContext* context,
                         const Opener<BytesResponder>& open);
  // Authorises the call, and takes its slot among the queries or among the other open calls.
  StatusOr<std::shared_ptr<QuotaReservation>> AcquireSlot(
      CallKind kind, const grpc::CallbackServerContext& context);
  void EndStreamsIdleSince(Instant since, const Status& why);
  // Records whether a response is on its way, so that EnforceTimeouts can cancel the call of a
  // client that does not take it in time.
  void SetSending(grpc::CallbackServerContext* context, bool is_sending);
  void EnforceTimeouts();
  // Returns the call's interrupt, or an error if the server is starting or the call is cancelled.
  StatusOr<Interrupt> CheckRunnable(const grpc::CallbackServerContext* context) const;

  const FrontEndEnv env_;
  QueryService& queries_;
  Mutex mutex_;
  // These map each call to the time when it began to wait for a request, or to send a response.
  std::map<BidiCall*, Instant> idle_streams_ ABSL_GUARDED_BY(mutex_);
  std::map<grpc::CallbackServerContext*, Instant> sending_ ABSL_GUARDED_BY(mutex_);
  std::jthread watcher_;
};

}  // namespace silverback::server
