import { constants as files } from 'node:fs';
import { constants } from 'node:os';
import type { ByteString } from '../../../core/bytes.ts';
import { freeDescriptors } from '../../../sys/descriptors.ts';
import { AT_NO_AUTOMOUNT, isUnavailable, type Libc, O_CLOEXEC, O_PATH } from '../../../sys/libc.ts';
import { hasCoarseTimes, hasEqualTimes } from '../../ctime.ts';
import { StorageError } from '../../error.ts';
import { keepsCtime, listsAcls } from '../../file-system-types.ts';
import type { Stat, Timestamp } from '../../storage.ts';
import { type FreshStat, STATX_BASIC_STATS, StatBuffer } from './stat-buffer.ts';

const { EINVAL, EMFILE, ENFILE, ENOENT, ENOTSUP } = constants.errno;
const NAME_BYTES = 4096;
const SLASH = 0x2f;
const TWO_TO_32 = 2 ** 32;

/** The C library, with the buffers that every call reuses so that none allocates. */
export class Kernel {
  readonly scratch = Buffer.allocUnsafeSlow(64 * 1024);
  readonly firstOffset = Buffer.alloc(8);
  readonly secondOffset = Buffer.alloc(8);
  private readonly firstName = Buffer.alloc(NAME_BYTES);
  private readonly secondName = Buffer.alloc(NAME_BYTES);
  private readonly timespecs = Buffer.alloc(32);
  private readonly answer = new StatBuffer();
  hasStatx = true;
  hasListxattrat = true;
  /** See `typeOf`. By device number. */
  private readonly types = new Map<number, number | null>();

  constructor(readonly libc: Libc) {}

  /** Passes on a call's result, or throws its failure. */
  check(result: number): number {
    if (result < 0) throw StorageError.fromErrno(this.libc.errno());
    return result;
  }

  /** One path component as a C string, valid until the next call. */
  name(name: ByteString, into = this.firstName): Buffer {
    if (name.length >= NAME_BYTES) throw new StorageError('ENAMETOOLONG');
    putName(into, 0, name);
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

  /** Caches give up descriptors if there are none left. */
  open(fd: number, name: Buffer, flags: number, mode = 0): number {
    for (;;) {
      const opened = this.libc.openat(fd, name, flags | O_CLOEXEC, mode);
      if (opened >= 0) return opened;
      const errno = this.libc.errno();
      if ((errno !== EMFILE && errno !== ENFILE) || !freeDescriptors()) throw StorageError.fromErrno(errno);
    }
  }

  /** A time that is to stay is set to what it is: some FUSE file systems drop a change of one time alone. */
  times(mtime: Timestamp | undefined, atime: Timestamp | undefined, file: { stat(): Stat }): Buffer {
    const current = mtime && atime ? undefined : file.stat();
    const keptMtime = { seconds: current?.mtime ?? 0, nanos: current?.mtimeNanos ?? 0 };
    return putTimes(this.timespecs, mtime ?? keptMtime, atime ?? { seconds: current?.atime ?? 0, nanos: 0 });
  }

  /** Undefined when there is no such name. An empty name, with AT_EMPTY_PATH, is `fd` itself. */
  stat(fd: number, name: ByteString, flags: number): Stat | undefined {
    const stat = this.ask(fd, this.name(name), flags | AT_NO_AUTOMOUNT);
    return stat && this.withCtime(stat, fd, name);
  }

  /** Notes whether the file's ctime can be trusted. */
  withCtime(stat: FreshStat, fd: number, name: ByteString): Stat {
    if (hasEqualTimes(stat)) {
      const type = this.typeOf(fd, name, stat.device);
      stat.lacksCtime = type === null ? hasCoarseTimes(stat) : !keepsCtime(type ?? 0);
    }
    return stat;
  }

  /** Whether a file that lists no xattrs is sure to have no ACL. */
  listsAcls(fd: number, name: ByteString, device: number): boolean {
    return listsAcls(this.typeOf(fd, name, device) ?? 0);
  }

  /** A device's number passes to another file system once it is unmounted. */
  forgetDevices(): void {
    this.types.clear();
  }

  private ask(fd: number, name: Buffer, flags: number): FreshStat | undefined {
    const { libc, answer } = this;
    let refusal = 0;
    if (this.hasStatx) {
      if (libc.statx(fd, name, flags, STATX_BASIC_STATS, answer.bytes) === 0) return answer.asStatx();
      refusal = libc.errno();
      if (!isUnavailable(refusal) && refusal !== EINVAL && refusal !== ENOTSUP) return absentOrThrow(refusal);
    }
    const errno = libc.newfstatat(fd, name, answer.bytes, flags) === 0 ? 0 : libc.errno();
    // The same answer from both is about the file, not the call.
    if (errno !== refusal) this.hasStatx = false;
    return errno === 0 ? answer.asStat() : absentOrThrow(errno);
  }

  /** The `f_type` of a file's file system: null if that would not tell, and undefined if the file cannot be asked. */
  private typeOf(fd: number, name: ByteString, device: number): number | null | undefined {
    const { libc, answer, types } = this;
    const known = types.get(device);
    if (known !== undefined) return known;
    const own = name === '' ? fd : libc.openat(fd, this.name(name), O_PATH | files.O_NOFOLLOW | O_CLOEXEC, 0);
    if (own < 0) return undefined;
    types.set(device, libc.fstatfs(own, answer.bytes) === 0 ? answer.bytes.readUInt32LE() : null);
    if (own !== fd) libc.close(own);
    return types.get(device);
  }
}

function absentOrThrow(errno: number): undefined {
  if (errno !== ENOENT) throw StorageError.fromErrno(errno);
}

/** Writes one path component as a C string. */
export function putName(into: Buffer, start: number, name: ByteString): void {
  for (let index = 0; index < name.length; index++) {
    const byte = name.charCodeAt(index);
    if (byte === SLASH || byte === 0 || byte > 0xff) throw new StorageError('EINVAL');
    into[start + index] = byte;
  }
  into[start + name.length] = 0;
}

export function putTimes(buffer: Buffer, mtime: Timestamp, atime: Timestamp): Buffer {
  putInt64(buffer, 0, atime.seconds);
  putInt64(buffer, 8, atime.nanos);
  putInt64(buffer, 16, mtime.seconds);
  putInt64(buffer, 24, mtime.nanos);
  return buffer;
}

export function putInt64(buffer: Buffer, at: number, value: number): void {
  buffer.writeUInt32LE(value >>> 0, at);
  buffer.writeInt32LE(Math.floor(value / TWO_TO_32), at + 4);
}
