#include "silverback/server/cluster/join.h"

#include <absl/strings/ascii.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "silverback/formats/io/whole_file.h"
#include "silverback/server/cluster/node.h"

namespace silverback::server::cluster {
namespace {

std::string AddressToAdvertise(const ClusterSettings& settings, ListenAddress listening) {
  if (!settings.advertised.empty()) return settings.advertised;
  if (listening.host.empty() || listening.host == "0.0.0.0" || listening.host == "::") {
    std::array<char, 256> name{};
    ::gethostname(name.data(), name.size() - 1);
    listening.host = name.data();
  }
  return listening.ToString();
}

// Returns an empty string if `path` is empty.
StatusOr<std::string> ReadTrimmed(const std::string& path) {
  if (path.empty()) return std::string();
  SB_ASSIGN_OR_RETURN(const Bytes bytes, formats::ReadWholeFile(path));
  std::string text(AsText(bytes));
  if (text.starts_with("\xEF\xBB\xBF")) text.erase(0, 3);
  absl::StripAsciiWhitespace(&text);
  if (text.empty()) return Invalid("{} is empty", path);
  return text;
}

StatusOr<std::unique_ptr<Peers>> MakePeers(const ClusterSettings& settings,
                                           const std::optional<TlsFiles>& tls) {
  SB_ASSIGN_OR_RETURN(std::string token, ReadTrimmed(settings.token_file));
  if (!std::ranges::all_of(token, absl::ascii_isgraph))
    return Invalid("{} must hold just a token, without its roles", settings.token_file);
  SB_ASSIGN_OR_RETURN(std::string authority, ReadTrimmed(settings.authority_file));
  std::optional<PeerTls> options;
  if (tls) options = {std::move(authority), tls->certificate, tls->key};
  return std::make_unique<Peers>(std::move(options), std::move(token));
}

}  // namespace

StatusOr<std::unique_ptr<DataStore>> Join(const Settings& settings, const ListenAddress& listening,
                                          const std::optional<TlsFiles>& tls, const Clock& clock,
                                          const Interrupt& interrupt) {
  if (settings.storage.shard_count > kMaxClusterShards)
    return Invalid("a cluster may have {} shards", kMaxClusterShards);
  SB_ASSIGN_OR_RETURN(std::unique_ptr<Peers> peers, MakePeers(settings.cluster, tls));
  SB_ASSIGN_OR_RETURN(std::unique_ptr<NodeFolder> folder,
                      NodeFolder::Open(settings.storage.data_dir));
  auto node = std::make_unique<Node>(settings, AddressToAdvertise(settings.cluster, listening),
                                     clock, std::move(folder), std::move(peers));
  SB_RETURN_IF_ERROR(node->Start(settings.cluster.file_policies, interrupt));
  return node;
}

}  // namespace silverback::server::cluster
