// How a scrape and its target agree on a format.
#pragma once

#include <cstdint>
#include <string_view>

#include "silverback/server/outbound/http_client.h"
#include "silverback/server/scrape/target.h"

namespace silverback::server::scrape {

enum class PageFormat : uint8_t { kText, kOpenMetrics, kProtobuf };

HttpClient::Request RequestFor(const Target& target);

// Goes by the response's Content-Type, or else by `fallback_scrape_protocol`.
StatusOr<PageFormat> FormatOfResponse(std::string_view content_type, const ScrapeConfig& config);

}  // namespace silverback::server::scrape
