import { readFileSync } from 'node:fs';
import type { ByteString } from '../../engine/core/bytes.ts';
import { isWithin, splitPath } from '../../engine/core/path.ts';
import { MountSignal, readMounts, unescapeMountField } from '../../engine/sys/mounts.ts';
import { attempt, isEmptyDirectory, mountPointOf, statOf } from './disk.ts';

/** What is mounted where. A system without a table of that shows it by its devices, though not for bind mounts. */
export class Mounts {
  /** How often the table has changed and changed back between two looks. */
  blinks = 0;
  /** The mount points of /etc/fstab that were bare at the start, as they are early in a boot. */
  readonly awaited: readonly ByteString[];
  private readonly signal = MountSignal.open();
  private table = this.signal && readTable();

  constructor() {
    const listed = attempt(() => readFileSync('/etc/fstab', 'latin1'))?.matchAll(/^[ \t]*[^#\s]+[ \t]+(\/\S*[^/\s])/gm);
    const points = [...(listed ?? [])].map(([, point]) => unescapeMountField(point));
    this.awaited = points.filter((point) => !this.has(point) && isEmptyDirectory(point));
  }

  /** Says whether anything is known to have changed. */
  refresh(): boolean {
    if (!this.signal?.take()) return false;
    const before = [...(this.table ?? [])].join();
    this.table = readTable();
    if ([...(this.table ?? [])].join() === before) this.blinks++;
    return true;
  }

  /** All paths here are free of symlinks. */
  pointOf(path: ByteString): ByteString {
    if (!this.table) return mountPointOf(path);
    return this.table.has(path) || path === '/' ? path : this.pointOf(splitPath(path)[0]);
  }

  has(point: ByteString): boolean {
    return this.pointOf(point) === point;
  }

  /** Tells the mount that holds the path from any other. */
  keyOf(path: ByteString): string {
    const point = this.pointOf(path);
    return `${point} ${this.table?.get(point) ?? statOf(point)?.dev}`;
  }

  below(directory: ByteString): ByteString[] {
    const points = [...(this.table?.keys() ?? []), ...this.awaited];
    return points.filter((point) => point !== directory && isWithin(point, directory));
  }

  close(): void {
    this.signal?.close();
  }
}

function readTable(): Map<ByteString, string> | undefined {
  const mounts = attempt(readMounts);
  return mounts && new Map(mounts.map(({ point, major, minor, root }) => [point, `${major}:${minor} ${root}`]));
}
