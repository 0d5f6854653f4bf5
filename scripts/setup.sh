#!/bin/sh
# Installs what is missing, and builds. Arguments are those of install.sh.
set -eu
cd "$(dirname "$0")/.."
sh scripts/install.sh "$@"
node scripts/build.js
