// Drives handlers with gRPC's callback API. The memory runs on the backend's pools, one step at a
// time. Messages cross as bytes, because gRPC's own parsing gives a malformed request no message,
// and on a stream takes it for a clean end.
#pragma once

#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/server_context.h>
#include <grpcpp/support/byte_buffer.h>
#include <grpcpp/support/server_callback.h>

#include <functional>
#include <mutex>

#include <map>
#include <thread>

#include "silverback/server/grpc/call.h"

namespace silverback::server {

// Who may make a call, and where it runs.
struct CallKind {
  Role role;
  Workload workload;
};

// `memory` holds the memory that the message needs.
Status ParseMessage(grpc::ByteBuffer bytes, const RequestQuotas& quotas, QuotaReservation& memory,
                    google::protobuf::Message& message);
Status SerializeMessage(const google::protobuf::Message& message, grpc::ByteBuffer& bytes);

// Makes the reactors of calls. Each deletes itself when its call is done. Thread-safe.
class Reactors {
 public:
  using UnaryReactor = grpc::ServerUnaryReactor;
  using StreamReactor = grpc::ServerWriteReactor<grpc::ByteBuffer>;
  using BidiReactor = grpc::ServerBidiReactor<grpc::ByteBuffer, grpc::ByteBuffer>;

  explicit Reactors(Backend& backend);

  template <typename Request, typename Response>
  UnaryReactor* Unary(CallKind kind, grpc::CallbackServerContext* context,
                      const grpc::ByteBuffer* in, grpc::ByteBuffer* out,
                      Status (*handle)(const CallContext&, const Request&, Response&)) {
    return StartUnary(kind, context, [=](const CallContext& call) {
      return WithSerialization<Request, Response>(call.backend.quotas(),
                                                  std::bind_front(handle, call))(*in, *out);
    });
  }

  template <typename Request, typename Response>
  StreamReactor* Stream(CallKind kind, grpc::CallbackServerContext* context,
                        const grpc::ByteBuffer* in,
                        StatusOr<Producer<Response>> (*open)(const CallContext&, const Request&)) {
    return StartStream(kind, context, [=](const CallContext& call) -> StatusOr<BytesProducer> {
      Request request;
      QuotaReservation memory(call.backend.quotas().decode_bytes);
      SB_RETURN_IF_ERROR(ParseMessage(*in, call.backend.quotas(), memory, request));
      SB_ASSIGN_OR_RETURN(Producer<Response> produce, open(call, request));
      return [produce = std::move(produce)](grpc::ByteBuffer& out) -> StatusOr<bool> {
        Response response;
        SB_ASSIGN_OR_RETURN(const bool produced, produce(response));
        if (produced) SB_RETURN_IF_ERROR(SerializeMessage(response, out));
        return produced;
      };
    });
  }

  template <typename Request, typename Response>
  BidiReactor* Bidi(CallKind kind, grpc::CallbackServerContext* context,
                    Responder<Request, Response> (*open)(const CallContext&)) {
    return StartBidi(kind, context, [=](const CallContext& call) {
      return WithSerialization<Request, Response>(call.backend.quotas(), open(call));
    });
  }

  // Ends the two-way streams that wait for a request, which could otherwise last for ever. The
  // others end after their response, as the backend is stopping.
  void EndIdleStreams() { EndStreamsIdleSince(Instant::max(), backend_.availability()); }

 private:
  using Instant = std::chrono::steady_clock::time_point;
  class StreamCall;
  class BidiCall;
  using BytesProducer = Producer<grpc::ByteBuffer>;
  using BytesResponder = Responder<grpc::ByteBuffer, grpc::ByteBuffer>;
  template <typename Result>
  using Opener = std::function<Result(const CallContext&)>;

  template <typename Request, typename Response>
  static BytesResponder WithSerialization(RequestQuotas& quotas,
                                          Responder<Request, Response> respond) {
    return
        [&quotas, respond = std::move(respond)](const grpc::ByteBuffer& in, grpc::ByteBuffer& out) {
          QuotaReservation memory(quotas.decode_bytes);
          Request request;
          SB_RETURN_IF_ERROR(ParseMessage(in, quotas, memory, request));
          Response response;
          SB_RETURN_IF_ERROR(respond(request, response));
          return SerializeMessage(response, out);
        };
  }

  UnaryReactor* StartUnary(CallKind kind, grpc::CallbackServerContext* context, Opener<Status> run);
  StreamReactor* StartStream(CallKind kind, grpc::CallbackServerContext* context,
                             Opener<StatusOr<BytesProducer>> open);
  BidiReactor* StartBidi(CallKind kind, grpc::CallbackServerContext* context,
                         const Opener<BytesResponder>& open);
  // The call's place among those that may be open.
  StatusOr<std::shared_ptr<QuotaReservation>> Admit(CallKind kind,
                                                    const grpc::CallbackServerContext& context);
  void EndStreamsIdleSince(Instant since, const Status& why);
  // A client that does not take a response in time has its call cancelled.
  void SetSending(grpc::CallbackServerContext* context, bool is_sending);
  void EnforceTimeouts();
  StatusOr<CallContext> ContextOf(const grpc::CallbackServerContext* context);

  Backend& backend_;
  std::mutex mutex_;
  // Each with the time since when.
  std::map<BidiCall*, Instant> idle_streams_;
  std::map<grpc::CallbackServerContext*, Instant> sending_;
  std::jthread watcher_;
};

}  // namespace silverback::server
