#!/bin/sh
# Installs the peers, and runs the tests on Node 24. Arguments go to vitest.
set -eu
cd "$(dirname "$0")/.."
sh scripts/install.sh rsync:rsync sshd:openssh-server ssh:openssh-client haproxy:haproxy parallel:parallel rsnapshot:rsnapshot \
  lsyncd:lsyncd setfacl:acl setfattr:attr openssl:openssl socat:socat strace:strace mkfs.ext4:e2fsprogs \
  systemd-socket-activate:systemd mariadbd:mariadb-server sqlite3:sqlite3 git:git zip:zip unzip:unzip zsh:zsh \
  ansible:ansible mkfs.exfat:exfatprogs mount.exfat-fuse:exfat-fuse sshfs:sshfs losetup:mount \
  bindfs:bindfs ntfs-3g:ntfs-3g pkill:procps ip:iproute2 qemu-x86_64:qemu-user libatomic1 tzdata

# The users that tests switch to may not be able to enter the checkout.
bin=$(mktemp -d)
trap 'rm -rf "$bin"' EXIT
trap 'exit 130' HUP INT TERM
node=$(sh scripts/test-node.sh 24)
cp "$node" "$bin/node"
chmod 755 "$bin" "$bin/node"
# npm would look for the machine's settings beside the new Node.
npm_config_globalconfig=${npm_config_globalconfig:-$(npm config get globalconfig)}
export npm_config_globalconfig
PATH=$bin:$PATH

# The code cache serves only the Node that builds it, and the tests start thousands of processes.
node scripts/build.js
node node_modules/vitest/vitest.mjs run --reporter=dot "$@"
