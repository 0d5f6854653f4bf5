#!/bin/bash
# Has a build write what kitepup's format 2 added. Usage: write-kitepup-stores.sh DIST ARCHIVE.tar.gz
set -euo pipefail
dist=$(realpath "$1") archive=$(realpath -m "$2") shell=$(realpath "$(dirname "$0")/../support/local-shell")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work"/{bin,stores}
for name in kitesync kitepup; do ln -s "$dist/$name.js" "$work/bin/$name"; done
# Peers are reached through this name and by relative paths, so that no store remembers where it was made.
ln -s "$shell" "$work/bin/local-shell"
PATH=$work/bin:$PATH
umask 022
cd "$work/stores"

gold='--repo repo --keys keys'
kitepup init repo --keys keys
cp keys/root.json first-root.json
mkdir -p base/lib tree/bin reports host/bin
echo base >base/lib/base && echo "the host's own" >host/bin/also
kitepup publish base $gold --name base --version 2026.01.05
echo 'test -e ready' >script
for version in 1.9-1 1.12-1 1.12-2; do
  echo $version >tree/bin/app && ln -f tree/bin/app tree/bin/also && touch -d @1500000000 tree/bin/app
  kitepup publish tree $gold --name app --version $version --requires 'base@>=2026.01.05' --script after-install=script
  kitepup profile web 'app@>=1.9-1' $gold
  [ $version != 1.12-2 ] || break
  for host in host rolled-back; do
    # The script fails, and stays pending.
    kitepup update --root $host --profile web --from gold:repo -e local-shell --trust first-root.json --allow-scripts \
      --report gold:reports --hostname $host || true
  done
done
touch rolled-back/ready && kitepup rollback app --root rolled-back && kitepup verify --root rolled-back
kitepup prune app@1.12-2 $gold
kitepup rotate $gold
kitepup mirror copy --from repo --trust first-root.json
rm -r base script

tar -czf "$archive" --format=posix --numeric-owner --sort=name .
