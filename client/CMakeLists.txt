silverback_library(client PRECOMPILED grpc
  LINK PUBLIC silverback::codecs silverback::proto)
