#include "silverback/server/grpc/reactors.h"

#include "silverback/base/executor.h"
#include "silverback/base/logging.h"
#include "silverback/base/periodic.h"
#include "silverback/server/http/compression.h"
#include "silverback/server/ingest/message_guard.h"

namespace silverback::server {
namespace {

using Serializer = grpc::SerializationTraits<google::protobuf::Message>;

std::string_view AuthorizationOf(const grpc::CallbackServerContext& context) {
  const auto found = context.client_metadata().find("authorization");
  return found == context.client_metadata().end()
             ? ""
             : std::string_view(found->second.data(), found->second.size());
}

grpc::Status ToGrpc(const Status& status) {
  // The message travels in a header, whose size clients limit.
  constexpr size_t kMaxMessageBytes = 2000;
  if (!status.ok()) Log(Severity::kDebug, "gRPC call failed: {}", status.ToString());
  // gRPC reports a message that is too large as RESOURCE_EXHAUSTED, and an OTLP exporter would
  // retry after OUT_OF_RANGE.
  const StatusCode code =
      absl::IsOutOfRange(status) ? StatusCode::kResourceExhausted : status.code();
  return {static_cast<grpc::StatusCode>(code),
          std::string(MessageOf(status).substr(0, kMaxMessageBytes))};
}

// gRPC does not tell a handler how a message is compressed, so its first bytes must. Read as
// Protobuf, each of these starts is malformed or has a field that no request has. Returns null if
// the message is not compressed.
StatusOr<Decompressor> DecompressorOf(const grpc::ByteBuffer& bytes) {
  constexpr size_t kMagicBytes = 4;
  std::vector<grpc::Slice> slices;
  std::string start;
  if (!bytes.Dump(&slices).ok()) return Decompressor{};
  for (const grpc::Slice& slice : slices) {
    start += AsText({slice.begin(), slice.size()}).substr(0, kMagicBytes - start.size());
    if (start.size() == kMagicBytes) break;
  }
  if (start.starts_with('\x1f') || start.starts_with('\x78')) return &formats::Gunzipped;
  if (start == "\x28\xb5\x2f\xfd") return &formats::Unzstded;
  const bool is_lz4 = start == "\x04\x22\x4d\x18";
  if (!is_lz4 && !start.starts_with("\xff\x06")) return Decompressor{};
  return Error(StatusCode::kUnimplemented,
               "the request is compressed with {}; send gzip, deflate or zstd",
               is_lz4 ? "LZ4" : "Snappy");
}

Status Inflate(grpc::ByteBuffer& bytes, Decompressor decompressor, DecodeMemory& memory) {
  grpc::Slice compressed;
  if (!bytes.DumpToSingleSlice(&compressed).ok()) return Invalid("the request cannot be read");
  Bytes buffer;
  SB_ASSIGN_OR_RETURN(const ByteView plain,
                      DecompressStream(
                          AsText({compressed.begin(), compressed.size()}), decompressor,
                          [&](size_t size) { return memory.ReserveForBody(size); }, buffer));
  const grpc::Slice slice(plain.data(), plain.size());
  bytes = grpc::ByteBuffer(&slice, 1);
  return OkStatus();
}

}  // namespace

Status ParseMessage(grpc::ByteBuffer bytes, const RequestQuotas& quotas, DecodeMemory& memory,
                    google::protobuf::Message& message) {
  SB_ASSIGN_OR_RETURN(const Decompressor decompressor, DecompressorOf(bytes));
  if (decompressor != nullptr) SB_RETURN_IF_ERROR(Inflate(bytes, decompressor, memory));
  SB_RETURN_IF_ERROR(memory.ReserveForBody(bytes.Length()));
  const size_t max_parts = MaxPartsWithin(quotas.max_decompressed_bytes);
  if (grpc::Slice whole; bytes.Length() / 2 > max_parts && bytes.DumpToSingleSlice(&whole).ok()) {
    SB_RETURN_IF_ERROR(
        CheckPartCount({whole.begin(), whole.size()}, *message.GetDescriptor(), max_parts));
  }
  if (Serializer::Deserialize(&bytes, &message).ok()) return OkStatus();
  return Invalid("the request is not a {}: its bytes are malformed, or a string is not UTF-8",
                 message.GetTypeName());
}

Status SerializeMessage(const google::protobuf::Message& message, grpc::ByteBuffer& bytes) {
  bytes.Clear();
  bool owned = false;
  const grpc::Status status = Serializer::Serialize(message, &bytes, &owned);
  if (status.ok()) return OkStatus();
  return Error(StatusCode::kInternal, "cannot encode the response: {}", status.error_message());
}

class Reactors::UnaryCall final : public UnaryReactor {
 public:
  UnaryCall(Reactors& owner, CallKind kind, grpc::CallbackServerContext* context,
            Opener<Status> run)
      : owner_(owner), context_(context) {
    StatusOr<std::shared_ptr<QuotaReservation>> slot = owner.AcquireSlot(kind, *context);
    if (!slot.ok()) {
      Finish(ToGrpc(slot.status()));
      return;
    }
    owner.env_.executors[kind.workload].Post([this, run = std::move(run), slot = *std::move(slot)] {
      const StatusOr<Interrupt> interrupt = owner_.CheckRunnable(context_);
      const Status status = interrupt.ok()
                                ? run({.interrupt = *interrupt, .reply_memory = &reply_memory_})
                                : interrupt.status();
      slot->Clear();
      // A client that does not take the response must not keep its memory for ever.
      if (reply_memory_) owner_.SetSending(context_, true);
      Finish(ToGrpc(status));
    });
  }

