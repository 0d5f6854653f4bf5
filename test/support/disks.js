// File systems unlike ext4. Each is mounted on `point`, and gives a function that takes it away again.
import { accessSync, constants } from 'node:fs';
import { isRoot, sandbox, sh } from './run.js';
import { build } from './tree.js';

function canUse(device) {
  try {
    accessSync(device, constants.R_OK | constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

const withoutFuse = !canUse('/dev/fuse') && 'needs access to /dev/fuse';

export const DISKS = {
  'exfat-fuse': {
    obstacle: withoutFuse || (!(isRoot && canUse('/dev/loop-control')) && 'needs root and loop devices'),
    async mount(point) {
      const script = `PATH=$PATH:/usr/sbin; truncate -s 256M image; mkfs.exfat image
        device=$(losetup --find --show image)
        # A device that is detached while in use goes when it is unmounted.
        trap 'losetup --detach $device' EXIT
        mount.exfat-fuse $device ${point}`;
      await sh(script, sandbox());
      return () => sh(`umount --lazy ${point}`);
    },
  },
  sshfs: {
    obstacle: withoutFuse,
    async mount(point) {
      const far = build(sandbox(), {
        'disk/': {},
        ssh: { data: '#!/bin/sh\nexec /usr/lib/openssh/sftp-server\n', mode: 0o755 },
      });
      await sh(`sshfs -o ssh_command=${far}/ssh host:${far}/disk ${point} 2>log || ! cat log >&2`, far);
      return () => sh(`fusermount3 -uz ${point}`);
    },
  },
};
