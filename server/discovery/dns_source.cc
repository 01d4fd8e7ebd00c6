// `dns_sd_configs`. c-ares tries the search domains, and asks again over TCP if an answer is
// truncated.
#include <ares.h>
#include <arpa/nameser.h>
#include <poll.h>

#include <array>

#include "silverback/server/discovery/dns_answer.h"
#include "silverback/server/discovery/target_source.h"

namespace silverback::server {
namespace {

class DnsTargetSource final : public TargetSource {
 public:
  DnsTargetSource(HttpClient& loop, DnsDiscoveryConfig config)
      : TargetSource(loop, config.refresh_interval_ms), config_(std::move(config)) {
    for (const std::string& name : config_.names) questions_.push_back({this, name});
  }

 private:
  struct Question {
    DnsTargetSource* source;
    std::string name;
  };

  // Each refresh has a new channel, and so follows changes of /etc/resolv.conf.
  int OpenChannel() {
    static const int kStarted = ares_library_init(ARES_LIB_INIT_ALL);
    if (kStarted != ARES_SUCCESS) return kStarted;
    ares_options options{};
    options.timeout = 2000;
    options.tries = 2;
    ares_channel channel = nullptr;
    const int code = ares_init_options(&channel, &options, ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES);
    channel_.reset(channel);
    if (code != ARES_SUCCESS || config_.server.empty()) return code;
    return ares_set_servers_ports_csv(channel, config_.server.c_str());
  }

  void Refresh() override {
    // In the order of DnsRecordType.
    constexpr std::array<int, 5> kTypes = {ns_t_srv, ns_t_a, ns_t_aaaa, ns_t_mx, ns_t_ns};
    const int opened = OpenChannel();
    open_questions_ = questions_.size();
    for (Question& question : questions_) {
      if (opened != ARES_SUCCESS) {
        OnAnswer(&question, opened, 0, nullptr, 0);
        continue;
      }
      ares_search(channel_.get(), question.name.c_str(), ns_c_in,
                  kTypes[static_cast<size_t>(config_.type)], OnAnswer, &question);
    }
    Poll();
  }

  // The loop cannot watch other sockets than its own, so these are polled while a question is open.
  void Poll() {
    constexpr int64_t kPollIntervalMs = 10;
    if (open_questions_ == 0) {
      channel_.reset();
      return FinishRefresh();
    }
    std::array<ares_socket_t, ARES_GETSOCK_MAXNUM> sockets{};
    const auto wanted =
        static_cast<unsigned>(ares_getsock(channel_.get(), sockets.data(), ARES_GETSOCK_MAXNUM));
    bool was_ready = false;
    for (size_t i = 0; i < sockets.size(); ++i) {
      const bool reads = (wanted >> i & 1) != 0;
      const bool writes = (wanted >> (i + ARES_GETSOCK_MAXNUM) & 1) != 0;
      pollfd socket{sockets[i], static_cast<short>(writes ? POLLIN | POLLOUT : POLLIN), 0};
      if ((!reads && !writes) || ::poll(&socket, 1, 0) <= 0) continue;
      was_ready = true;
      ares_process_fd(channel_.get(),
                      (socket.revents & ~POLLOUT) != 0 ? socket.fd : ARES_SOCKET_BAD,
                      (socket.revents & POLLOUT) != 0 ? socket.fd : ARES_SOCKET_BAD);
    }
    // This call handles the timeouts.
    ares_process_fd(channel_.get(), ARES_SOCKET_BAD, ARES_SOCKET_BAD);
    loop().Schedule(was_ready ? 0 : kPollIntervalMs, IfAlive([this] { Poll(); }));
  }

  static void OnAnswer(void* context, int code, int /*timeouts*/, unsigned char* message,
                       int size) {
    if (code == ARES_EDESTRUCTION) return;
    const auto& [source, name] = *static_cast<Question*>(context);
    --source->open_questions_;
    if (code == ARES_SUCCESS) {
      source->UpdatePart(
          name, ParseDnsAnswer(source->config_, name, {message, static_cast<size_t>(size)}));
    } else if (code == ARES_ENOTFOUND || code == ARES_ENODATA) {
      source->UpdatePart(name, std::vector<TargetGroup>());
    } else {
      source->UpdatePart(name, Invalid("{}: {}", name, ares_strerror(code)));
    }
  }

  const DnsDiscoveryConfig config_;
  std::vector<Question> questions_;
  size_t open_questions_ = 0;
  std::unique_ptr<ares_channeldata, decltype(&ares_destroy)> channel_{nullptr, ares_destroy};
};

}  // namespace

std::shared_ptr<TargetSource> MakeTargetSource(HttpClient& loop, const DnsDiscoveryConfig& config) {
  return std::make_shared<DnsTargetSource>(loop, config);
}

}  // namespace silverback::server
