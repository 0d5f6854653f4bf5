import type { Likeness } from '../../likeness.ts';
import type { Stat } from '../../storage.ts';

const TWO_TO_32 = 2 ** 32;
/** Where the two layouts of `struct stat` differ, in 32-bit words. The group follows the owner. */
const PLACES =
  process.arch === 'x64' ? { mode: 6, links: 4, uid: 7, rdev: 10 } : { mode: 4, links: 5, uid: 6, rdev: 8 };

export type FreshStat = Stat & { lacksCtime: boolean };

export const deviceNumber = (major: number, minor: number): number =>
  (minor & 0xff) + major * 2 ** 8 + (minor >>> 8) * 2 ** 20;

export const STATX_BYTES = 256;
export const STATX_BASIC_STATS = 0x7ff;
const STATX_WORDS = STATX_BYTES / 4;
/** `struct statx` has one layout on every architecture. In 32-bit words; nanoseconds are two words after their seconds. */
const Statx = {
  links: 4,
  uid: 5,
  gid: 6,
  mode: 7,
  inode: 8,
  size: 10,
  atime: 16,
  ctime: 24,
  mtime: 28,
  rdev: 32,
  device: 34,
} as const;

/** Room for the kernel's answers about `count` files, and their two readings. */
export class StatBuffer {
  readonly bytes: Buffer;
  private readonly words: Uint32Array;
  private readonly longs: BigUint64Array;

  constructor(count = 1) {
    this.bytes = Buffer.alloc(count * STATX_BYTES);
    this.words = new Uint32Array(this.bytes.buffer);
    this.longs = new BigUint64Array(this.bytes.buffer);
  }

  asStatx(index = 0): FreshStat {
    const at = index * STATX_WORDS;
    return {
      mode: this.modeAt(index),
      size: this.sizeAt(index),
      mtime: this.int64(at + Statx.mtime),
      mtimeNanos: this.word(at + Statx.mtime + 2),
      atime: this.int64(at + Statx.atime),
      ctime: this.int64(at + Statx.ctime),
      ctimeNanos: this.word(at + Statx.ctime + 2),
      uid: this.word(at + Statx.uid),
      gid: this.word(at + Statx.gid),
      major: this.word(at + Statx.rdev),
      minor: this.word(at + Statx.rdev + 1),
      device: this.deviceAt(index),
      inode: this.longs[(at + Statx.inode) / 2] as bigint,
      links: this.linksAt(index),
      lacksCtime: false,
    };
  }

  modeAt(index: number): number {
    return this.word(index * STATX_WORDS + Statx.mode) & 0xffff;
  }

  sizeAt(index: number): number {
    return this.int64(index * STATX_WORDS + Statx.size);
  }

  deviceAt(index: number): number {
    const at = index * STATX_WORDS + Statx.device;
    return deviceNumber(this.word(at), this.word(at + 1));
  }

  linksAt(index: number): number {
    return this.word(index * STATX_WORDS + Statx.links);
  }

  haveSameAttributes(first: number, second: number, { permissions, owner, group, nanoseconds }: Likeness): boolean {
    const { words } = this;
    const a = first * STATX_WORDS;
    const b = second * STATX_WORDS;
    return (
      this.int64(a + Statx.mtime) === this.int64(b + Statx.mtime) &&
      (!nanoseconds || words[a + Statx.mtime + 2] === words[b + Statx.mtime + 2]) &&
      (!permissions || this.modeAt(first) === this.modeAt(second)) &&
      (!owner || words[a + Statx.uid] === words[b + Statx.uid]) &&
      (!group || words[a + Statx.gid] === words[b + Statx.gid])
    );
  }

  asStat(): FreshStat {
    const rdev = this.word(PLACES.rdev);
    return {
      mode: this.word(PLACES.mode),
      size: this.int64(12),
      mtime: this.int64(22),
      mtimeNanos: this.word(24),
      atime: this.int64(18),
      ctime: this.int64(26),
      ctimeNanos: this.word(28),
      uid: this.word(PLACES.uid),
      gid: this.word(PLACES.uid + 1),
      major: (rdev >>> 8) & 0xfff,
      minor: (rdev & 0xff) | ((rdev >>> 12) & 0xfff00),
      device: this.word(0),
      inode: this.longs[1] as bigint,
      links: this.word(PLACES.links),
      lacksCtime: false,
    };
  }

  private word(index: number): number {
    return this.words[index] as number;
  }

  private int64(index: number): number {
    const high = this.word(index + 1) | 0;
    return high === 0 ? this.word(index) : high * TWO_TO_32 + this.word(index);
  }
}
