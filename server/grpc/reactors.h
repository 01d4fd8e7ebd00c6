// Drives handlers with gRPC's callback API. The work runs on the backend's pools, one step at a
// time. Messages cross as bytes, because gRPC's own parsing gives a malformed request no message,
// and on a stream takes it for a clean end.
#pragma once

#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/server_context.h>
#include <grpcpp/support/byte_buffer.h>
#include <grpcpp/support/server_callback.h>

#include <functional>
#include <mutex>
#include <set>

#include "silverback/server/grpc/call.h"

namespace silverback::server {

Status ParseMessage(grpc::ByteBuffer bytes, google::protobuf::Message& message);
Status SerializeMessage(const google::protobuf::Message& message, grpc::ByteBuffer& bytes);

// Makes the reactors of calls. Each deletes itself when its call is done. Thread-safe.
class Reactors {
 public:
  using UnaryReactor = grpc::ServerUnaryReactor;
  using StreamReactor = grpc::ServerWriteReactor<grpc::ByteBuffer>;
  using ExchangeReactor = grpc::ServerBidiReactor<grpc::ByteBuffer, grpc::ByteBuffer>;

  explicit Reactors(Backend& backend) : backend_(backend) {}

  template <typename Request, typename Response>
  UnaryReactor* Unary(Lane lane, grpc::CallbackServerContext* context, const grpc::ByteBuffer* in,
                      grpc::ByteBuffer* out,
                      Status (*handle)(const CallContext&, const Request&, Response&)) {
    return StartUnary(lane, context, [=](const CallContext& call) {
      return OverBytes<Request, Response>(std::bind_front(handle, call))(*in, *out);
    });
  }

  template <typename Request, typename Response>
  StreamReactor* Stream(Lane lane, grpc::CallbackServerContext* context, const grpc::ByteBuffer* in,
                        StatusOr<Producer<Response>> (*open)(const CallContext&, const Request&)) {
    return StartStream(lane, context, [=](const CallContext& call) -> StatusOr<BytesProducer> {
      Request request;
      SB_RETURN_IF_ERROR(ParseMessage(*in, request));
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
  ExchangeReactor* Exchange(Lane lane, grpc::CallbackServerContext* context,
                            Responder<Request, Response> (*open)(const CallContext&)) {
    return StartExchange(lane, context, [=](const CallContext& call) {
      return OverBytes<Request, Response>(open(call));
    });
  }

  // Ends the two-way streams that wait for a request, which could otherwise last for ever. The
  // others end after their response, as the backend is stopping.
  void EndIdleExchanges();

 private:
  class StreamCall;
  class ExchangeCall;
  using BytesProducer = Producer<grpc::ByteBuffer>;
  using BytesResponder = Responder<grpc::ByteBuffer, grpc::ByteBuffer>;
  template <typename Result>
  using Opener = std::function<Result(const CallContext&)>;

  template <typename Request, typename Response>
  static BytesResponder OverBytes(Responder<Request, Response> respond) {
    // The request is kept, so that a stream reuses its columns.
    return [respond = std::move(respond), request = Request()](const grpc::ByteBuffer& in,
                                                               grpc::ByteBuffer& out) mutable {
      SB_RETURN_IF_ERROR(ParseMessage(in, request));
      Response response;
      SB_RETURN_IF_ERROR(respond(request, response));
      return SerializeMessage(response, out);
    };
  }

  UnaryReactor* StartUnary(Lane lane, grpc::CallbackServerContext* context, Opener<Status> run);
  StreamReactor* StartStream(Lane lane, grpc::CallbackServerContext* context,
                             Opener<StatusOr<BytesProducer>> open);
  ExchangeReactor* StartExchange(Lane lane, grpc::CallbackServerContext* context,
                                 const Opener<BytesResponder>& open);
  StatusOr<CallContext> ContextOf(const grpc::CallbackServerContext* context);

  Backend& backend_;
  std::mutex mutex_;
  std::set<ExchangeCall*> idle_exchanges_;
};

}  // namespace silverback::server
