#pragma once

#include <absl/functional/function_ref.h>

#include <memory>
#include <string_view>

#include "silverback/base/status.h"

namespace silverback::server {

// Inflates a gzip stream as its pieces arrive. It uses ISA-L, because inflating with zlib was the
// largest cost of a scrape.
class GzipDecoder {
 public:
  GzipDecoder();
  ~GzipDecoder();

  // Passes what `piece` inflates to, a part at a time, to `consume`, whose error ends the call.
  Status Decode(std::string_view piece, absl::FunctionRef<Status(std::string_view)> consume);
  // Fails if the stream was cut off.
  Status Finish() const;

 private:
  struct State;
  const std::unique_ptr<State> state_;
};

}  // namespace silverback::server
