silverback_library(base PRECOMPILED common
  # Programs that link the installed libraries do not log. In an object of its own, logging.cc is
  # left out of them, so they need no spdlog.
  ALONE logging.cc
  VECTORIZED .
  LINK PUBLIC absl::status absl::statusor fmt::fmt $<BUILD_INTERFACE:absl::function_ref>
              $<BUILD_INTERFACE:Threads::Threads>
       PRIVATE absl::strings PkgConfig::xxhash $<BUILD_INTERFACE:spdlog::spdlog>)
