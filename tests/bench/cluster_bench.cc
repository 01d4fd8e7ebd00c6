// Compares one server with a cluster of three nodes, two replicas and three brokers on one machine.
#include <arpa/inet.h>
#include <benchmark/benchmark.h>
#include <snappy.h>
#include <sys/socket.h>

#include <deque>

#include "silverback/storage/series/series_key.h"
#include "tests/bench/fleet.h"
#include "tests/bench/remote_write.h"

namespace silverback::bench {
namespace {

class Socket {
 public:
  Socket() : fd_(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {}
  ~Socket() { ::close(fd_); }

  static std::string FreeAddress() {
    const Socket probe;
    sockaddr_in address = Loopback(0);
    socklen_t size = sizeof address;
    auto* const any = reinterpret_cast<sockaddr*>(&address);
    Check(::bind(probe.fd_, any, size) == 0 && ::getsockname(probe.fd_, any, &size) == 0);
    return fmt::format("127.0.0.1:{}", ntohs(address.sin_port));
  }

  void Connect(const std::string& to) const {
    const sockaddr_in address = Loopback(std::stoi(to.substr(to.find(':') + 1)));
    Check(::connect(fd_, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0);
  }

  void RemoteWrite(const std::string& body) const {
    const std::string request = fmt::format(
        "POST /api/v1/write HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n{}",
        body.size(), body);
    std::string answer(1024, 0);
    Check(::write(fd_, request.data(), request.size()) == std::ssize(request) &&
          ::read(fd_, answer.data(), answer.size()) > 0 && answer.starts_with("HTTP/1.1 204"));
  }

 private:
  static sockaddr_in Loopback(int port) {
    return {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
  }
  static void Check(bool ok) {
    if (!ok) throw std::runtime_error("a socket or a write failed");
  }

  const int fd_;
};

struct Deployment {
  explicit Deployment(bool is_cluster) {
    if (!is_cluster) {
      servers.emplace_back();
      return;
    }
    const std::string routes[] = {"nats://" + Socket::FreeAddress(),
                                  "nats://" + Socket::FreeAddress(),
                                  "nats://" + Socket::FreeAddress()};
    std::string urls;
    for (const std::string& route : routes) {
      const Process& broker = brokers.emplace_back(std::vector<std::string>{
          "/usr/sbin/nats-server", "--jetstream", "--store_dir", "DIR", "--addr", "127.0.0.1",
          "--port", "-1", "--name", fmt::format("broker-{}", brokers.size()), "--cluster_name",
          "bench", "--cluster", route, "--routes",
          fmt::format("{},{},{}", routes[0], routes[1], routes[2])});
      urls += (urls.empty() ? "nats://" : ",") + broker.AwaitLogged("client connections on ");
    }
    for (const char* id : {"a", "b", "c"})
      servers.emplace_back(std::vector<std::string>{"--cluster", urls, "--node-id", id});
    for (const ServerProcess& server : servers) {
      for (const client::Client client = server.Connect();
           !Require(client.GetClusterStatus()).settled();)
        std::this_thread::sleep_for(std::chrono::milliseconds(100));
    }
  }

  template <typename Processes>
  static double CpuOf(const Processes& processes) {
    double seconds = 0;
    for (const Process& process : processes) seconds += process.CpuSeconds();
    return seconds;
  }

  std::deque<Process> brokers;
  std::deque<ServerProcess> servers;
};

constexpr size_t kClusterSeries = 100'000;
constexpr int64_t kClusterScrapes = 120;

// Sends as Prometheus does: 2,000 samples a request, each with its labels, in parallel requests.
void SendRemoteWrites(const Deployment& to) {
  constexpr size_t kSenders = 3;
  constexpr size_t kPerRequest = 2000;
  std::vector<std::string> keys(kClusterSeries);
  for (size_t i = 0; i < keys.size(); ++i) {
    const client::Series series = Fleet::SeriesAt(i);
    std::vector<storage::Label> labels = {{storage::kNameLabel, series.name}};
    for (const auto& [name, value] : series.labels) labels.push_back({name, value});
    keys[i] = storage::MakeKey(labels);
  }
  const int64_t start = std::time(nullptr) * int64_t{1000} - kClusterScrapes * kScrapeMs;
  const auto send = [&](size_t sender) {
    const Socket socket;
    socket.Connect(to.servers[sender % to.servers.size()].http_address());
    std::minstd_rand random(sender + 1);
    for (int64_t scrape = 0; scrape < kClusterScrapes; ++scrape) {
      for (size_t first = sender * kPerRequest; first < keys.size();
           first += kSenders * kPerRequest) {
        Bytes message;
        for (size_t i = first; i < first + kPerRequest; ++i) {
          const auto value =
              static_cast<double>(i % 2 == 0 ? i : i + scrape * 500 + random() % 500);
          AppendRemoteWriteSeries(keys[i], {start + scrape * kScrapeMs, value}, message);
        }
        std::string body;
        snappy::Compress(reinterpret_cast<const char*>(message.data()), message.size(), &body);
        socket.RemoteWrite(body);
      }
    }
  };
  std::vector<std::jthread> senders(kSenders);
  for (size_t sender = 0; sender < kSenders; ++sender) senders[sender] = std::jthread(send, sender);
}

void SendStream(const Deployment& to) {
  Fleet(to.servers[0].Connect(), kClusterSeries, kClusterScrapes).Scrape(kClusterScrapes);
}

// A write is acknowledged before every replica has it, so the measurement runs until all do.
void ClusterIngest(benchmark::State& state, void (*send)(const Deployment&)) {
  constexpr double kSamples = kClusterSeries * kClusterScrapes;
  const auto measure = [&](bool is_cluster) {
    const Deployment deployment(is_cluster);
    const std::pair before(Deployment::CpuOf(deployment.servers),
                           Deployment::CpuOf(deployment.brokers));
    const auto began = std::chrono::steady_clock::now();
    send(deployment);
    for (double stored = 0; stored < (is_cluster ? 2 : 1) * kSamples;) {
      stored = 0;
      for (const ServerProcess& server : deployment.servers)
        stored += static_cast<double>(Require(server.Connect().GetStats()).sample_count());
    }
    state.counters[is_cluster ? "cluster_samples_per_second" : "single_samples_per_second"] =
        kSamples / SecondsSince(began);
    return std::pair((Deployment::CpuOf(deployment.servers) - before.first) * 1e9 / kSamples,
                     (Deployment::CpuOf(deployment.brokers) - before.second) * 1e9 / kSamples);
  };
  while (state.KeepRunning()) {
    const double single = measure(/*is_cluster=*/false).first;
    const auto [nodes, brokers] = measure(/*is_cluster=*/true);
    state.counters["single_cpu_ns"] = single;
    state.counters["nodes_cpu_ns"] = nodes;
    state.counters["brokers_cpu_ns"] = brokers;
    state.counters["cpu_ratio"] = (nodes + brokers) / single;
  }
}
BENCHMARK_CAPTURE(ClusterIngest, remote_write, SendRemoteWrites)
    ->Iterations(1)
    ->Unit(benchmark::kSecond);
BENCHMARK_CAPTURE(ClusterIngest, grpc_stream, SendStream)->Iterations(1)->Unit(benchmark::kSecond);

// Measures the median time to read one series' last two hours, and to sum the rates of a hundred
// series.
void ClusterRead(benchmark::State& state) {
  constexpr size_t kSeries = 10'000;
  const auto median = [](size_t count, const auto& measure) {
    std::vector<double> times(count);
    std::ranges::generate(times, measure);
    std::ranges::sort(times);
    return times[count / 2];
  };
  while (state.KeepRunning()) {
    for (const std::string kind : {"single", "cluster"}) {
      const Deployment deployment(kind == "cluster");
      const client::Client client = deployment.servers[0].Connect();
      Fleet fleet(client, kSeries, kTwoHours);
      fleet.Scrape(kTwoHours);
      std::minstd_rand random(2);
      state.counters[kind + "_series_us"] =
          median(500, [&] { return TimeRead(client, fleet, random() % kSeries, kTwoHours); });
      v1::EvaluateRequest request;
      request.set_expression(R"(sum by (instance) (rate(node_subsystem_metric_7_total[5m])))");
      request.mutable_range()->set_start_ms(fleet.TimeOf(0));
      request.mutable_range()->set_end_ms(fleet.TimeOf(kTwoHours));
      state.counters[kind + "_sum_us"] = median(100, [&] {
        const auto asked = std::chrono::steady_clock::now();
        if (Require(client.Evaluate(request)).time_series_size() != 10)
          throw std::runtime_error("a sum missed hosts");
        return SecondsSince(asked) * 1e6;
      });
    }
  }
}
BENCHMARK(ClusterRead)->Iterations(1)->Unit(benchmark::kSecond);

}  // namespace
}  // namespace silverback::bench
