#!/bin/bash
# Has a build write netkite's client records and tree history. Usage: write-netkite-history.sh DIST ARCHIVE.tar.gz
# The archive here is of commit 6654db1, and is never written again.
set -euo pipefail
netkite=$(realpath "$1/netkite.js") archive=$(realpath -m "$2") work=$(mktemp -d) port=47003
trap 'kill $(jobs -p) 2>/dev/null; rm -rf "$work"' EXIT
cd "$work" && umask 022
round() { "$netkite" 127.0.0.1 -p $port -g -m m --dest-root host --name web1 --allow-run; }

mkdir -p root/m/app
printf '%s\n' 'name = /opt/app' 'tree = yes' 'run = test -e mended && echo reloaded' >root/m/app.rule
for name in page first second; do echo 1 >root/m/app/$name; done
"$netkite" -s 127.0.0.1 -p $port -g -r root &
round || true
echo 2 >root/m/app/page && rm root/m/app/first
# Its command fails, and so is left pending.
round || true
sleep 1
tar -czf "$archive" --numeric-owner --sort=name root host
