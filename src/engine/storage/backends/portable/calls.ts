import type { BigIntStats } from 'node:fs';
import type { ByteString } from '../../../core/bytes.ts';
import { codeOfFailure, numberOfCode } from '../../../sys/errno.ts';
import { MAX_INTERRUPTIONS } from '../../../sys/libc.ts';
import { hasCoarseTimes, hasEqualTimes } from '../../ctime.ts';
import { type ErrorCode, failing, StorageError } from '../../error.ts';
import type { Stat, Timestamp } from '../../storage.ts';

const BILLION = 1_000_000_000n;

/** Runs a `node:fs` call, again if it is interrupted, and turns its failure into ours. */
export function attempt<T>(call: () => T): T {
  for (let tries = 1; ; tries++) {
    try {
      return call();
    } catch (error) {
      const failure = error as NodeJS.ErrnoException;
      if (failure.errno === undefined) throw error;
      const code = codeOfFailure(failure);
      if (code === 'EINTR' && tries < MAX_INTERRUPTIONS) continue;
      throw new StorageError(code as ErrorCode, numberOfCode(code) ?? Math.abs(failure.errno));
    }
  }
}

export const unsupported = failing('ENOTSUP');

/** As each system's major() and minor() do. */
function splitDevice(device: bigint): [major: bigint, minor: bigint] {
  const bits = (shift: bigint, mask: bigint) => (device >> shift) & mask;
  switch (process.platform) {
    case 'darwin':
      return [bits(24n, 0xffn), bits(0n, 0xffffffn)];
    case 'freebsd':
      return [bits(32n, 0xffffff00n) | bits(8n, 0xffn), bits(24n, 0xff00n) | bits(0n, 0xffff00ffn)];
    case 'openbsd':
      return [bits(8n, 0xffn), bits(8n, 0xffff00n) | bits(0n, 0xffn)];
    default:
      return [bits(8n, 0xfffn), bits(12n, 0xfff00n) | bits(0n, 0xffn)];
  }
}

export function statOf(stats: BigIntStats): Stat {
  const nanos = (time: bigint) => ((time % BILLION) + BILLION) % BILLION;
  const seconds = (time: bigint) => Number((time - nanos(time)) / BILLION);
  const [major, minor] = splitDevice(stats.rdev);
  const stat = {
    mode: Number(stats.mode),
    size: Number(stats.size),
    mtime: seconds(stats.mtimeNs),
    mtimeNanos: Number(nanos(stats.mtimeNs)),
    atime: seconds(stats.atimeNs),
    ctime: seconds(stats.ctimeNs),
    ctimeNanos: Number(nanos(stats.ctimeNs)),
    uid: Number(stats.uid),
    gid: Number(stats.gid),
    major: Number(major),
    minor: Number(minor),
    device: Number(stats.dev),
    inode: stats.ino,
    links: Number(stats.nlink),
    lacksCtime: false,
  };
  stat.lacksCtime = hasEqualTimes(stat) && hasCoarseTimes(stat);
  return stat;
}

/** The access and modification times as `utimes` wants them. As strings, since it reads a negative number as now. */
export function timesFor(
  mtime: Timestamp | undefined,
  atime: Timestamp | undefined,
  current: () => Stat,
): [string, string] {
  const stat = mtime && atime ? undefined : current();
  // Half a microsecond more, so that rounding never falls short of the one that is meant.
  const text = (seconds = 0, nanos = 0) => String(seconds + (Math.floor(nanos / 1000) + 0.5) / 1e6);
  return [
    text(atime?.seconds ?? stat?.atime, atime?.nanos),
    text(mtime?.seconds ?? stat?.mtime, mtime?.nanos ?? stat?.mtimeNanos),
  ];
}

export class WithoutXattrs {
  listXattrs(): ByteString[] {
    return [];
  }

  getXattr(): undefined {}

  setXattr(): void {
    unsupported();
  }

  removeXattr(): void {}
}
