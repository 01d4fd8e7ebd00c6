silverback_library(client PUBLIC silverback::codecs silverback::proto)
