silverback_library(codecs
  PUBLIC absl::status absl::statusor fmt::fmt
  PRIVATE hwy::hwy)
