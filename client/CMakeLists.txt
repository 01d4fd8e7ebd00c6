silverback_library(client PRECOMPILED grpc PUBLIC silverback::codecs silverback::proto)
