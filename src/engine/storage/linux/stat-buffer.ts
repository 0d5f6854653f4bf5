import type { Stat } from '../storage.ts';

const TWO_TO_32 = 2 ** 32;
/** Where the two layouts of `struct stat` differ, in 32-bit words. The group follows the owner. */
const PLACES =
  process.arch === 'x64' ? { mode: 6, links: 4, uid: 7, rdev: 10 } : { mode: 4, links: 5, uid: 6, rdev: 8 };

export type FreshStat = Stat & { lacksCtime: boolean };

export const deviceNumber = (major: number, minor: number): number =>
  (minor & 0xff) + major * 2 ** 8 + (minor >>> 8) * 2 ** 20;

export const STATX_BYTES = 256;
export const STATX_BASIC_STATS = 0x7ff;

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

  /** `struct statx` has one layout on every architecture. */
  asStatx(index = 0): FreshStat {
    const at = (index * STATX_BYTES) / 4;
    return {
      mode: this.word(at + 7) & 0xffff,
      size: this.int64(at + 10),
      mtime: this.int64(at + 28),
      mtimeNanos: this.word(at + 30),
      atime: this.int64(at + 16),
      ctime: this.int64(at + 24),
      ctimeNanos: this.word(at + 26),
      uid: this.word(at + 5),
      gid: this.word(at + 6),
      major: this.word(at + 32),
      minor: this.word(at + 33),
      device: deviceNumber(this.word(at + 34), this.word(at + 35)),
      inode: this.longs[at / 2 + 4] as bigint,
      links: this.word(at + 4),
      lacksCtime: false,
    };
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
