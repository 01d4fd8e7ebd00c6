# Silverback's settings. Each flag of `silverback serve --help` is a key here, and the command line
# and the environment (SILVERBACK_DATA_DIR and so on) go before it. A key takes effect at a restart,
# and the policies at a reload.

data_dir: /var/lib/silverback

# Store the server's own metrics, to see them on its web page.
self_monitor: true

# Scrape the targets of this file, evaluate its rules and send its alerts. A reload reads it again.
#prometheus_config: /etc/prometheus/prometheus.yml

# To listen beyond loopback, give a token_file, or set allow_anonymous.
#http_listen: "127.0.0.1:9480"
#grpc_listen: "127.0.0.1:9481"
#graphite_listen: "127.0.0.1:2003"

# Lines of `read,write TOKEN`. The user silverback must be able to read these files.
#token_file: /etc/silverback/tokens
#tls_cert: /etc/silverback/cert.pem
#tls_key: /etc/silverback/key.pem

# Without tokens, the DNS names under which browsers and proxies reach this server.
#allow_host: [metrics.example.com]

# With interval, a power cut may cost the last second of writes; with always, none.
#sync: interval

# By default, three quarters of the machine's memory. Near it, old blocks are read from disk.
#memory_limit: 4GiB

# The first policy that matches a series applies. Without one, its samples are kept for ever.
# `silverback policies --help` tells how to see what a change would delete, before it does.
#policies:
#  - match: '{job="node"}'
#    keep: 26h
#    rollups:
#      - {step: 5m, keep: 30d}
#      - {step: 1h, keep: 2y}
