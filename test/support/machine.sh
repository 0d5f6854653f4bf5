#!/bin/sh
# Usage: machine.sh DIRECTORY NAME ADDRESS USERS NODE PACKAGE [SHARED]...
# In a mount namespace of its own, becomes a machine whose disk is a throwaway layer over this one's.
# Prints its process id, as the tests see it, and then serves ssh.
set -eu
directory=$1 name=$2 address=$3 users=$4 node=$5 package=$6
shift 6
read -r pid _ </proc/self/stat

layers=$directory/$name root=$directory/$name/root
mkdir "$layers"
mount -t tmpfs -o mode=755 none "$layers"
mkdir "$layers/upper" "$layers/work" "$root"
mount -t overlay -o "lowerdir=/,upperdir=$layers/upper,workdir=$layers/work" none "$root"
for empty in home root srv mnt opt run tmp usr/local; do mount -t tmpfs -o mode=755 none "$root/$empty"; done
chmod 1777 "$root/tmp"
mount -t proc none "$root/proc"
for kernel in dev sys; do mount --rbind "/$kernel" "$root/$kernel"; done
installed=/usr/local/lib/node_modules/kitesync
mkdir -p "$root$installed" "$root/usr/local/bin" "$root/run/sshd"
mount --bind "$package" "$root$installed"
mkdir -p "$root$installed/packaging"
mount --bind -o ro "$(dirname "$0")/../../packaging" "$root$installed/packaging"
for tool in "$node" "$@"; do
  touch "$root/usr/local/bin/${tool##*/}"
  mount --bind -o ro "$tool" "$root/usr/local/bin/${tool##*/}"
done
cp "$directory/key" "$directory/key.pub" "$directory/hosts" "$root/run/"
cd "$root"
pivot_root . run/sshd
umount -l /run/sshd
cd /

hostname "$name"
rm -f /etc/hosts /etc/localtime
mv /run/hosts /etc/hosts
sed -i 's/^hosts:.*/hosts: files/' /etc/nsswitch.conf
for program in kitesync kitesyncdb kitedist netkite kitepup; do ln -s "$installed/dist/$program.js" "/usr/local/bin/$program"; done

next=2000
for user in root $users; do
  id=0 home=/root
  [ "$user" = root ] || id=$((next += 1)) home=/home/$user
  sed -i "/^$user:/d" /etc/passwd /etc/shadow /etc/group
  echo "$user:x:$id:$id::$home:/bin/bash" >>/etc/passwd
  echo "$user:*:::::::" >>/etc/shadow
  echo "$user:x:$id:" >>/etc/group
  mkdir -p "$home/.ssh" /etc/sudoers.d
  cp /run/key "$home/.ssh/id_ed25519"
  cp /run/key.pub "$home/.ssh/authorized_keys"
  chown -R "$id:$id" "$home"
  echo "$user ALL=(ALL) NOPASSWD: ALL" >>/etc/sudoers.d/users
done

echo "* $(cat /run/key.pub)" >/etc/ssh/ssh_known_hosts
echo 'KexAlgorithms curve25519-sha256' >/etc/ssh/ssh_config
printf '%s\n' "ListenAddress $address" 'HostKey /run/key' 'Subsystem sftp internal-sftp' >/etc/ssh/sshd_config
/usr/sbin/sshd
echo "$pid"
exec sleep infinity
