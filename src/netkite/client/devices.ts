import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmdirSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { type ByteString, fromText, toBuffer, toText } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { statOf } from '../../engine/storage/backends/portable/calls.ts';
import type { Directory, Storage } from '../../engine/storage/storage.ts';
import { type Mount, readMounts } from '../../engine/sys/mounts.ts';
import { openDirectory } from '../../installer/state.ts';

/** The top of the file system on a block device: where it is mounted, or else a mount that lasts as long as the handle. */
export function openDevice(storage: Storage, device: ByteString, access: 'ro' | 'rw'): Directory {
  const numbers = numbersOf(device);
  if (!numbers) throw new SyncError(Exit.fileIo, `${device} is not a block device`);
  // Btrfs gives its mounts numbers of their own, so the source counts too.
  const isOf = ({ major, minor, source }: Mount) =>
    `${major}:${minor}` === numbers || (source.startsWith('/') && numbersOf(source) === numbers);
  const mounts = readMounts();
  const isVisible = (mount: Mount) => mounts.findLast(({ point }) => point === mount.point) === mount;
  const mount = mounts.find((each) => each.root === '/' && isOf(each) && isVisible(each));
  return mount ? openDirectory(storage, mount.point, false) : mountPrivately(storage, device, access);
}

function numbersOf(path: ByteString): string | undefined {
  const stats = statSync(toBuffer(path), { bigint: true, throwIfNoEntry: false });
  const { major, minor } = stats ? statOf(stats) : { major: 0, minor: 0 };
  return stats?.isBlockDevice() ? `${major}:${minor}` : undefined;
}

/** It is detached as soon as it is open, so no one else sees it, and the kernel unmounts it even if we are killed. */
function mountPrivately(storage: Storage, device: ByteString, access: 'ro' | 'rw'): Directory {
  const point = mkdtempSync(`${tmpdir()}/netkite-mount-`);
  const run = (program: string, ...args: string[]) => {
    const { status, stderr, error } = spawnSync(program, args, { encoding: 'latin1' });
    if (status !== 0)
      throw new SyncError(Exit.fileIo, `cannot ${program} ${device}: ${error?.message ?? stderr.split('\n')[0]}`);
  };
  try {
    const flags = ['--make-private', ...(access === 'ro' ? ['--read-only'] : [])];
    run('mount', ...flags, '--source', toText(device), '--target', point);
    try {
      return openDirectory(storage, fromText(point), false);
    } finally {
      run('umount', '--lazy', point);
    }
  } finally {
    rmdirSync(point);
  }
}
