#include "silverback/server/cluster/link.h"

#include <algorithm>

#include "silverback/base/logging.h"
#include "silverback/server/cluster/broker_url.h"
#include "silverback/server/cluster/wire.h"

namespace silverback::server::cluster {

Link::Link(std::vector<std::string> urls, BrokerAccess access)
    : urls_(std::move(urls)),
      access_(std::move(access)),
      failures_(urls_.size()),
      keeper_([this](const std::stop_token& stop) { Keep(stop); }) {}

StatusOr<std::shared_ptr<Broker>> Link::broker() const {
  const std::lock_guard lock(mutex_);
  if (broker_ && !broker_->is_closed()) return broker_;
  std::string text = "no NATS broker is connected";
  bool is_refused = true;
  for (size_t i = 0; i < urls_.size(); ++i) {
    is_refused &= !failures_[i].ok() && !absl::IsUnavailable(failures_[i]);
    if (!failures_[i].ok())
      text += fmt::format("; {}: {}", ShownUrl(urls_[i]), MessageOf(failures_[i]));
  }
  return Status(is_refused ? StatusCode::kPermissionDenied : StatusCode::kUnavailable,
                Printable(text));
}

void Link::MoveOn() {
  const std::lock_guard lock(mutex_);
  if (broker_ && urls_.size() > 1 && Ticker::now() - connected_at_ > kDoubt / 4) broker_->Close();
}

void Link::Close() {
  keeper_ = {};
  const std::lock_guard lock(mutex_);
  if (broker_) broker_->Close();
}

void Link::Keep(const std::stop_token& stop) {
  // Nodes start at different brokers, so that few lose theirs at once.
  for (size_t next = RandomId() % urls_.size(); !stop.stop_requested();
       next = (next + 1) % urls_.size()) {
    const StatusOr<std::shared_ptr<Broker>> broker = Broker::Connect(urls_[next], access_);
    NoteFailure(next, broker.status());
    if (broker.ok()) {
      Log(Severity::kInfo, "connected to the broker {}", ShownUrl(urls_[next]));
      {
        const std::lock_guard lock(mutex_);
        broker_ = *broker;
        connected_at_ = Ticker::now();
      }
      while (!(*broker)->is_closed()) {
        if (!Pause(stop, Wait(100))) return;
      }
      Log(Severity::kWarning, "lost the broker {}", ShownUrl(urls_[next]));
    } else {
      Pause(stop, Wait(200));
    }
  }
}

void Link::NoteFailure(size_t url, const Status& failure) {
  const std::lock_guard lock(mutex_);
  if (!failure.ok() && failure != failures_[url])
    Log(Severity::kWarning, "cannot connect to the broker {}: {}", ShownUrl(urls_[url]),
        MessageOf(failure));
  failures_[url] = failure;
}

}  // namespace silverback::server::cluster
