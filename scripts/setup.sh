#!/bin/sh
# Installs what is missing, and builds. Arguments are COMMAND:PACKAGE pairs of the system programs that are needed.
set -eu
cd "$(dirname "$0")/.."

missing=
for pair in "$@"; do
  PATH=$PATH:/usr/sbin command -v "${pair%%:*}" >/dev/null || missing="$missing ${pair#*:}"
done
if [ -n "$missing" ]; then
  as_root=
  [ "$(id -u)" = 0 ] || as_root=sudo
  echo "Installing:$missing"
  apt_get="$as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o Acquire::Retries=3"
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
node scripts/build.js
