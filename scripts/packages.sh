# shellcheck shell=bash
# The Debian 12 packages that Ringway needs, and how the other scripts get them. Sourced from the project's root.
# shellcheck disable=SC2034

build_packages=(
  g++ make cmake ninja-build ccache pkg-config
  libboost1.81-dev libboost-json1.81-dev libyaml-cpp-dev prometheus-cpp-dev libxxhash-dev libssl-dev zlib1g-dev
  libnghttp2-dev libc-ares-dev libcli11-dev libfmt-dev liburing-dev libre2-dev
)
test_packages=(
  doctest-dev libbenchmark-dev
  python3-pytest python3-pytest-xdist python3-pytest-timeout python3-h2 python3-grpcio python3-websockets
  python3-xxhash python3-yaml python3-jsonschema python3-selenium chromium chromium-driver
  curl wrk nghttp2-client openssl dnsmasq-base bind9-dnsutils redis-tools strace dpkg-dev file
  liblua5.3-0 libopentracing-c-wrapper0 libpcre2-8-0
)
lint_packages=(git clang-format-19 clang-tidy-19 flake8 mypy shellcheck)
# Installing these would start them as services, so they are only unpacked.
peer_packages=(nginx libnginx-mod-stream haproxy prometheus)

as_root() {
  if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

install_packages() {
  local missing=() package
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian. Make sure that you have the equivalents of: $*" >&2
    return
  fi
  for package in "$@"; do
    [[ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" == installed* ]] || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  echo "Installing Debian packages: ${missing[*]}" >&2
  as_root apt-get update -qq >&2 </dev/null
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2 </dev/null
}

unpack_peers() {
  local folder=build/peers archive
  [ "$(cat "$folder/.packages" 2>/dev/null)" != "${peer_packages[*]}" ] || return 0
  echo "Unpacking into $folder: ${peer_packages[*]}" >&2
  rm -rf "$folder"
  mkdir -p "$folder"
  (cd "$folder" && { apt-get download -qq "${peer_packages[@]}" 2>/dev/null ||
    { as_root apt-get update -qq && apt-get download -qq "${peer_packages[@]}"; }; }) >&2
  for archive in "$folder"/*.deb; do
    dpkg-deb -x "$archive" "$folder"
    rm "$archive"
  done
  echo "${peer_packages[*]}" >"$folder/.packages"
}
