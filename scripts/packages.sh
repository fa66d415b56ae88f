# shellcheck shell=bash
# The packages that Ringway needs, and how the other scripts get them. Sourced from the project's root.
# "a|b" is the first of the two that apt offers, and "a|" may be done without.
# shellcheck disable=SC2034

build_packages=(
  g++ make cmake ninja-build ccache 'pkgconf|pkg-config'
  # Debian 12's default Boost is too old. Boost.JSON brings the headers of its own version.
  'libboost-json1.81-dev|libboost-json-dev|libboost-json1.83-dev|libboost-json1.88-dev'
  libyaml-cpp-dev prometheus-cpp-dev libxxhash-dev libssl-dev zlib1g-dev
  libnghttp2-dev libc-ares-dev libcli11-dev libfmt-dev liburing-dev libre2-dev
  libdeflate-dev libzstd-dev libbrotli-dev libcrypt-dev
)
deb_packages=(dpkg-dev file)
test_packages=(
  doctest-dev libbenchmark-dev "${deb_packages[@]}"
  python3-pytest python3-pytest-xdist python3-pytest-timeout python3-h2 python3-grpcio python3-websockets
  python3-xxhash python3-yaml python3-jsonschema python3-selenium
  python3-brotli python3-zstandard python3-redis python3-pymemcache apache2-utils
  # Ubuntu has Chromium only as a snap.
  'chromium|' 'chromium-driver|'
  curl wrk nghttp2-client openssl dnsmasq-base bind9-dnsutils redis-tools strace iproute2
)
lint_packages=(git clang-format-19 'clang-tidy-22|clang-tidy-19' flake8 mypy shellcheck)
# Installing these would start them as services, so they are only unpacked.
peer_packages=(nginx libnginx-mod-stream haproxy prometheus 'promtool|' memcached 'nutcracker|')

as_root() {
  if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

has_apt() { command -v apt-get >/dev/null && command -v dpkg-query >/dev/null; }
is_installed() { [[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed* ]]; }
is_offered() { [[ $(LC_ALL=C apt-cache -o APT::Cmd::Pattern-Only=true policy "$1") =~ Candidate:\ [0-9] ]]; }

# Prints the first of the choices in $2 for which the command $1 succeeds.
first_that() {
  local choice
  for choice in ${2//|/ }; do
    if "$1" "$choice"; then
      echo "$choice"
      return
    fi
  done
  return 1
}

list_for_user() {
  echo "$1 Make sure that you have the equivalents of these Debian packages:"
  shift
  set -- "${@%|}"
  printf '  %s\n' "${@//|/ or }"
} >&2

# One broken source among the user's fails the update, though the others may have all that is needed.
update_lists() {
  as_root apt-get update -qq >&2 </dev/null || echo "Going on with the package lists that apt has." >&2
}

install_packages() {
  local entry missing=() needed=() chosen=() unknown=() package
  if ! has_apt; then
    list_for_user "This system has no apt." "$@"
    return
  fi
  for entry in "$@"; do
    first_that is_installed "$entry" >/dev/null && continue
    missing+=("$entry")
    if [[ $entry != *'|' ]] || first_that is_offered "$entry" >/dev/null; then needed+=("$entry"); fi
  done
  [ ${#needed[@]} -gt 0 ] || return 0

  update_lists
  for entry in "${missing[@]}"; do
    if package=$(first_that is_offered "$entry"); then
      chosen+=("$package")
    elif [[ $entry != *'|' ]]; then
      unknown+=("$entry")
    fi
  done
  [ ${#unknown[@]} -eq 0 ] || list_for_user "apt does not offer all that is needed." "${unknown[@]}"
  [ ${#chosen[@]} -gt 0 ] || return 0
  echo "Installing packages: ${chosen[*]}" >&2
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${chosen[@]}" >&2 </dev/null
}

download_peers() {
  local entry offered=()
  for entry in "${peer_packages[@]}"; do
    offered+=("$(first_that is_offered "$entry")") || { [[ $entry == *'|' ]] && unset 'offered[-1]'; } || return
  done
  apt-get download -qq "${offered[@]}"
}

# Prints the shared libraries' packages among what a .deb depends on.
libraries_of() {
  dpkg-deb -f "$1" Depends | tr , '\n' | sed -nE 's/^ *(lib[^ :]*[0-9][^ :]*).*/\1/p'
}

unpack_peers() {
  local folder=build/peers archive libraries=()
  [ "$(cat "$folder/.packages" 2>/dev/null)" != "${peer_packages[*]}" ] || return 0
  if ! has_apt; then
    list_for_user "Link nginx and haproxy into $folder/usr/sbin, and prometheus and promtool into $folder/usr/bin." "${peer_packages[@]}"
    return
  fi
  echo "Unpacking into $folder: ${peer_packages[*]%|}" >&2
  rm -rf "$folder"
  mkdir -p "$folder"
  (cd "$folder" && { download_peers 2>/dev/null || { update_lists && download_peers; }; }) >&2
  for archive in "$folder"/*.deb; do
    dpkg-deb -x "$archive" "$folder"
    mapfile -t -O ${#libraries[@]} libraries < <(libraries_of "$archive")
    rm "$archive"
  done
  install_packages "${libraries[@]}"
  echo "${peer_packages[*]}" >"$folder/.packages"
}
