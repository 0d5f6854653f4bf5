#!/bin/sh
# Runs the short set under qemu: on arm64, and on an x86-64 processor without SSE4.1.
# Runs the tests for Windows under wine. Also installs the package, from a tarball and from git.
# Runs the tests of s3:// against MinIO, and the commands of the guides.
set -eu
cd "$(dirname "$0")/.."
foreign=arm64 wine='wine wine64'
[ "$(uname -m)" != aarch64 ] || foreign=amd64 wine=
sh scripts/install.sh qemu-aarch64:qemu-user "libc6-$foreign-cross" "libstdc++6-$foreign-cross" rclone:rclone sudo:sudo \
  lintian:lintian promtool:prometheus curl:curl $wine
sh scripts/minio.sh >/dev/null
exec sh scripts/test.sh --mode=platforms "$@"
