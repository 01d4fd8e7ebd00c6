#include "silverback/server/cluster/broker_connector.h"

#include <algorithm>

#include "silverback/base/logging.h"
#include "silverback/server/cluster/broker_url.h"
#include "silverback/server/cluster/wire.h"

namespace silverback::server::cluster {

BrokerConnector::BrokerConnector(std::vector<std::string> urls, BrokerOptions options)
    : urls_(std::move(urls)),
      options_(std::move(options)),
      failures_(urls_.size()),
      thread_([this](const std::stop_token& stop) { Run(stop); }) {}

StatusOr<std::shared_ptr<Broker>> BrokerConnector::broker() const {
  const MutexLock lock(mutex_);
  if (broker_ && !broker_->is_closed()) return broker_;
  std::string text = "no NATS broker is connected";
  bool is_refused = true;
  for (size_t i = 0; i < urls_.size(); ++i) {
    is_refused &= !failures_[i].ok() && !absl::IsUnavailable(failures_[i]);
    if (!failures_[i].ok())
      text += fmt::format("; {}: {}", RedactedUrl(urls_[i]), MessageOf(failures_[i]));
  }
  return Status(is_refused ? StatusCode::kPermissionDenied : StatusCode::kUnavailable,
                Printable(text));
}

void BrokerConnector::FailOver() {
  const MutexLock lock(mutex_);
  if (broker_ && urls_.size() > 1 && SteadyClock::now() - connected_at_ > kResetGracePeriod / 4)
    broker_->Close();
}

void BrokerConnector::Close() {
  thread_ = {};
  const MutexLock lock(mutex_);
  if (broker_) broker_->Close();
}

void BrokerConnector::Run(const std::stop_token& stop) {
  // Each node starts at a random broker, so that losing one broker disconnects only some nodes.
  for (size_t next = RandomId() % urls_.size(); !stop.stop_requested();
       next = (next + 1) % urls_.size()) {
    const StatusOr<std::shared_ptr<Broker>> broker = Broker::Connect(urls_[next], options_);
    RecordFailure(next, broker.status());
    if (broker.ok()) {
      Log(Severity::kInfo, "connected to the broker {}", RedactedUrl(urls_[next]));
      {
        const MutexLock lock(mutex_);
        broker_ = *broker;
        connected_at_ = SteadyClock::now();
      }
      while (!(*broker)->is_closed()) {
        if (!Pause(stop, Milliseconds(100))) return;
      }
      Log(Severity::kWarning, "lost the broker {}", RedactedUrl(urls_[next]));
    } else {
      Pause(stop, Milliseconds(200));
    }
  }
}

void BrokerConnector::RecordFailure(size_t url, const Status& failure) {
  const MutexLock lock(mutex_);
  if (!failure.ok() && failure != failures_[url])
    Log(Severity::kWarning, "cannot connect to the broker {}: {}", RedactedUrl(urls_[url]),
        MessageOf(failure));
  failures_[url] = failure;
}

}  // namespace silverback::server::cluster
