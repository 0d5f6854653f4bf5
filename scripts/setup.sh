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
  { $as_root apt-get update -qq &&
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing; } >/dev/null || {
    echo "Please install these packages, and try again:$missing" >&2
    exit 1
  }
fi

[ node_modules/.package-lock.json -nt package-lock.json ] || npm ci --ignore-scripts --no-audit --no-fund --loglevel=error >&2
node scripts/build.js