  void OnDone() override {
    if (reply_memory_) owner_.SetSending(context_, false);
    delete this;
  }

 private:
  Reactors& owner_;
  grpc::CallbackServerContext* const context_;
  ReplyMemory reply_memory_;
};

class Reactors::StreamCall final : public StreamReactor {
 public:
  StreamCall(Reactors& owner, CallKind kind, grpc::CallbackServerContext* context,
             Opener<StatusOr<BytesProducer>> open)
      : owner_(owner),
        executor_(owner.env_.executors[kind.workload]),
        context_(context),
        slot_(owner.AcquireSlot(kind, *context)) {
    if (!slot_.ok()) {
      Finish(ToGrpc(slot_.status()));
      return;
    }
    executor_.Post([this, open = std::move(open)] {
      const StatusOr<Interrupt> interrupt = owner_.CheckRunnable(context_);
      if (!interrupt.ok()) return Finish(ToGrpc(interrupt.status()));
      StatusOr<BytesProducer> produce =
          open({.interrupt = *interrupt, .reply_memory = &reply_memory_});
      if (!produce.ok()) return Finish(ToGrpc(produce.status()));
      produce_ = *std::move(produce);
      Step();
    });
  }

  void OnWriteDone(bool ok) override {
    owner_.SetSending(context_, false);
    if (!ok) return Finish(grpc::Status::CANCELLED);
    executor_.Post([this] { Step(); });
  }

  void OnDone() override { delete this; }

 private:
  void Step() {
    const StatusOr<bool> produced = produce_(response_);
    if (!produced.value_or(false)) return Finish(ToGrpc(produced.status()));
    owner_.SetSending(context_, true);
    StartWrite(&response_);
  }

  Reactors& owner_;
  Executor& executor_;
  grpc::CallbackServerContext* const context_;
  const StatusOr<std::shared_ptr<QuotaReservation>> slot_;
  ReplyMemory reply_memory_;
  BytesProducer produce_;
  grpc::ByteBuffer response_;
};

class Reactors::BidiCall final : public BidiReactor {
 public:
  BidiCall(Reactors& owner, CallKind kind, grpc::CallbackServerContext* context,
           const Opener<BytesResponder>& open)
      : owner_(owner),
        executor_(owner.env_.executors[kind.workload]),
        context_(context),
        role_(kind.role),
        slot_(owner.AcquireSlot(kind, *context)) {
    const StatusOr<Interrupt> interrupt =
        slot_.ok() ? owner.CheckRunnable(context) : slot_.status();
    if (interrupt.ok()) {
      respond_ = open({*interrupt});
      AwaitRequest();
    } else {
      Finish(ToGrpc(interrupt.status()));
    }
  }

  void OnReadDone(bool ok) override {
    // Whoever takes the call out of the idle set decides what becomes of it.
    if (const MutexLock lock(owner_.mutex_); owner_.idle_streams_.erase(this) == 0) return;
    if (!ok) return Finish(grpc::Status::OK);
    executor_.Post([this] {
      const Status status = respond_(request_, response_);
      request_.Clear();
      if (!status.ok()) return Finish(ToGrpc(status));
      owner_.SetSending(context_, true);
      StartWrite(&response_);
    });
  }

  void OnWriteDone(bool ok) override {
    owner_.SetSending(context_, false);
    if (!ok) return Finish(grpc::Status::CANCELLED);
    AwaitRequest();
  }

