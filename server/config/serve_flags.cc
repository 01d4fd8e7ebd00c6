#include "silverback/server/config/serve_flags.h"

#include <absl/strings/ascii.h>
#include <arpa/inet.h>
#include <fmt/format.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "silverback/base/duration.h"
#include "silverback/formats/io/whole_file.h"
#include "silverback/server/cluster/broker_url.h"
#include "silverback/server/config/listen_address.h"
#include "silverback/storage/data_folder.h"

namespace silverback::server {
namespace {

std::string CheckAddress(const std::string& text) {
  return std::string(MessageOf(ListenAddress::Parse(text).status()));
}

template <typename T>
T OrUsageError(const std::string& flag, StatusOr<T> result) {
  if (!result.ok()) throw CLI::ValidationError(flag, std::string(MessageOf(result.status())));
  return *std::move(result);
}

void AddDurationFlag(CLI::App& command, const std::string& flag, const std::string& help,
                     int64_t default_ms, int64_t min_ms, const std::function<void(int64_t)>& set) {
  const auto parse = [=](const std::string& text) {
    const std::optional<int64_t> ms = ParseDuration(text);
    if (!ms || *ms < min_ms)
      throw CLI::ValidationError(flag, text + " is not a duration such as 90m");
    set(*ms);
  };
  command.add_option_function<std::string>(flag, parse, help)
      ->type_name("DURATION")
      ->default_str(FormatDuration(default_ms));
}

void AddCodecFlags(CLI::App& command, codecs::CodecChoice& codec, std::string& model_file) {
  const auto choose = [&](const std::string& name) {
    codec = OrUsageError("--codec", codecs::CodecChoice::Named(name));
  };
  const std::string help = fmt::format("The codec of newly sealed values: {}",
                                       fmt::join(codecs::CodecChoice::Names(), ", "));
  command.add_option_function<std::string>("--codec", choose, help)
      ->type_name("NAME")
      ->default_str("auto");
  command.add_option("--ammmo-model", model_file, "A model from `silverback train`")
      ->type_name("FILE");
}

void AddStorageFlags(CLI::App& command, ServeFlags& flags) {
  storage::Options& options = flags.settings.storage;
  command.add_option("--data-dir", options.data_dir, "The data folder; made if it is missing")
      ->type_name("DIR")
      ->check([](const std::string& path) { return path.empty() ? "the path is empty" : ""; })
      ->capture_default_str();
  AddCodecFlags(command, options.codec, flags.ammmo_model_file);
  command
      .add_option_function<std::string>(
          "--sync",
          [&](const std::string& mode) {
            options.sync =
                mode == "always" ? storage::SyncMode::kAlways : storage::SyncMode::kInterval;
          },
          "Sync the log every second, or before each write is acknowledged")
      ->type_name("MODE")
      ->check(CLI::IsMember({"interval", "always"}))
      ->default_str("interval");
  command
      .add_option_function<uint32_t>(
          "--shards", [&](uint32_t count) { options.shard_count = count; },
          "The shard count of a new data folder, or of a new cluster (8); it cannot be changed "
          "later")
      ->type_name("N")
      ->check(CLI::Range(1U, storage::kMaxShardCount).description(""))
      ->default_str(std::to_string(storage::DefaultShardCount()));
  AddDurationFlag(command, "--max-future", "Refuse samples further ahead of the clock than this",
                  options.max_future_ms, /*min_ms=*/0,
                  [&](int64_t ms) { options.max_future_ms = ms; });
}

void AddQueryFlags(CLI::App& command, QuerySettings& settings) {
  query::Limits& limits = settings.limits;
  AddDurationFlag(command, "--query-timeout", "The longest that a PromQL query may run",
                  limits.timeout.count(), /*min_ms=*/1,
                  [&](int64_t ms) { limits.timeout = std::chrono::milliseconds(ms); });
  command.add_option("--query-max-samples", limits.samples, "The most that one may read")
      ->type_name("N")
      ->check(CLI::PositiveNumber.description(""))
      ->capture_default_str();
  command.add_option("--query-max-memory", limits.memory_bytes, "The most that one may hold")
      ->transform(CLI::AsSizeValue(/*kb_is_1000=*/true).description(""))
      ->check(CLI::PositiveNumber.description(""))
      ->type_name("SIZE")
      ->default_str("1GiB");
  AddDurationFlag(command, "--query-lookback", "How long a sample stays a series' current value",
                  settings.lookback_ms, /*min_ms=*/1,
                  [&](int64_t ms) { settings.lookback_ms = ms; });
}

void AddLimitFlags(CLI::App& command, Settings& settings) {
  const auto check_size = [](const std::string& bytes) {
    return std::stod(bytes) < 128 << 20 ? "it must be at least 128MiB" : "";
  };
  command
      .add_option("--memory-limit", settings.storage.memory.limit,
                  "By default three quarters of the machine's or the container's")
      ->transform(CLI::AsSizeValue(/*kb_is_1000=*/true).description(""))
      ->check(check_size)
      ->type_name("SIZE");
  const auto add_count = [&](const char* flag, uint64_t& count, const char* help) {
    command.add_option(flag, count, help)
        ->type_name("N")
        ->check(CLI::PositiveNumber.description(""))
        ->default_str(count == UINT64_MAX ? "" : std::to_string(count));
  };
  ClientLimits& clients = settings.clients;
  add_count("--max-series", settings.storage.max_series,
            "Refuse new series past this many live ones");
  add_count("--max-series-per-metric", settings.storage.max_series_per_metric,
            "Likewise, for the live series of one name");
  command
      .add_option("--max-exemplars", settings.max_exemplars,
                  "Keep this many of the latest exemplars; 0 for none")
      ->type_name("N")
      ->check(CLI::NonNegativeNumber.description(""))
      ->capture_default_str();
  add_count("--max-queries", clients.queries, "The most that run or wait at once");
  add_count("--max-connections", clients.connections,
            "Of HTTP, of Graphite, and open gRPC calls, each");
  AddDurationFlag(command, "--idle-timeout",
                  "How long a connection or a write stream may be silent",
                  clients.idle_timeout.count(), /*min_ms=*/100, [&](int64_t ms) {
                    clients.idle_timeout = std::min<std::chrono::milliseconds>(
                        std::chrono::milliseconds(ms), std::chrono::days(20));
                  });
  AddDurationFlag(command, "--transfer-timeout",
                  "How long a client may take to send a request, or to take an answer",
                  clients.transfer_timeout.count(), /*min_ms=*/100, [&](int64_t ms) {
                    clients.transfer_timeout = std::min<std::chrono::milliseconds>(
                        std::chrono::milliseconds(ms), std::chrono::days(20));
                  });
}

// An unset variable in a script must not turn a guard off.
void AddFileFlag(CLI::App& command, const char* flag, std::string& path, const char* help) {
  command.add_option(flag, path, help)->type_name("FILE")->check([](const std::string& given) {
    return given.empty() ? "the path is empty" : "";
  });
}

void AddAccessFlags(CLI::App& command, AccessSettings& access) {
  AddFileFlag(command, "--token-file", access.token_file,
              "Lines of `read,write TOKEN`; requests then need one");
  AddFileFlag(command, "--tls-cert", access.certificate_file,
              "Serve gRPC and HTTP over TLS, with this PEM chain");
  AddFileFlag(command, "--tls-key", access.key_file, "Its private key");
  AddFileFlag(command, "--tls-client-ca", access.client_authority_file,
              "Clients need a certificate that this signed");
  command.add_flag("--allow-anonymous", access.allows_anonymous,
                   "Listen beyond loopback though there are no tokens");
  command
      .add_option("--allow-host", access.hosts,
                  "A DNS name of this server, if there are no tokens; repeatable")
      ->type_name("NAME")
      ->allow_extra_args(false);
}

void AddPrometheusFlags(CLI::App& command, PrometheusSettings& prometheus) {
  AddFileFlag(command, "--prometheus-config", prometheus.config_file,
              "A prometheus.yml: scrape its targets, evaluate its rules and send its alerts");
  command
      .add_option("--dns-server", prometheus.dns_server,
                  "The server that DNS discovery asks; by default those of /etc/resolv.conf")
      ->type_name("IP:PORT")
      ->check([](const std::string& text) {
        const std::string host = ListenAddress::Parse(text).value_or(ListenAddress()).host;
        in6_addr bytes{};
        return inet_pton(host.find(':') == std::string::npos ? AF_INET : AF_INET6, host.c_str(),
                         &bytes) == 1
                   ? ""
                   : "it must be IP:PORT, such as 127.0.0.1:53 or [::1]:53";
      });
  command
      .add_option("--external-url", prometheus.external_url,
                  "Where people reach this server, for the links in alerts")
      ->type_name("URL")
      ->check([](const std::string& url) {
        return url.starts_with("http://") || url.starts_with("https://")
                   ? ""
                   : "it must start with http:// or https://";
      });
}

void AddClusterFlags(CLI::App& command, ClusterSettings& cluster) {
  // These names become parts of NATS subjects.
  const auto check_name = [](const std::string& name) {
    const auto is_plain = [](char c) { return absl::ascii_isalnum(c) || c == '-' || c == '_'; };
    return !name.empty() && name.size() <= 64 && std::ranges::all_of(name, is_plain)
               ? ""
               : "it must be 1 to 64 letters, digits, hyphens and underscores";
  };
  const auto add_brokers = [&](const std::vector<std::string>& lists) {
    // The lists are parsed as one, because an entry may take its scheme from the entry before it.
    cluster.brokers =
        OrUsageError("--cluster", cluster::ParseBrokerUrls(fmt::to_string(fmt::join(lists, ","))));
  };
  command
      .add_option_function<std::vector<std::string>>(
          "--cluster", add_brokers, "Be a node of the cluster on these NATS brokers")
      ->type_name("nats://HOST:PORT,...")
      ->allow_extra_args(false);
  command.add_option("--node-id", cluster.node_id, "This node's name in the cluster")
      ->type_name("NAME")
      ->check(check_name);
  command.add_option("--replicas", cluster.replicas, "How many nodes keep each shard")
      ->type_name("N")
      ->check(CLI::Range(1, 9).description(""))
      ->capture_default_str();
  AddDurationFlag(command, "--lease", "How long this node may be silent and keep its shards",
                  cluster.lease.count(), /*min_ms=*/3000,
                  [&](int64_t ms) { cluster.lease = std::chrono::milliseconds(ms); });
  command
      .add_option("--advertise", cluster.advertised, "Where other nodes reach this one's gRPC port")
      ->type_name("HOST:PORT")
      ->check(CheckAddress);
  command.add_option("--cluster-name", cluster.name, "Sets clusters apart that share brokers")
      ->type_name("NAME")
      ->check(check_name)
      ->capture_default_str();
  AddFileFlag(command, "--cluster-ca", cluster.authority_file,
              "Trust what this signed, in brokers and nodes; by default what the system trusts");
  AddFileFlag(command, "--cluster-token-file", cluster.token_file,
              "An admin token, to show to other nodes");
}

}  // namespace

void AddServeFlags(CLI::App& command, ServeFlags& flags) {
  Settings& settings = flags.settings;
  command.footer(
      "Each flag can also be a variable, as SILVERBACK_DATA_DIR, or a key of the settings file, as "
      "data_dir.");
  command.add_option("--http-listen", settings.http_listen, "Where to serve HTTP")
      ->type_name("HOST:PORT")
      ->check(CheckAddress)
      ->capture_default_str();
  command.add_option("--grpc-listen", settings.grpc_listen, "Where to serve gRPC")
      ->type_name("HOST:PORT")
      ->check(CheckAddress)
      ->capture_default_str();
  command
      .add_option("--graphite-listen", settings.graphite_listen,
                  "Where to take Graphite's lines, such as 127.0.0.1:2003")
      ->type_name("HOST:PORT")
      ->check(CheckAddress);
  command.add_option("--config", settings.config_file, "The settings file: flags and policies")
      ->type_name("FILE");
  command.add_flag("--self-monitor", settings.self_monitor,
                   "Store the server's own metrics every 5 seconds");
  AddPrometheusFlags(command, settings.prometheus);
  AddStorageFlags(command, flags);
  AddQueryFlags(command, settings.query);
  AddLimitFlags(command, settings);
  AddAccessFlags(command, settings.access);
  AddClusterFlags(command, settings.cluster);
  command.add_option("--log-level", settings.log_level, "The least that is logged")
      ->type_name("LEVEL")
      ->check(CLI::IsMember({"debug", "info", "warning", "error"}))
      ->capture_default_str();
}

Settings CombineFlags(const ServeFlags& flags) {
  Settings settings = flags.settings;
  const AccessSettings& access = settings.access;
  if (!access.certificate_file.empty()) {
    if (access.key_file.empty()) throw CLI::RequiresError("--tls-cert", "--tls-key");
  } else if (!access.key_file.empty()) {
    throw CLI::RequiresError("--tls-key", "--tls-cert");
  } else if (!access.client_authority_file.empty()) {
    throw CLI::RequiresError("--tls-client-ca", "--tls-cert");
  }
  const ClusterSettings& cluster = settings.cluster;
  if (cluster.enabled() && cluster.node_id.empty())
    throw CLI::RequiresError("--cluster", "--node-id");
  if (!cluster.enabled() && !cluster.node_id.empty())
    throw CLI::RequiresError("--node-id", "--cluster");
  if (cluster.enabled() && !access.token_file.empty() && cluster.token_file.empty())
    throw CLI::RequiresError("--token-file in a cluster", "--cluster-token-file");
  if (const std::string& path = flags.ammmo_model_file; !path.empty()) {
    if (settings.storage.codec.name() != "ammmo-ml")
      throw CLI::ValidationError("--ammmo-model needs --codec ammmo-ml");
    const Bytes model = OrUsageError("--ammmo-model", formats::ReadWholeFile(path));
    settings.storage.codec = OrUsageError(path, codecs::CodecChoice::WithAmmmoModel(model));
  }
  return settings;
}

}  // namespace silverback::server
