#pragma once

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <fstream>
#include <thread>

#include "silverback/client/client.h"
#include "tests/support/temp_folder.h"

namespace silverback::bench {

inline void Require(const Status& status) {
  if (!status.ok()) throw std::runtime_error(status.ToString());
}
template <typename T>
T Require(StatusOr<T> result) {
  Require(result.status());
  return *std::move(result);
}

inline double SecondsSince(std::chrono::steady_clock::time_point began) {
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count();
}

// The built program, serving on its defaults, so that its CPU and memory can be read on their own.
class ServerProcess {
 public:
  ServerProcess() {
    const std::string data = folder_.path() + "/data";
    const std::string log = folder_.path() + "/log";
    const char* arguments[] = {SILVERBACK_PROGRAM, "serve",         "--data-dir",
                               data.c_str(),       "--http-listen", "127.0.0.1:0",
                               "--grpc-listen",    "127.0.0.1:0",   nullptr};
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, log.c_str(), O_WRONLY | O_CREAT,
                                     0600);
    const int error =
        posix_spawn(&pid_, arguments[0], &actions, nullptr, const_cast<char**>(arguments), environ);
    posix_spawn_file_actions_destroy(&actions);
    if (error != 0) throw std::runtime_error("cannot start " SILVERBACK_PROGRAM);
    for (int attempt = 0; attempt < 1000 && address_.empty(); ++attempt) {
      std::this_thread::sleep_for(std::chrono::milliseconds(10));
      std::ifstream lines(log);
      for (std::string line; std::getline(lines, line);) {
        if (const size_t at = line.find("gRPC on "); at != std::string::npos) {
          address_ = line.substr(at + 8);
        }
      }
    }
  }

  ~ServerProcess() {
    ::kill(pid_, SIGKILL);
    ::waitpid(pid_, nullptr, 0);
  }

  const std::string& address() const { return address_; }
  client::Client Connect() const { return client::Client({.server = address_}); }

  // User and system time of all its threads.
  double CpuSeconds() const {
    clockid_t clock{};
    timespec time{};
    clock_getcpuclockid(pid_, &clock);
    clock_gettime(clock, &time);
    return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) * 1e-9;
  }

 private:
  test::TempFolder folder_;
  pid_t pid_ = 0;
  std::string address_;
};

}  // namespace silverback::bench
