#!/bin/bash
# Has a build write one small store of each kind. Usage: write-stores.sh DIST ARCHIVE.tar.gz
# Run it once for each release, as root, with rsync and strace installed. An archive is never written again.
set -euo pipefail
dist=$(realpath "$1") archive=$(realpath -m "$2") shell=$(realpath "$(dirname "$0")/../support/local-shell")
work=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null; rm -rf "$work"' EXIT
mkdir "$work"/{bin,stores}
for name in kitesync kitesyncdb kitedist kitepup netkite; do ln -s "$dist/$name.js" "$work/bin/$name"; done
# Peers are reached through this name and by relative paths, so that no store remembers where it was made.
ln -s "$shell" "$work/bin/local-shell"
PATH=$work/bin:$PATH
umask 022
enter() { mkdir "$work/stores/$1" && cd "$work/stores/$1"; }
put() { mkdir -p "$(dirname "$1")" && echo "$2" >"$1"; }

enter kitepup
gold='--repo repo --keys keys'
kitepup init repo --keys keys
put base/usr/lib/base base
kitepup publish base $gold --name base --version 1.0.0
put 20-hello 'hello 8080/tcp'
put host/etc/services 'ssh 22/tcp'
put tree/etc/hello.conf configured
mkdir -p tree/usr/bin && ln -s hello tree/usr/bin/hi
for version in 1.0.0 1.1.0; do
  put tree/usr/bin/hello $version
  kitepup publish tree $gold --name hello --version $version --requires 'base@^1' --snippet /etc/services=20-hello
  kitepup profile web hello $gold
  kitepup update --root host --profile web --from gold:repo -e local-shell --trust keys/root.json
  [ $version != 1.0.0 ] || { cp keys/root.json first-root.json && kitepup rotate targets $gold; }
done
rm -r base

enter netkite
port=47002
client="netkite 127.0.0.1 -p $port -g -m m"
put root/m/file new && put root/m/file.rule 'name = /etc/file'
ln -s file root/m/link && put root/m/link.rule 'name = /etc/link'
put root/m/gone.rule $'name = /etc/gone\nact = remove'
for host in upgraded cut-short; do put $host/etc/file old && put $host/etc/gone gone; done
netkite -s 127.0.0.1 -p $port -g -r root &
$client --dest-root upgraded
# The second round remembers sums, once the files are old enough.
sleep 3 && $client --dest-root upgraded
strace -o /dev/null -P "$PWD/cut-short/etc" -e inject=renameat:signal=KILL:when=2 $client --dest-root cut-short || true
test -e cut-short/var/lib/netkite/journal.switching
rm -r "$(readlink cut-short/var/lib/netkite/scratch)" cut-short/var/lib/netkite/scratch
# What the server offers, and what a client reports, as a plain daemon would hold them.
mkdir -p served/m6d
kitesync rsync://127.0.0.1:$port/netkite/m6d/manifest served/m6d/
sha256sum <root/m/file | cut -c-64 | kitesync --files-from=- rsync://127.0.0.1:$port/netkite/m6d/ served/m6d/
kill $! && wait $! || true
printf '[netkite]\npath = %s\nread only = no\nuid = 0\n' "$PWD/served" >"$work/conf"
rsync --daemon --no-detach --address=127.0.0.1 --port=$port --config="$work/conf" --log-file=/dev/null </dev/null &
put "$work/reporter/etc/gone" gone && $client --dest-root "$work/reporter"
mv served/m6d/report report

enter kitesyncdb
put data/file summed && touch -d @1500000000 data/file
printf '%s\n' 'dbname: sums.db' 'mountHelper: printf "data\t%s\n" "$PWD"' >db.conf
kitesyncdb --db=db.conf --init --mounts
kitesyncdb --db=db.conf --sums=4,5 data

enter kitesync
mkdir old && seq 1000 >old/changed && put old/gone gone
mkdir new && seq 1001 >new/changed && put new/directory/added added && ln -s changed new/link
touch -hd @1500000000 new new/* new/directory/*
cp -a old "$work/copy" && kitesync -rltp --delete --write-batch=batch new/ "$work/copy/" && rm batch.sh
kitesync -rltp --dest-fs=zip:tree.zip new/ /

enter kitedist
echo 'site -> host install -oatomic,remove,nochkowner,nochkgroup live ;' >Distfile
put site/same same
for release in first second; do put site/page $release && kitedist -P local-shell; done

tar -czf "$archive" -C "$work/stores" --numeric-owner --sort=name .
