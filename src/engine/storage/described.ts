import type { ByteString } from '../core/bytes.ts';
import type { Stat } from '../core/entry.ts';
import { isSymlink, PERMISSION_BITS, TYPE_BITS } from '../core/mode.ts';
import { StorageError } from './error.ts';
import type { Inode, Timestamp } from './storage.ts';

/** All that is known of a file but its content. */
export interface Facts extends Stat {
  readonly target: ByteString;
  readonly xattrs: ReadonlyMap<ByteString, ByteString>;
}

export const withoutDetails = ({ target, xattrs, ...stat }: Facts): Stat => stat;

/** A file that is on no disk of ours, in memory or in a store, so that its attributes are plain values. */
export abstract class Described implements Inode {
  abstract readonly facts: Facts;
  abstract change(changes: Partial<Facts>): void;

  stat(): Stat {
    return withoutDetails(this.facts);
  }

  measure(): number {
    return this.facts.size;
  }

  setOwner(uid: number, gid: number): void {
    this.change({ ...(uid !== -1 && { uid }), ...(gid !== -1 && { gid }) });
  }

  setMode(mode: number): void {
    if (isSymlink(this.facts.mode)) throw new StorageError('ENOTSUP');
    this.change({ mode: (this.facts.mode & TYPE_BITS) | (mode & PERMISSION_BITS) });
  }

  setTimes(mtime: Timestamp | undefined, atime: Timestamp | undefined): void {
    this.change({
      ...(mtime && { mtime: mtime.seconds, mtimeNanos: mtime.nanos }),
      ...(atime && { atime: atime.seconds }),
    });
  }

  listXattrs(): ByteString[] {
    return [...this.facts.xattrs.keys()];
  }

  getXattr(name: ByteString): ByteString | undefined {
    return this.facts.xattrs.get(name);
  }

  setXattr(name: ByteString, value: ByteString): void {
    this.change({ xattrs: new Map(this.facts.xattrs).set(name, value) });
  }

  removeXattr(name: ByteString): void {
    const xattrs = new Map(this.facts.xattrs);
    if (xattrs.delete(name)) this.change({ xattrs });
  }

  preallocate(): void {}

  dropCache(): void {}
}
