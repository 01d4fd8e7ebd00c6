#include "silverback/server/serve.h"

#include <google/protobuf/stubs/logging.h>
#include <grpc/support/log.h>
#include <sys/resource.h>

#include <csignal>
#include <cstdlib>

#include "silverback/base/logging.h"
#include "silverback/server/server.h"
#include "silverback/server/version.h"

namespace silverback::server {
namespace {

void CaptureLibraryLogs() {
  // These lines matter only for debugging: each problem also comes back to us as an error, or is a
  // client's mistake.
  gpr_set_log_function(
      [](gpr_log_func_args* entry) { Log(Severity::kDebug, "gRPC: {}", entry->message); });
  google::protobuf::SetLogHandler(
      [](google::protobuf::LogLevel, const char*, int, const std::string& message) {
        Log(Severity::kDebug, "Protobuf: {}", message);
      });
}

// Every connection takes a descriptor, and the usual soft limit is only 1,024.
void RaiseDescriptorLimit() {
  rlimit limit{};
  if (::getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  ::setrlimit(RLIMIT_NOFILE, &limit);
}

// Returns Cancelled if SIGTERM or SIGINT has arrived, and leaves the signal pending.
Status CheckStopSignal() {
  sigset_t pending;
  sigpending(&pending);
  const bool is_pending = sigismember(&pending, SIGTERM) == 1 || sigismember(&pending, SIGINT) == 1;
  return is_pending ? absl::CancelledError("the server was told to stop") : OkStatus();
}

// Returns false if a stop signal comes before the server is ready.
bool AwaitReady(Server& server, const sigset_t& signals) {
  constexpr timespec kPause{0, 50'000'000};
  constexpr int kPausesBetweenReports = 200;
  for (int pauses = 1;; ++pauses) {
    const Status ready = server.CheckReady();
    if (ready.ok()) return true;
    if (pauses % kPausesBetweenReports == 0) Log(Severity::kInfo, "{}", MessageOf(ready));
    const int signal = sigtimedwait(&signals, nullptr, &kPause);
    if (signal == SIGHUP) server.Reload();
    if (signal == SIGTERM || signal == SIGINT) return false;
  }
}

}  // namespace

int Serve(const Settings& settings) {
  // Threads inherit the mask, so these signals reach only the sigwait below.
  sigset_t stop_signals;
  sigemptyset(&stop_signals);
  sigaddset(&stop_signals, SIGTERM);
  sigaddset(&stop_signals, SIGINT);
  sigset_t signals = stop_signals;
  sigaddset(&signals, SIGHUP);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  // A closed pipe or a limit on file size should fail one call, not end the process.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  RaiseDescriptorLimit();
  SetUpLogging(settings.log_level);
  CaptureLibraryLogs();

  Log(Severity::kInfo, "Silverback {} is starting", Version());
  const StatusOr<std::unique_ptr<Server>> server = Server::Start(settings, CheckStopSignal);
  if (absl::IsCancelled(server.status())) {
    Log(Severity::kInfo, "stopped before it had joined the cluster");
    return EXIT_SUCCESS;
  }
  if (!server.ok()) {
    Log(Severity::kCritical, "cannot start: {}", MessageOf(server.status()));
    return EXIT_FAILURE;
  }
  if (AwaitReady(**server, signals)) {
    Log(Severity::kInfo, "ready: HTTP on {}, gRPC on {}", (*server)->http_address(),
        (*server)->grpc_address());
    for (int signal = 0; sigwait(&signals, &signal) == 0 && signal == SIGHUP;) (*server)->Reload();
  }
  // A second signal ends the process at once, which loses nothing.
  pthread_sigmask(SIG_UNBLOCK, &stop_signals, nullptr);
  Log(Severity::kInfo, "stopping: finishing the requests in progress");
  if (const Status stopped = (*server)->Stop(); !stopped.ok()) {
    Log(Severity::kError, "stopped without a checkpoint, so the next start replays the log: {}",
        MessageOf(stopped));
    return EXIT_FAILURE;
  }
  Log(Severity::kInfo, "stopped");
  return EXIT_SUCCESS;
}

}  // namespace silverback::server
