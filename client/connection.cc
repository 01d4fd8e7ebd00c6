#include "silverback/client/connection.h"

#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>

#include <algorithm>
#include <random>
#include <thread>

namespace silverback::client {
namespace {

std::shared_ptr<grpc::Channel> OpenChannel(const Options& options) {
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(-1);
  // gRPC reconnects on a schedule of its own, which by default is slower than our retries.
  const auto at_least_100ms = [](std::chrono::milliseconds pause) {
    return static_cast<int>(std::clamp<int64_t>(pause.count(), 100, 120'000));
  };
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, at_least_100ms(options.first_pause));
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, at_least_100ms(options.longest_pause));
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  // A proxy in the environment is meant for the web, and would get even loopback traffic.
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  const auto& tls = options.tls;
  return grpc::CreateCustomChannel(
      options.server,
      tls ? grpc::SslCredentials({tls->authority, tls->key, tls->certificate})
          : grpc::InsecureChannelCredentials(),
      arguments);
}

}  // namespace

Connection::Connection(Options options)
    : options_(std::move(options)),
      channel_(OpenChannel(options_)),
      stub_(v1::TimeSeriesService::NewStub(channel_)) {}

Status Connection::Retry(absl::FunctionRef<Status()> attempt,
                         absl::FunctionRef<bool()> may_repeat) const {
  using Clock = std::chrono::steady_clock;
  thread_local std::minstd_rand random(std::random_device{}());
  Clock::time_point give_up = Clock::time_point::max();
  for (auto pause = options_.first_pause;; pause = std::min(2 * pause, options_.longest_pause)) {
    Status status = attempt();
    give_up = std::min(give_up, Clock::now() + options_.retry_for);
    if (!absl::IsUnavailable(status) || !may_repeat() || Clock::now() >= give_up) return status;
    const auto jittered = std::chrono::duration_cast<Clock::duration>(
        pause * std::uniform_real_distribution(0.5, 1.0)(random));
    const Clock::duration wait = std::min(jittered, give_up - Clock::now());
    // Waiting on the channel also lets it make progress with reconnecting.
    if (channel_->GetState(/*try_to_connect=*/true) == GRPC_CHANNEL_READY) {
      std::this_thread::sleep_for(wait);
    } else {
      channel_->WaitForConnected(std::chrono::system_clock::now() + wait);
    }
  }
}

void Connection::Authorize(grpc::ClientContext& context) const {
  // gRPC aborts the process on a character that a header may not contain, so such characters are
  // replaced. No valid token has one.
  std::string token = options_.token;
  std::ranges::replace_if(
      token, [](char c) { return c < '!' || c > '~'; }, '?');
  if (!token.empty()) context.AddMetadata("authorization", "Bearer " + token);
}

Status Connection::FromGrpc(const grpc::Status& status) const {
  if (status.ok()) return OkStatus();
  const auto code = static_cast<StatusCode>(status.error_code());
  const std::string& message = status.error_message();
  if (code == StatusCode::kUnavailable && channel_->GetState(false) != GRPC_CHANNEL_READY) {
    // gRPC's messages nest, with the cause last.
    const size_t colon = message.rfind(": ");
    return Error(code,
                 "no server answers at {} ({}); start one with `silverback serve`, or check that "
                 "both sides agree on TLS",
                 options_.server, colon == std::string::npos ? message : message.substr(colon + 2));
  }
  return {code, message};
}

void AddSummary(const v1::WriteSummary& more, v1::WriteSummary& total) {
  total.set_accepted_samples(total.accepted_samples() + more.accepted_samples());
  total.set_refused_samples(total.refused_samples() + more.refused_samples());
  total.set_received_histograms(total.received_histograms() + more.received_histograms());
  for (const v1::Refusal& refusal : more.refusals()) {
    auto& known = *total.mutable_refusals();
    const auto same = std::ranges::find(known, refusal.reason(), &v1::Refusal::reason);
    if (same == known.end()) {
      *known.Add() = refusal;
    } else {
      same->set_sample_count(same->sample_count() + refusal.sample_count());
    }
  }
}

Status CheckHistogramsReceived(int64_t sent, const v1::WriteSummary& summary) {
  if (summary.received_histograms() == sent) return OkStatus();
  return Error(StatusCode::kUnimplemented,
               "the server ignored {} native histograms, as it is too old to store them", sent);
}

StreamDriver::~StreamDriver() {
  queue_.Shutdown();
  void* ignored_tag = nullptr;
  bool ignored_ok = false;
  while (queue_.Next(&ignored_tag, &ignored_ok)) {
  }
}

bool StreamDriver::Await() {
  void* ignored_tag = nullptr;
  bool ok = false;
  const auto deadline = std::chrono::system_clock::now() + connection_.options().timeout;
  if (queue_.AsyncNext(&ignored_tag, &ok, deadline) == grpc::CompletionQueue::GOT_EVENT) return ok;
  timed_out_ = true;
  context_.TryCancel();
  queue_.Next(&ignored_tag, &ok);
  return false;
}

Status StreamDriver::TimedOut() const {
  return Error(StatusCode::kDeadlineExceeded, "{} did not answer within {} ms",
               connection_.options().server, connection_.options().timeout.count());
}

}  // namespace silverback::client
