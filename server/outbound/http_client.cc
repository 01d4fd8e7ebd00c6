#include "silverback/server/outbound/http_client.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <future>
#include <map>
#include <optional>
#include <thread>
#include <unordered_map>
#include <utility>

#include "silverback/base/clock.h"
#include "silverback/base/duration.h"
#include "silverback/base/mutex.h"
#include "silverback/server/outbound/curl_request.h"
#include "silverback/server/outbound/gzip_decoder.h"
#include "silverback/server/outbound/oauth2.h"

namespace silverback::server {
namespace {

class CurlHttpClient final : public HttpClient {
 public:
  CurlHttpClient() {
    // By default libcurl keeps only a few connections for each request in progress.
    curl_multi_setopt(multi_.get(), CURLMOPT_MAXCONNECTS, 1L << 20);
    thread_ = std::thread([this] { Run(); });
  }

  ~CurlHttpClient() override {
    {
      const MutexLock lock(mutex_);
      is_stopping_ = true;
      Wake();
    }
    thread_.join();
  }

  Id Start(Request request, Callbacks callbacks) override {
    auto transfer = std::make_unique<Transfer>();
    transfer->client = this;
    transfer->request = std::move(request);
    transfer->callbacks = std::move(callbacks);
    const MutexLock lock(mutex_);
    transfer->id = ++last_id_;
    starting_.push_back(std::move(transfer));
    Wake();
    return last_id_;
  }

  Id Schedule(int64_t delay_ms, std::function<void()> task) override {
    const int64_t due_ms = SystemClock().SteadyMs() + delay_ms;
    const MutexLock lock(mutex_);
    due_ms_[++last_id_] = due_ms;
    tasks_[{due_ms, last_id_}] = std::move(task);
    Wake();
    return last_id_;
  }

  void Cancel(Id id) override {
    // What the task holds is destroyed after the lock is released.
    Tasks::node_type dropped;
    const MutexLock lock(mutex_);
    if (const auto due = due_ms_.extract(id)) {
      dropped = tasks_.extract({due.mapped(), id});
    } else {
      cancelled_.push_back(id);
      Wake();
    }
  }

 private:
  using Tasks = std::map<std::pair<int64_t, Id>, std::function<void()>>;

  struct Transfer {
    Status TimedOut() const {
      return Error(StatusCode::kDeadlineExceeded, "the request timed out after {}",
                   FormatDuration(request.timeout_ms));
    }

    Status ReportHead() {
      if (std::exchange(has_head, true) || !callbacks.on_head) return OkStatus();
      return callbacks.on_head(curl->ReadHead());
    }

    Status Receive(std::string_view piece) {
      if (!has_head && request.accepts_gzip && curl->IsGzipped()) gzip.emplace();
      SB_RETURN_IF_ERROR(ReportHead());
      if (!callbacks.on_body || piece.empty()) return OkStatus();
      return gzip ? gzip->Decode(piece, callbacks.on_body) : callbacks.on_body(piece);
    }

    Status Outcome(CURLcode code) {
      SB_RETURN_IF_ERROR(refusal);
      if (code == CURLE_OK) return gzip ? gzip->Finish() : ReportHead();
      return absl::UnavailableError(curl->Explain(code));
    }

    CurlHttpClient* client = nullptr;
    Id id = 0;
    Request request;
    Callbacks callbacks;
    // With the client's `stalled_ms_` added, this is when the request times out.
    int64_t deadline_ms = 0;
    Id timer = 0;
    // How long its callbacks have taken in the round in which they last ran.
    uint64_t round = 0;
    int64_t busy_ms = 0;
    std::unique_ptr<CurlRequest> curl;  // Null until the request is sent.
    bool has_head = false;
    std::optional<GzipDecoder> gzip;
    Status refusal;  // Why Receive has stopped the transfer.
  };

  static size_t OnBody(char* data, size_t /*one*/, size_t size, void* context) {
    Transfer& transfer = *static_cast<Transfer*>(context);
    if (transfer.refusal.ok()) transfer.refusal = transfer.client->Deliver(transfer, {data, size});
    return transfer.refusal.ok() ? size : CURL_WRITEFUNC_ERROR;
  }

