#include <absl/strings/escaping.h>

#include <algorithm>

#include "silverback/query/selector_parser.h"
#include "silverback/query/series_listing.h"
#include "silverback/server/grpc/conversions.h"
#include "silverback/server/grpc/handlers.h"

namespace silverback::server::rpc {
namespace {

constexpr size_t kMaxPageSize = 10'000;
constexpr size_t kMaxPageBytes = size_t{2} << 20;
// A page token is this prefix and the last entry of the previous page, in Base64.
constexpr std::string_view kTokenPrefix = "after:";

// Asks for one entry more than the page holds, to learn whether another page follows.
template <typename Request>
StatusOr<query::Listing> ListingFromProto(const Request& request) {
  query::Listing listing;
  if (!request.selector().empty()) {
    SB_ASSIGN_OR_RETURN(listing.selectors[0], query::ParseSelector(request.selector()));
  }
  SB_ASSIGN_OR_RETURN(listing.range, RangeFromProto(request.range()));
  if (request.page_size() < 0) return Invalid("page_size is negative: {}", request.page_size());
  const auto page_size = static_cast<size_t>(request.page_size());
  listing.limit = (page_size == 0 ? kMaxPageSize : std::min(page_size, kMaxPageSize)) + 1;
  listing.max_bytes = kMaxPageBytes;
  if (!request.page_token().empty()) {
    std::string token;
    if (!absl::WebSafeBase64Unescape(request.page_token(), &token) ||
        !token.starts_with(kTokenPrefix)) {
      return Invalid("page_token is not a next_page_token that this server gave");
    }
    listing.after = token.substr(kTokenPrefix.size());
  }
  return listing;
}

// Cuts `entries` to one page, and returns the token of the next.
std::string CutPage(const query::Listing& listing, std::vector<std::string>& entries) {
  size_t count = 0;
  for (size_t bytes = 0;
       count < std::min(entries.size(), listing.limit - 1) && bytes < kMaxPageBytes;) {
    bytes += entries[count++].size();
  }
  if (count == entries.size()) return {};
  entries.resize(count);
  return absl::WebSafeBase64Escape(std::string(kTokenPrefix) + entries.back());
}

// Fills all of the response but its entries.
template <typename Request, typename Response>
StatusOr<std::vector<std::string>> ListPage(QueryService& queries, const RequestContext& context,
                                            query::Listed what, std::string_view label,
                                            const Request& request, Response& response) {
  SB_ASSIGN_OR_RETURN(const query::Listing listing, ListingFromProto(request));
  SB_ASSIGN_OR_RETURN(const auto session, queries.Open(context));
  SB_ASSIGN_OR_RETURN(std::vector<std::string> entries, session->List(what, label, listing));
  response.set_next_page_token(CutPage(listing, entries));
  AddWarnings(*session, response);
  // An entry takes at most a few bytes more in the encoded response.
  constexpr size_t kFramingBytes = 8;
  size_t bytes = 0;
  for (const std::string& entry : entries) bytes += entry.size() + kFramingBytes;
  session->HoldUntilSent(bytes);
  return entries;
}

}  // namespace

Status ListSeries(QueryService& queries, const RequestContext& context,
                  const v1::ListSeriesRequest& request, v1::ListSeriesResponse& response) {
  SB_ASSIGN_OR_RETURN(const auto keys,
                      ListPage(queries, context, query::Listed::kSeries, "", request, response));
  for (const std::string& key : keys) KeyToProto(key, *response.add_series());
  return OkStatus();
}

Status ListLabelNames(QueryService& queries, const RequestContext& context,
                      const v1::ListLabelNamesRequest& request,
                      v1::ListLabelNamesResponse& response) {
  SB_ASSIGN_OR_RETURN(const auto names, ListPage(queries, context, query::Listed::kLabelNames, "",
                                                 request, response));
  response.mutable_label_names()->Add(names.begin(), names.end());
  return OkStatus();
}

Status ListLabelValues(QueryService& queries, const RequestContext& context,
                       const v1::ListLabelValuesRequest& request,
                       v1::ListLabelValuesResponse& response) {
  if (request.label_name().empty()) return Invalid("label_name is required");
  SB_ASSIGN_OR_RETURN(const auto values, ListPage(queries, context, query::Listed::kLabelValues,
                                                  request.label_name(), request, response));
  response.mutable_label_values()->Add(values.begin(), values.end());
  return OkStatus();
}

}  // namespace silverback::server::rpc
