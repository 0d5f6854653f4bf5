// Storage on which each call waits: sshfs with a round trip of 4 ms, and a disk of which nothing is cached.
import { accessSync, constants, mkdtempSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { generated, realTree } from './data.js';
import {
  atEnd,
  checkSame,
  makeSmallFiles,
  PROGRAMS,
  SETTINGS,
  SHELL,
  scaled,
  sh,
  timed,
  timedTransfer,
} from './tools.js';

const SLOW_SFTP = fileURLToPath(new URL('./slow-sftp.js', import.meta.url));
const RCLONE = ['--config=/dev/null', '-q', '--transfers=32', '--checkers=32', 'sync'];

function obstacleTo(device) {
  try {
    accessSync(device, constants.R_OK | constants.W_OK);
    return undefined;
  } catch {
    return `needs access to ${device}`;
  }
}

/** Mounts afresh, so that no run finds what the last one left in the cache. */
async function withMount(mount, unmount, use) {
  sh(`mkdir -p mounted; ${mount}`);
  const finish = atEnd(() => sh(unmount));
  try {
    return await use();
  } finally {
    finish();
  }
}

/** Each makes 1,280 files under the name that it is given. */
const SHAPES = {
  nested: (tree) => makeSmallFiles(tree, scaled(1280), 10),
  wide(tree) {
    SHAPES.nested(tree);
    sh(`cd ${tree}; for path in d*/d*; do mv $path $(echo $path | tr / -); done; find . -type d -empty -delete`);
  },
  single(tree) {
    SHAPES.nested(tree);
    sh(`cd ${tree}; mv d*/d*/* .; rm -r d*`);
  },
};

/** `far` is what lies behind the mount. `reset` runs before each command, and `copy` is where to check its work. */
function sshfsRow(title, { tree = 'nested', reset, from, to, copy, quick = true, words = () => [from, to] }) {
  return {
    name: `sshfs at 4 ms, 1,280 files: ${title} (beside rclone with 32 transfers)`,
    quick,
    obstacle: obstacleTo('/dev/fuse'),
    prepare: generated(tree, () => SHAPES[tree](tree)),
    async measure(program) {
      sh(`rm -rf far copy; mkdir far; ${reset ?? ''}`);
      const mount = `sshfs -o ssh_command=${SLOW_SFTP} "host:$PWD/far" mounted >sshfs.log 2>&1 || ! cat sshfs.log >&2`;
      const result = await withMount(mount, 'fusermount3 -uz mounted', () =>
        program === PROGRAMS.rsync
          ? timed('rclone', [...RCLONE, from, to])
          : timedTransfer(program, ['-a', ...words()]),
      );
      // rclone sets no modes, and no times of directories.
      checkSame(`${tree}/`, copy, program === PROGRAMS.rsync ? '-r' : '-a');
      return result;
    },
    finish: () => sh('rm -rf far copy'),
  };
}

const WRITE = { from: 'nested/', to: 'mounted/copy', copy: 'far/copy' };
const FILLED = 'cp -a nested far/copy';
const unchanged = (tree) => ({ ...WRITE, tree, from: `${tree}/`, reset: `cp -a ${tree} far/copy` });
const pulled = () => ['-e', SHELL, `--rsync-path=${PROGRAMS.kitesync}`, 'host:nested/', 'mounted/copy'];

/** A file system in an image that is read past the page cache. Unmounting it empties its cache, and no one else's. */
function coldRow(title, reset) {
  let folder;
  const onDisk = (use) => {
    const mount = `PATH=$PATH:/usr/sbin; device=$(losetup --find --show --direct-io=on ${folder}/image)
      trap 'losetup --detach $device' EXIT; mount -o noatime $device mounted`;
    return withMount(mount, 'umount mounted', use);
  };
  let removeImage;
  return {
    name: `cold cache on disk: a real tree, ${title}`,
    obstacle: obstacleTo('/dev/loop-control'),
    async prepare() {
      realTree();
      folder = mkdtempSync(`${SETTINGS.disk}/kitesync-bench-`);
      removeImage = atEnd(() => rmSync(folder, { recursive: true }));
      sh(`PATH=$PATH:/usr/sbin; truncate -s $(($(du -sm real | cut -f1) * 3 + 256))M ${folder}/image
        mkfs.ext4 -q -i 8192 -E lazy_itable_init=0,lazy_journal_init=0 ${folder}/image`);
      await onDisk(() => sh('cp -a real mounted/real; cp -a real mounted/copy'));
    },
    async measure(program) {
      if (reset) await onDisk(() => sh(reset));
      return onDisk(async () => {
        const result = await timedTransfer(program, ['-a', '--delete', 'mounted/real/', 'mounted/copy']);
        if (program === PROGRAMS.kitesync) checkSame('real/', 'mounted/copy');
        return result;
      });
    },
    finish: () => removeImage(),
  };
}

export const STORAGE = [
  sshfsRow('write', WRITE),
  sshfsRow('nothing changed', unchanged('nested')),
  sshfsRow('nothing changed, 128 directories at the top', { ...unchanged('wide'), quick: false }),
  sshfsRow('nothing changed, all in one directory', { ...unchanged('single'), quick: false }),
  sshfsRow('read', { reset: FILLED, from: 'mounted/copy/', to: 'copy', copy: 'copy' }),
  sshfsRow('pulled onto it through a shell', { ...WRITE, words: pulled, quick: false }),
  coldRow('first copy', 'rm -rf mounted/copy'),
  coldRow('nothing changed'),
];