  // One read may inflate to many megabytes, or complete a huge message. The other requests wait
  // for that, so the time is added to their deadlines. Short waits are not, or else a busy client
  // would be slow to time anything out.
  Status Deliver(Transfer& transfer, std::string_view piece) {
    constexpr int64_t kShortestStallMs = 50;
    const int64_t began_ms = SystemClock().SteadyMs();
    if (began_ms > transfer.deadline_ms + stalled_ms_) return transfer.TimedOut();
    Status status = transfer.Receive(piece);
    if (std::exchange(transfer.round, round_) != round_) transfer.busy_ms = 0;
    const int64_t counted_ms = transfer.busy_ms < kShortestStallMs ? 0 : transfer.busy_ms;
    transfer.busy_ms += SystemClock().SteadyMs() - began_ms;
    if (transfer.busy_ms >= kShortestStallMs) {
      stalled_ms_ += transfer.busy_ms - counted_ms;
      transfer.deadline_ms -= transfer.busy_ms - counted_ms;
    }
    return status;
  }

  void AwaitDeadline(Transfer& transfer, int64_t delay_ms) {
    transfer.timer = Schedule(delay_ms, [this, &transfer] {
      transfer.timer = 0;
      const int64_t left_ms = transfer.deadline_ms + stalled_ms_ - SystemClock().SteadyMs();
      left_ms > 0 ? AwaitDeadline(transfer, left_ms) : Finish(transfer.id, transfer.TimedOut());
    });
  }

  void Wake() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    if (std::exchange(is_waiting_, false)) curl_multi_wakeup(multi_.get());
  }

  void Run() {
    while (TakeRequests()) {
      ++round_;
      RunDueTasks();
      int running = 0;
      curl_multi_perform(multi_.get(), &running);
      FinishDoneTransfers();
      curl_multi_poll(multi_.get(), nullptr, 0, BeginWait(), nullptr);
    }
    // A callback may start another request, which must end too.
    while (!transfers_.empty()) {
      Finish(transfers_.begin()->first, absl::CancelledError("the request was cancelled"));
      TakeRequests();
    }
  }

  // Takes over what Start and Cancel have queued. Returns false if the client is stopping.
  bool TakeRequests() {
    std::vector<std::unique_ptr<Transfer>> starting;
    std::vector<Id> cancelled;
    bool is_stopping = false;
    {
      const MutexLock lock(mutex_);
      is_waiting_ = false;
      starting.swap(starting_);
      is_stopping = is_stopping_;
      if (!is_stopping) cancelled.swap(cancelled_);
    }
    for (std::unique_ptr<Transfer>& transfer : starting) {
      const Id id = transfer->id;
      Transfer& held = *(transfers_[id] = std::move(transfer));
      if (is_stopping) continue;
      held.deadline_ms = SystemClock().SteadyMs() + held.request.timeout_ms - stalled_ms_;
      AwaitDeadline(held, held.request.timeout_ms);
      Authorize(held);
    }
    for (const Id id : cancelled) Finish(id, absl::CancelledError("the request was cancelled"));
    return !is_stopping;
  }

  // Tasks that these schedule wait for the next round, so that they cannot starve the transfers.
  void RunDueTasks() {
    const int64_t now_ms = SystemClock().SteadyMs();
    for (Id newest = 0;;) {
      Tasks::node_type task;
      {
        const MutexLock lock(mutex_);
        if (newest == 0) newest = last_id_;
        if (tasks_.empty()) return;
        const auto [due_ms, id] = tasks_.begin()->first;
        if (due_ms > now_ms || id > newest) return;
        due_ms_.erase(id);
        task = tasks_.extract(tasks_.begin());
      }
      task.mapped()();
    }
  }

  // Returns how many milliseconds the thread may wait for its sockets.
  int BeginWait() {
    const MutexLock lock(mutex_);
    if (is_stopping_ || !starting_.empty() || !cancelled_.empty()) return 0;
    is_waiting_ = true;
    if (tasks_.empty()) return static_cast<int>(kHourMs);
    return static_cast<int>(
        std::clamp<int64_t>(tasks_.begin()->first.first - SystemClock().SteadyMs(), 0, kHourMs));
  }

  void Authorize(Transfer& transfer) {
    const std::shared_ptr<const HttpClientConfig> config = transfer.request.config;
    if (!config || !config->oauth2) return Send(transfer);
    const Id id = transfer.id;
    const int64_t timeout_ms = transfer.request.timeout_ms;
    tokens_.Get(*config->oauth2, timeout_ms, [this, id](const StatusOr<std::string>& token) {
      const auto found = transfers_.find(id);
      if (found == transfers_.end()) return;
      if (!token.ok()) return Finish(id, token.status());
      found->second->request.headers.push_back("Authorization: " + *token);
      Send(*found->second);
    });
  }

