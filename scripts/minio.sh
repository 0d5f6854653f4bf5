#!/bin/sh
# Prints the path of MinIO, which Debian lacks. It is installed from conda-forge, if there is a micromamba to do that.
set -eu
cd "$(dirname "$0")/.."
own=$PWD/node_modules/.cache/minio
if [ -x "$own/bin/minio" ]; then
  echo "$own/bin/minio"
elif ! command -v minio && command -v micromamba >/dev/null; then
  micromamba create --yes --quiet --prefix "$own" --override-channels --channel conda-forge minio-server >&2
  echo "$own/bin/minio"
fi
