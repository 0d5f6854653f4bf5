#!/bin/sh
set -eu
sh scripts/setup.sh rsync:rsync sshd:openssh-server ssh:openssh-client haproxy:haproxy rsnapshot:rsnapshot lsyncd:lsyncd setfacl:acl setfattr:attr openssl:openssl socat:socat strace:strace mkfs.ext4:e2fsprogs systemd-socket-activate:systemd mariadbd:mariadb-server sqlite3:sqlite3 git:git zip:zip unzip:unzip zsh:zsh ansible:ansible
exec npx vitest run --reporter=dot "$@"
