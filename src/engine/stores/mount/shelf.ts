import { isRegular } from '../../core/mode.ts';
import { cached } from '../../core/once.ts';
import type { Facts } from '../../storage/described.ts';
import { StorageError } from '../../storage/error.ts';
import { NO_XATTRS } from '../../storage/io.ts';
import { FIRST_OWN_INODE } from './entries.ts';

const FIELDS = 8;
const SLOTS_PER_PAGE = 1024;
const HIGHEST_INODE = BigInt(Number.MAX_SAFE_INTEGER);

const pageOf = (slot: number) => Math.floor(slot / SLOTS_PER_PAGE);

/** Keeps the facts of plain files as numbers outside the heap, in a tenth of the room that objects take. */
export class Shelf {
  private readonly pages = new Map<number, Float64Array>();
  private slots = 0;

  /** Gives a slot, or undefined if there is more to this file than a slot holds. */
  put({ mode, size, mtime, mtimeNanos, atime, uid, gid, inode, links, xattrs }: Facts): number | undefined {
    const isOwn = inode > FIRST_OWN_INODE;
    if (!isRegular(mode) || links !== 1 || xattrs.size > 0 || (!isOwn && inode > HIGHEST_INODE)) return undefined;
    const at = this.slots % SLOTS_PER_PAGE;
    const page = cached(this.pages, pageOf(this.slots), () => new Float64Array(SLOTS_PER_PAGE * FIELDS));
    const number = Number(isOwn ? FIRST_OWN_INODE - inode : inode);
    page.set([mode, size, mtime, mtimeNanos, atime, uid, gid, number], at * FIELDS);
    return this.slots++;
  }

  /** No slot is given out twice, so a handle from an earlier pass cannot find another file's facts. */
  clear(): void {
    this.pages.clear();
    this.slots = (pageOf(this.slots) + 1) * SLOTS_PER_PAGE;
  }

  get(slot: number): Facts {
    const page = this.pages.get(pageOf(slot));
    if (!page) throw new StorageError('ESTALE');
    const field = (offset: number) => page[(slot % SLOTS_PER_PAGE) * FIELDS + offset] as number;
    return {
      mode: field(0),
      size: field(1),
      mtime: field(2),
      mtimeNanos: field(3),
      atime: field(4),
      uid: field(5),
      gid: field(6),
      major: 0,
      minor: 0,
      links: 1,
      target: '',
      inode: field(7) < 0 ? FIRST_OWN_INODE - BigInt(field(7)) : BigInt(field(7)),
      xattrs: NO_XATTRS,
      ctime: field(2),
      ctimeNanos: field(3),
      lacksCtime: true,
      device: 0,
    };
  }
}
