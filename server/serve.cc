#include "silverback/server/serve.h"

#include <google/protobuf/stubs/logging.h>
#include <grpc/support/log.h>
#include <spdlog/sinks/stdout_color_sinks.h>
#include <spdlog/spdlog.h>
#include <sys/resource.h>

#include <csignal>
#include <cstdlib>

#include "silverback/server/server.h"
#include "silverback/server/version.h"

namespace silverback::server {
namespace {

void SetUpLogging(const std::string& level) {
  spdlog::set_default_logger(spdlog::stderr_color_mt("silverback"));
  spdlog::set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %^%l%$ %v", spdlog::pattern_time_type::utc);
  spdlog::set_level(spdlog::level::from_str(level));
  // What these libraries report also comes back to us as an error, or is a client's mistake.
  gpr_set_log_function([](gpr_log_func_args* entry) { spdlog::debug("gRPC: {}", entry->message); });
  google::protobuf::SetLogHandler(
      [](google::protobuf::LogLevel, const char*, int, const std::string& message) {
        spdlog::debug("Protobuf: {}", message);
      });
}

// Every connection takes a descriptor, and the usual soft limit is only 1,024.
void RaiseDescriptorLimit() {
  rlimit limit{};
  if (::getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  ::setrlimit(RLIMIT_NOFILE, &limit);
}

}  // namespace

int Serve(const Settings& settings) {
  // Threads inherit the mask, so these signals reach only the sigwait below.
  sigset_t stop_signals;
  sigemptyset(&stop_signals);
  sigaddset(&stop_signals, SIGTERM);
  sigaddset(&stop_signals, SIGINT);
  pthread_sigmask(SIG_BLOCK, &stop_signals, nullptr);
  // A closed pipe or a limit on file size should fail one call, not end the process.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  RaiseDescriptorLimit();
  SetUpLogging(settings.log_level);

  spdlog::info("Silverback {} is starting", Version());
  const StatusOr<std::unique_ptr<Server>> server = Server::Start(settings);
  if (!server.ok()) {
    spdlog::critical("cannot start: {}", MessageOf(server.status()));
    return EXIT_FAILURE;
  }
  spdlog::info("ready: HTTP on {}, gRPC on {}", (*server)->http_address(),
               (*server)->grpc_address());

  int signal = 0;
  sigwait(&stop_signals, &signal);
  // A second signal ends the process at once, which loses nothing.
  pthread_sigmask(SIG_UNBLOCK, &stop_signals, nullptr);
  spdlog::info("stopping: finishing the requests in progress");
  if (const Status stopped = (*server)->Stop(); !stopped.ok()) {
    spdlog::error("stopped without a checkpoint, so the next start replays the log: {}",
                  MessageOf(stopped));
    return EXIT_FAILURE;
  }
  spdlog::info("stopped");
  return EXIT_SUCCESS;
}

}  // namespace silverback::server
