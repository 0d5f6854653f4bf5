#!/bin/sh
# The tests that need no peer and no root, on the Node at hand.
set -eu
cd "$(dirname "$0")/.."
sh scripts/setup.sh
exec node node_modules/vitest/vitest.mjs run --reporter=dot --mode=quick "$@"
