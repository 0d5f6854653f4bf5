#!/bin/sh
# Installs what is missing, from apt and npm. An argument is COMMAND:PACKAGE for a program, or PACKAGE for a library.
set -eu
cd "$(dirname "$0")/.."

is_present() {
  case $1 in
  *:*) PATH=$PATH:/usr/sbin command -v "${1%%:*}" ;;
  *) ! command -v dpkg-query || dpkg-query -Wf '${db:Status-Status}\n' "$1" | grep -x installed ;;
  esac >/dev/null 2>&1
}

missing=
for need in "$@"; do
  is_present "$need" || missing="$missing ${need#*:}"
done
if [ -n "$missing" ]; then
  as_root=
  [ "$(id -u)" = 0 ] || as_root=sudo
  echo "Installing:$missing"
  apt_get="$as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o Acquire::Retries=3 -o DPkg::Lock::Timeout=120"
  { $apt_get update && $apt_get install -y --no-install-recommends $missing; } >/dev/null || {
    echo "Please install these packages, and try again:$missing" >&2
    exit 1
  }
fi

# npm gives up on a download that breaks off half way. What did arrive is in its cache, so another try is short.
install_packages() {
  npm ci --prefer-offline --fetch-timeout=60000 --ignore-scripts --no-audit --no-fund --loglevel=error >&2
}
[ node_modules/.package-lock.json -nt package-lock.json ] || install_packages || install_packages || install_packages
