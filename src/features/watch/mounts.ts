import { readFileSync } from 'node:fs';
import type { ByteString } from '../../engine/core/bytes.ts';
import { isWithin, splitPath } from '../../engine/core/path.ts';
import { attempt } from '../../engine/storage/backends/portable/calls.ts';
import { tolerating } from '../../engine/storage/error.ts';
import { openMountSignal, readMounts, unescapeMountField } from '../../engine/sys/mounts.ts';
import { isBareDirectory, mountPointOf, needed, statOf } from './disk.ts';

/** A host of containers may never stop mounting. */
const MOST_LOOKS = 5;
const FSTAB = '/etc/fstab';

/** What is mounted where. A system without a table of that shows it by its devices, though not for bind mounts. */
export class MountTable {
  /** The mount points of /etc/fstab that were bare at the start, as they are early in a boot. */
  awaited: readonly ByteString[] = [];
  protected table: Map<ByteString, string> | undefined;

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
}

/** This machine's. */
export class Mounts extends MountTable {
  /** How often the table has changed and changed back between two looks. */
  blinks = 0;
  private readonly signal = openMountSignal();
  private hasNews = false;
  /** Stays set if the table cannot be read, since the signal comes only once. */
  private isStale = false;

  constructor() {
    super();
    this.table = this.signal && readTable();
    // Some systems have none, or show it only to root.
    const fstab = needed(FSTAB, () =>
      tolerating(() => attempt(() => readFileSync(FSTAB, 'latin1')), 'ENOENT', 'EACCES'),
    );
    const listed = fstab?.matchAll(/^[ \t]*[^#\s]+[ \t]+(\/\S*[^/\s])/gm);
    const points = [...(listed ?? [])].map(([, point]) => unescapeMountField(point));
    this.awaited = points.filter((point) => !this.has(point) && isBareDirectory(point));
  }

  /** Says whether anything is known to have changed since it last said so. */
  refresh(): boolean {
    const hasChanged = this.reread() || this.hasNews;
    this.hasNews = false;
    return hasChanged;
  }

  /** Repeats `look` if a disk came or went meanwhile, so that it never joins one disk's files to another's mount. */
  steadily<T>(look: () => T): T {
    for (let tries = 1; ; tries++) {
      const seen = look();
      if (tries === MOST_LOOKS || !this.reread()) return seen;
      this.hasNews = true;
    }
  }

  close(): void {
    this.signal?.close();
  }

  private reread(): boolean {
    this.isStale ||= this.signal?.take() === true;
    if (!this.isStale) return false;
    const before = [...(this.table ?? [])].join();
    [this.table, this.isStale] = [readTable(), false];
    if ([...(this.table ?? [])].join() === before) this.blinks++;
    return true;
  }
}

const readTable = () =>
  new Map(readMounts().map(({ point, major, minor, root }) => [point, `${major}:${minor} ${root}`]));
