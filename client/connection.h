// The gRPC side of the client library. Not part of its API.
#pragma once

#include <absl/functional/function_ref.h>
#include <grpcpp/client_context.h>
#include <grpcpp/completion_queue.h>

#include <memory>

#include "silverback/base/status.h"
#include "silverback/client/options.h"
#include "silverback/v1/service.grpc.pb.h"

namespace silverback::client {

// A write is cut into requests of about this size, and into smaller ones if the server refuses
// those: its own limit follows its memory.
inline constexpr size_t kMaxWriteBytes = size_t{8} << 20;

// Adds the outcome of one request to that of the whole write.
void AddSummary(const v1::WriteSummary& more, v1::WriteSummary& total);

// Fails if the server has ignored the histograms of a request, as one of release 1 does.
Status CheckHistogramsReceived(int64_t sent, const v1::WriteSummary& summary);

// A channel to one server, with its retry policy. Thread-safe.
class Connection {
 public:
  using Stub = v1::TimeSeriesService::Stub;

  explicit Connection(Options options);

  Stub& stub() const { return *stub_; }
  const Options& options() const { return options_; }

  // Repeats `attempt`, with pauses, while it gives Unavailable and `may_repeat` allows.
  Status Retry(
      absl::FunctionRef<Status()> attempt,
      absl::FunctionRef<bool()> may_repeat = [] { return true; }) const;

  void Authorize(grpc::ClientContext& context) const;
  Status FromGrpc(const grpc::Status& status) const;

 private:
  const Options options_;
  const std::shared_ptr<grpc::Channel> channel_;
  const std::unique_ptr<Stub> stub_;
};

// Drives one streaming call from one thread, with a timeout on each step, which gRPC's blocking API
// does not offer.
class StreamDriver {
 public:
  explicit StreamDriver(const Connection& connection) : connection_(connection) {
    connection.Authorize(context_);
  }
  ~StreamDriver();

  grpc::ClientContext& context() { return context_; }
  grpc::CompletionQueue& queue() { return queue_; }
  void* tag() { return this; }

  // Waits for the step that was started with tag(). Returns false if the stream has ended or timed
  // out.
  bool Await();

  // Returns the call's status. Call it once, after the last step.
  template <typename Stream>
  Status Finish(Stream& stream) {
    grpc::Status status;
    stream.Finish(&status, tag());
    Await();
    return timed_out_ ? TimedOut() : connection_.FromGrpc(status);
  }

 private:
  Status TimedOut() const;

  const Connection& connection_;
  grpc::ClientContext context_;
  grpc::CompletionQueue queue_;
  bool timed_out_ = false;
};

}  // namespace silverback::client