  void OnDone() override { delete this; }

 private:
  void AwaitRequest() {
    // A stream may outlive its token.
    Status status = owner_.env_.access.Check(AuthorizationOf(*context_), role_);
    {
      const MutexLock lock(owner_.mutex_);
      status.Update(owner_.env_.lifecycle.CheckServing());
      if (status.ok()) {
        owner_.idle_streams_[this] = std::chrono::steady_clock::now();
        // The read starts under the lock, so that it comes before any Finish. That cannot deadlock,
        // because gRPC never runs a reaction inline.
        StartRead(&request_);
        return;
      }
    }
    Finish(ToGrpc(status));
  }

  Reactors& owner_;
  Executor& executor_;
  grpc::CallbackServerContext* const context_;
  const Role role_;
  const StatusOr<std::shared_ptr<QuotaReservation>> slot_;
  BytesResponder respond_;
  grpc::ByteBuffer request_;
  grpc::ByteBuffer response_;
};

StatusOr<Interrupt> Reactors::CheckRunnable(const grpc::CallbackServerContext* context) const {
  SB_RETURN_IF_ERROR(env_.lifecycle.CheckStarted());
  // gRPC cancels a call when its deadline passes, and tells the client which it was.
  const auto interrupt = [context] {
    return context->IsCancelled() ? absl::CancelledError("the call was cancelled") : OkStatus();
  };
  SB_RETURN_IF_ERROR(interrupt());
  return Interrupt(interrupt);
}

Reactors::Reactors(const FrontEndEnv& env, QueryService& queries)
    : env_(env),
      queries_(queries),
      watcher_(RunPeriodically(std::chrono::milliseconds(250), [this] { EnforceTimeouts(); })) {}

StatusOr<std::shared_ptr<QuotaReservation>> Reactors::AcquireSlot(
    CallKind kind, const grpc::CallbackServerContext& context) {
  if (context.client_metadata().contains("origin"))
    return Error(StatusCode::kPermissionDenied, "a web page may not use the gRPC port");
  SB_RETURN_IF_ERROR(env_.access.Check(AuthorizationOf(context), kind.role));
  if (kind.workload == Workload::kQuery) {
    SB_ASSIGN_OR_RETURN(QuotaReservation slot, queries_.AcquireSlot());
    return std::make_shared<QuotaReservation>(std::move(slot));
  }
  auto slot = std::make_shared<QuotaReservation>(env_.quotas.grpc_calls);
  if (slot->GrowTo(1)) return slot;
  return Error(StatusCode::kUnavailable,
               "there are as many open calls as --max-connections allows");
}

Reactors::UnaryReactor* Reactors::StartUnary(CallKind kind, grpc::CallbackServerContext* context,
                                             Opener<Status> run) {
  return new UnaryCall(*this, kind, context, std::move(run));
}

Reactors::StreamReactor* Reactors::StartStream(CallKind kind, grpc::CallbackServerContext* context,
                                               Opener<StatusOr<BytesProducer>> open) {
  return new StreamCall(*this, kind, context, std::move(open));
}

Reactors::BidiReactor* Reactors::StartBidi(CallKind kind, grpc::CallbackServerContext* context,
                                           const Opener<BytesResponder>& open) {
  return new BidiCall(*this, kind, context, open);
}

void Reactors::EndStreamsIdleSince(Instant since, const Status& why) {
  std::vector<BidiCall*> idle;
  {
    const MutexLock lock(mutex_);
    for (const auto& [call, began] : idle_streams_) {
      if (began <= since) idle.push_back(call);
    }
    for (BidiCall* call : idle) idle_streams_.erase(call);
  }
  for (BidiCall* call : idle) call->Finish(ToGrpc(why));
}

void Reactors::SetSending(grpc::CallbackServerContext* context, bool is_sending) {
  const MutexLock lock(mutex_);
  sending_.erase(context);
  if (is_sending) sending_[context] = std::chrono::steady_clock::now();
}

void Reactors::EnforceTimeouts() {
  const ClientLimits& limits = env_.quotas.limits;
  const Instant now = std::chrono::steady_clock::now();
  EndStreamsIdleSince(
      now - limits.idle_timeout,
      absl::UnavailableError("the stream was silent for --idle-timeout; open another"));
  const MutexLock lock(mutex_);
  for (const auto& [context, began] : sending_) {
    if (now - began > limits.transfer_timeout) context->TryCancel();
  }
}

}  // namespace silverback::server
