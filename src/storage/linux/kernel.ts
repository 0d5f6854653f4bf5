import type { ByteString } from '../../core/bytes.ts';
import { AT_NO_AUTOMOUNT, type Libc } from '../../sys/libc.ts';
import { StorageError } from '../error.ts';
import type { Stat, Timestamp } from '../storage.ts';

const NAME_BYTES = 4096;
const SLASH = 0x2f;
const TWO_TO_32 = 2 ** 32;
const UTIME_OMIT = 2 ** 30 - 2;
const STATX_BASIC_STATS = 0x7ff;

/** The C library, with the buffers that every call reuses so that none allocates. */
export class Kernel {
  readonly scratch = Buffer.allocUnsafeSlow(64 * 1024);
  readonly firstOffset = Buffer.alloc(8);
  readonly secondOffset = Buffer.alloc(8);
  private readonly firstName = Buffer.alloc(NAME_BYTES);
  private readonly secondName = Buffer.alloc(NAME_BYTES);
  private readonly timespecs = Buffer.alloc(32);
  private readonly statx = Buffer.alloc(256);
  private readonly statxWords = new Uint32Array(this.statx.buffer);
  private readonly statxLongs = new BigUint64Array(this.statx.buffer);

  constructor(readonly libc: Libc) {}

  /** Passes on a call's result, or throws its failure. */
  check(result: number): number {
    if (result < 0) throw StorageError.fromErrno(this.libc.errno());
    return result;
  }

  /** One path component as a C string, valid until the next call. */
  name(name: ByteString, into = this.firstName): Buffer {
    if (name.length >= NAME_BYTES) throw new StorageError('ENAMETOOLONG');
    for (let index = 0; index < name.length; index++) {
      const byte = name.charCodeAt(index);
      if (byte === SLASH || byte === 0 || byte > 0xff) throw new StorageError('EINVAL');
      into[index] = byte;
    }
    into[name.length] = 0;
    return into;
  }

  otherName(name: ByteString): Buffer {
    return this.name(name, this.secondName);
  }

  /** Any bytes as a C string, in the same buffer as `otherName`. */
  text(text: ByteString): Buffer {
    if (text.length >= NAME_BYTES) throw new StorageError('ENAMETOOLONG');
    if (text.includes('\0')) throw new StorageError('EINVAL');
    this.secondName[this.secondName.write(text, 'latin1')] = 0;
    return this.secondName;
  }

  times(mtime: Timestamp | undefined, atime: Timestamp | undefined): Buffer {
    putInt64(this.timespecs, 0, atime?.seconds ?? 0);
    putInt64(this.timespecs, 8, atime?.nanos ?? UTIME_OMIT);
    putInt64(this.timespecs, 16, mtime?.seconds ?? 0);
    putInt64(this.timespecs, 24, mtime?.nanos ?? UTIME_OMIT);
    return this.timespecs;
  }

  /** Undefined on failure, with the reason in errno. `struct statx` has one layout on every architecture. */
  stat(fd: number, name: ByteString, flags: number): Stat | undefined {
    if (this.libc.statx(fd, this.name(name), flags | AT_NO_AUTOMOUNT, STATX_BASIC_STATS, this.statx) < 0) {
      return undefined;
    }
    return {
      mode: this.word(7) & 0xffff,
      size: this.int64(10),
      mtime: this.int64(28),
      mtimeNanos: this.word(30),
      atime: this.int64(16),
      ctime: this.int64(24),
      ctimeNanos: this.word(26),
      uid: this.word(5),
      gid: this.word(6),
      major: this.word(32),
      minor: this.word(33),
      device: deviceNumber(this.word(34), this.word(35)),
      inode: this.statxLongs[4] as bigint,
      links: this.word(4),
    };
  }

  private word(index: number): number {
    return this.statxWords[index] as number;
  }

  private int64(index: number): number {
    const high = this.word(index + 1) | 0;
    return high === 0 ? this.word(index) : high * TWO_TO_32 + this.word(index);
  }
}

export const deviceNumber = (major: number, minor: number): number =>
  (minor & 0xff) + major * 2 ** 8 + (minor >>> 8) * 2 ** 20;

export function putInt64(buffer: Buffer, at: number, value: number): void {
  buffer.writeUInt32LE(value >>> 0, at);
  buffer.writeInt32LE(Math.floor(value / TWO_TO_32), at + 4);
}
