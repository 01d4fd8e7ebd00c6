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

// A program with a folder of its own, so that its CPU and memory can be read on their own. DIR in
// an argument stands for that folder.
class Process {
 public:
  explicit Process(std::vector<std::string> command) {
    std::vector<char*> arguments(command.size() + 1);
    for (size_t i = 0; i < command.size(); ++i)
      arguments[i] =
          (command[i] == "DIR" ? command[i] = folder_.path() + "/data" : command[i]).data();
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, log_.c_str(), O_WRONLY | O_CREAT,
                                     0600);
    const int error =
        posix_spawn(&pid_, arguments[0], &actions, nullptr, arguments.data(), environ);
    posix_spawn_file_actions_destroy(&actions);
    if (error != 0) throw std::runtime_error("cannot start " + command[0]);
  }

  ~Process() {
    ::kill(pid_, SIGKILL);
    ::waitpid(pid_, nullptr, 0);
  }

  // What follows `words` in its log, up to a comma or the end of the line.
  std::string AwaitLogged(std::string_view words) const {
    for (int attempt = 0; attempt < 6000; ++attempt) {
      std::ifstream lines(log_);
      for (std::string line; std::getline(lines, line);) {
        const size_t at = line.find(words);
        if (at != std::string::npos)
          return line.substr(0, line.find(',', at)).substr(at + words.size());
      }
      std::this_thread::sleep_for(std::chrono::milliseconds(10));
    }
    throw std::runtime_error("a program did not start");
  }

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
  const std::string log_ = folder_.path() + "/log";
  pid_t pid_ = 0;
};

// The built program, serving on its defaults but for `flags`.
class ServerProcess : public Process {
 public:
  explicit ServerProcess(std::vector<std::string> flags = {})
      : Process(Command(std::move(flags))), address_(AwaitLogged("gRPC on ")) {}

  const std::string& address() const { return address_; }
  std::string http_address() const { return AwaitLogged("HTTP on "); }
  client::Client Connect() const { return client::Client({.server = address()}); }

 private:
  static std::vector<std::string> Command(std::vector<std::string> flags) {
    flags.insert(flags.begin(), {SILVERBACK_PROGRAM, "serve", "--data-dir", "DIR", "--http-listen",
                                 "127.0.0.1:0", "--grpc-listen", "127.0.0.1:0"});
    return flags;
  }

  const std::string address_;
};

}  // namespace silverback::bench
