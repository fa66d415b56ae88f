# shellcheck shell=bash
# Making a Debian system in a folder, and running commands in it. Sourced after packages.sh.
# shellcheck disable=SC2034

tree=/home/builder/ringway

# From "[--mirror URL] [--dir FOLDER] SUITE ...", sets mirror, root, suite and the array rest.
read_chroot_arguments() {
  mirror='' root=''
  while [[ $# -gt 1 && $1 =~ ^--(mirror|dir)$ ]]; do
    if [ "$1" = --mirror ]; then mirror=$2; else root=$2; fi
    shift 2
  done
  [[ ${1:-} =~ ^[a-z]+$ ]] || usage
  suite=$1
  rest=("${@:2}")
  root=$(realpath -m "${root:-/var/tmp/ringway-$suite}")
}

usage() {
  sed -n 's/^# Usage/Usage/p' "scripts/${0##*/}" >&2
  exit 2
}

host_mirror() {
  # shellcheck disable=SC2016
  apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | grep -m1 -E '^(https?|file):'
}

# bootstrap SUITE FOLDER MIRROR [options for debootstrap]. An empty MIRROR is the one that this host's apt uses.
bootstrap() {
  local suite=$1 root=$2 mirror=$3 proxy=${http_proxy:-}
  shift 3
  if [ -n "$(as_root ls -A "$root" 2>/dev/null)" ]; then
    echo "$root is not empty. Remove it, or name another folder." >&2
    return 1
  fi
  install_packages debootstrap debian-archive-keyring
  if [ -z "$mirror" ] && ! mirror=$(host_mirror); then
    echo "apt knows no Debian mirror on this host. Name one with --mirror." >&2
    return 1
  fi
  if has_apt; then eval "$(apt-config shell proxy Acquire::http::Proxy)"; fi
  as_root env http_proxy="$proxy" debootstrap --variant=minbase "$@" "$suite" "$root" "$mirror" >&2
  [ -z "$proxy" ] || echo "Acquire::http::Proxy \"$proxy\";" | as_root tee "$root/etc/apt/apt.conf.d/proxy" >/dev/null
  printf '127.0.0.1 localhost %s\n::1 localhost\n' "$(uname -n)" | as_root tee "$root/etc/hosts" >/dev/null
}

# enter FOLDER USER DIRECTORY COMMAND... Its mounts and processes end with it. It uses pivot_root, because under chroot
# the kernel refuses the user namespaces that Chromium and some tests need.
enter() {
  # shellcheck disable=SC2016
  as_root unshare --mount --pid --fork --kill-child bash -ec '
    root=$1 user=$2 directory=$3
    shift 3
    cp --remove-destination --dereference /etc/resolv.conf "$root/etc/"
    mount --bind "$root" "$root"
    cd "$root"
    mount -t proc proc proc
    mount --rbind /dev dev
    mount --rbind /sys sys
    pivot_root . mnt
    hash -r
    umount --lazy /mnt
    cd "$directory"
    setpriv --reuid="$user" --regid="$user" --init-groups --reset-env env LANG=C.UTF-8 "$@"
    exit' - "$@"
}
