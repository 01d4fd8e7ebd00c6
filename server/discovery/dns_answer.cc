#include "silverback/server/discovery/dns_answer.h"

#include <ares.h>
#include <arpa/inet.h>
#include <netdb.h>

#include <algorithm>
#include <array>

#include "silverback/server/config/listen_address.h"

namespace silverback::server {

StatusOr<std::vector<TargetGroup>> ParseDnsAnswer(const DnsDiscoveryConfig& config,
                                                  const std::string& name, ByteView message) {
  std::vector<TargetGroup> groups;
  const auto add = [&](const std::string& host, uint16_t port) -> LabelSet& {
    groups.push_back({{ListenAddress{host, port}.ToString()}, {{"__meta_dns_name", name}}});
    return groups.back().labels;
  };
  // The labels have the host's name with its last dot, as in Prometheus.
  const auto add_named = [&](const std::string& host, uint16_t port,
                             std::string_view label) -> LabelSet& {
    LabelSet& labels = add(host, port);
    labels.Set(label, host + '.');
    return labels;
  };
  const uint8_t* const data = message.data();
  const int size = static_cast<int>(message.size());
  int code = ARES_SUCCESS;
  hostent* host = nullptr;
  switch (config.type) {
    case DnsRecordType::kSrv: {
      ares_srv_reply* records = nullptr;
      code = ares_parse_srv_reply(data, size, &records);
      for (const ares_srv_reply* record = records; record != nullptr; record = record->next) {
        add_named(record->host, record->port, "__meta_dns_srv_record_target")
            .Set("__meta_dns_srv_record_port", std::to_string(record->port));
      }
      ares_free_data(records);
      break;
    }
    case DnsRecordType::kMx: {
      ares_mx_reply* records = nullptr;
      code = ares_parse_mx_reply(data, size, &records);
      for (const ares_mx_reply* record = records; record != nullptr; record = record->next)
        add_named(record->host, config.port, "__meta_dns_mx_record_target");
      ares_free_data(records);
      break;
    }
    case DnsRecordType::kNs:
      code = ares_parse_ns_reply(data, size, &host);
      for (size_t i = 0; host != nullptr && host->h_aliases[i] != nullptr; ++i)
        add_named(host->h_aliases[i], config.port, "__meta_dns_ns_record_target");
      break;
    case DnsRecordType::kA:
    case DnsRecordType::kAaaa:
      code = config.type == DnsRecordType::kA
                 ? ares_parse_a_reply(data, size, &host, nullptr, nullptr)
                 : ares_parse_aaaa_reply(data, size, &host, nullptr, nullptr);
      for (size_t i = 0; host != nullptr && host->h_addr_list[i] != nullptr; ++i) {
        std::array<char, INET6_ADDRSTRLEN> text{};
        ::inet_ntop(host->h_addrtype, host->h_addr_list[i], text.data(), text.size());
        add(text.data(), config.port);
      }
      break;
  }
  ares_free_hostent(host);
  if (code != ARES_SUCCESS && code != ARES_ENODATA)
    return Invalid("{}: {}", name, ares_strerror(code));
  // Servers rotate their records, which must not look like a change.
  std::ranges::sort(groups, {}, &TargetGroup::targets);
  return groups;
}

}  // namespace silverback::server
