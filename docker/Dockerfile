# From the project's root: docker build -f docker/Dockerfile -t silverback .
# It needs BuildKit, for RUN --mount.

FROM debian:12-slim AS build
WORKDIR /source
COPY scripts/packages.sh scripts/
RUN bash -c 'source scripts/packages.sh && install_build_packages dpkg-dev file'
COPY . .
RUN scripts/package && mkdir /package && mv build/*.deb /package

# The package knows which libraries the program needs.
FROM debian:12-slim
RUN --mount=type=bind,from=build,source=/package,target=/package \
    groupadd --gid 9480 silverback \
 && useradd --uid 9480 --gid 9480 --no-create-home --shell /usr/sbin/nologin silverback \
 && apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends /package/*.deb \
      ca-certificates curl \
 && rm -rf /var/lib/apt/lists/*

# It refuses to start without SILVERBACK_TOKEN_FILE or SILVERBACK_ALLOW_ANONYMOUS=true.
ENV SILVERBACK_CONFIG=/etc/silverback/silverback.yaml \
    SILVERBACK_DATA_DIR=/var/lib/silverback \
    SILVERBACK_HTTP_LISTEN=0.0.0.0:9480 \
    SILVERBACK_GRPC_LISTEN=0.0.0.0:9481
USER 9480:9480
VOLUME /var/lib/silverback
EXPOSE 9480 9481
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m \
  CMD curl -fs --noproxy '*' "http://127.0.0.1:${SILVERBACK_HTTP_LISTEN##*:}/-/ready" \
   || curl -fsk --noproxy '*' "https://127.0.0.1:${SILVERBACK_HTTP_LISTEN##*:}/-/ready" || exit 1
ENTRYPOINT ["silverback"]
CMD ["serve"]
