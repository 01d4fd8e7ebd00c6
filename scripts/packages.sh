# shellcheck shell=bash disable=SC2034
# The Debian 12 packages and the functions that the other scripts share. Source it; do not run it.

BUILD_PACKAGES=(
  ca-certificates g++ cmake ninja-build ccache pkg-config protobuf-compiler protobuf-compiler-grpc
  libabsl-dev libboost1.81-dev libcli11-dev libeigen3-dev libfmt-dev libgrpc++-dev libgrpc-dev
  libhwy-dev libjemalloc-dev liblz4-dev libnats-dev libprotobuf-dev libre2-dev libsimdjson-dev
  libsnappy-dev libspdlog-dev libssl-dev libxxhash-dev libyaml-cpp-dev libzstd-dev tzdata zlib1g-dev
  libc-ares-dev libcurl4-openssl-dev libisal-dev
)

TEST_PACKAGES=(
  libbenchmark-dev libgmock-dev libgtest-dev librapidcheck-dev
  prometheus prometheus-node-exporter victoria-metrics collectd-core openssl zstd
  python3 python3-grpcio python3-influxdb python3-numpy python3-protobuf python3-pytest
  python3-snappy python3-yaml chromium fonts-dejavu-core dpkg-dev file nats-server iproute2 curl
  prometheus-alertmanager
)

COMPARE_PACKAGES=(prometheus victoria-metrics python3 python3-numpy python3-snappy)

SANITIZER_PACKAGES=(clang-19 libclang-rt-19-dev lld-19 llvm-19)

LINT_PACKAGES=(black clang-22 clang-format clang-tidy-22 flake8 git mypy shellcheck)

as_root() {
  if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# Installs those of the packages that are missing.
install_packages() (
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian, so nothing is installed. The packages needed are: $*" >&2
    return
  fi
  local package missing=()
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
      missing+=("$package")
  done
  ((${#missing[@]} > 0)) || return 0

  echo "Installing ${missing[*]}" >&2
  # Debian starts a daemon when it installs one, and the tests only want the programs.
  local policy=/usr/sbin/policy-rc.d
  if [[ ! -e $policy ]]; then
    trap 'as_root rm -f /usr/sbin/policy-rc.d' EXIT
    printf '#!/bin/sh\nexit 101\n' | as_root install -m 755 /dev/stdin "$policy"
  fi
  as_root apt-get update -qq
  as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}"
)

# Installs what a build needs, and any other packages named. A Node.js from elsewhere will do.
# shellcheck disable=SC2120
install_build_packages() {
  local node=()
  command -v npm >/dev/null || node=(nodejs npm)
  install_packages "${BUILD_PACKAGES[@]}" "${node[@]}" "$@"
}

# Installs the locked npm packages of the folder $1, unless they are there.
install_node_packages() {
  [[ $1/node_modules/.package-lock.json -nt $1/package-lock.json ]] ||
    (cd "$1" && npm ci --ignore-scripts --prefer-offline --no-audit --no-fund --loglevel=error)
}

# Builds just the server, in the project at $1.
build_server() {
  if [[ ! -f $1/build/build.ninja ]]; then
    cmake -S "$1" --preset release -DSILVERBACK_TESTS=OFF --log-level=WARNING
  fi
  cmake --build "$1/build" --target silverback --parallel "$(nproc)"
}

# Builds the server and the tests with the preset $1, from the project's root.
build_preset() {
  cmake --preset "$1" -DSILVERBACK_TESTS=ON --log-level=WARNING
  cmake --build --preset "$1" --parallel "$(nproc)"
}