  void Send(Transfer& transfer) {
    StatusOr<std::unique_ptr<CurlRequest>> created = CurlRequest::Create(transfer.request);
    if (!created.ok())
      return Finish(transfer.id, absl::UnavailableError(created.status().message()));
    CurlRequest& curl = *(transfer.curl = *std::move(created));
    curl.Set(CURLOPT_PRIVATE, &transfer);
    curl.Set(CURLOPT_WRITEDATA, &transfer);
    curl.Set(CURLOPT_WRITEFUNCTION, &OnBody);
    if (const CURLMcode code = curl_multi_add_handle(multi_.get(), curl.handle()))
      Finish(transfer.id, absl::UnavailableError(curl_multi_strerror(code)));
  }

  void FinishDoneTransfers() {
    int left = 0;
    while (const CURLMsg* const message = curl_multi_info_read(multi_.get(), &left)) {
      void* context = nullptr;
      curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &context);
      Transfer& transfer = *static_cast<Transfer*>(context);
      Finish(transfer.id, transfer.Outcome(message->data.result));
    }
  }

  void Finish(Id id, const Status& status) {
    const auto entry = transfers_.extract(id);
    if (!entry) return;
    Transfer& transfer = *entry.mapped();
    if (transfer.timer != 0) Cancel(transfer.timer);
    if (transfer.curl) curl_multi_remove_handle(multi_.get(), transfer.curl->handle());
    transfer.curl.reset();
    transfer.callbacks.on_done(status);
  }

  const std::unique_ptr<CURLM, decltype(&curl_multi_cleanup)> multi_{curl_multi_init(),
                                                                     curl_multi_cleanup};
  // Only the thread uses these four.
  std::unordered_map<Id, std::unique_ptr<Transfer>> transfers_;
  OAuth2Tokens tokens_{*this};
  uint64_t round_ = 0;
  int64_t stalled_ms_ = 0;

  Mutex mutex_;
  Id last_id_ ABSL_GUARDED_BY(mutex_) = 0;
  std::vector<std::unique_ptr<Transfer>> starting_ ABSL_GUARDED_BY(mutex_);
  std::vector<Id> cancelled_ ABSL_GUARDED_BY(mutex_);
  std::unordered_map<Id, int64_t> due_ms_ ABSL_GUARDED_BY(mutex_);
  Tasks tasks_ ABSL_GUARDED_BY(mutex_);
  bool is_waiting_ ABSL_GUARDED_BY(mutex_) = false;
  bool is_stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace

std::unique_ptr<HttpClient> HttpClient::Create() {
  [[maybe_unused]] static const CURLcode kStarted = curl_global_init(CURL_GLOBAL_DEFAULT);
  return std::make_unique<CurlHttpClient>();
}

HttpClient::Id StartFetch(HttpClient& client, HttpClient::Request request, size_t max_body_bytes,
                          std::function<void(StatusOr<FetchedResponse>)> on_done) {
  const auto response = std::make_shared<FetchedResponse>();
  HttpClient::Callbacks callbacks;
  callbacks.on_head = [response](const HttpClient::Head& head) {
    response->head = head;
    return OkStatus();
  };
  callbacks.on_body = [response, max_body_bytes](std::string_view piece) {
    if (response->body.size() + piece.size() > max_body_bytes)
      return Error(StatusCode::kResourceExhausted, "the answer is over {} bytes", max_body_bytes);
    response->body += piece;
    return OkStatus();
  };
  callbacks.on_done = [response, on_done = std::move(on_done)](const Status& status) {
    status.ok() ? on_done(std::move(*response)) : on_done(status);
  };
  return client.Start(std::move(request), std::move(callbacks));
}

StatusOr<FetchedResponse> Fetch(HttpClient& client, HttpClient::Request request,
                                size_t max_body_bytes, const std::stop_token& stop) {
  const auto promise = std::make_shared<std::promise<StatusOr<FetchedResponse>>>();
  std::future<StatusOr<FetchedResponse>> future = promise->get_future();
  const HttpClient::Id id = StartFetch(
      client, std::move(request), max_body_bytes,
      [promise](StatusOr<FetchedResponse> response) { promise->set_value(std::move(response)); });
  const std::stop_callback cancel(stop, [&] { client.Cancel(id); });
  return future.get();
}

std::string EscapeQueryComponent(std::string_view text) {
  std::string out;
  for (const char c : text) {
    if (absl::ascii_isalnum(c) || c == '-' || c == '_' || c == '.' || c == '~') {
      out += c;
    } else {
      out += c == ' ' ? "+" : fmt::format("%{:02X}", static_cast<uint8_t>(c));
    }
  }
  return out;
}

}  // namespace silverback::server
