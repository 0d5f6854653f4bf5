// Room on a disk that is held by files of no use, and given up when a call finds that disk full.
import { randomBytes } from 'node:crypto';
import type { ByteString } from '../engine/core/bytes.ts';
import { closing } from '../engine/core/closing.ts';
import { failedWith, ifPresent, tolerating } from '../engine/storage/error.ts';
import type { Directory, File } from '../engine/storage/storage.ts';
import { DirectoryWrapper } from '../engine/storage/wrappers/wrapper.ts';

/** One is given up at a time, since whatever filled the disk may still be writing. Each frees an inode too. */
const PIECES = Array.from({ length: 16 }, (_, index) => `room.${index}`);
const PIECE_UNIT = 8 * 1024;
const CHUNK_BYTES = 256 * 1024;

export const FULL = ['ENOSPC', 'EDQUOT'] as const;
export const deviceOf = (directory: Directory): number | undefined => directory.stat('.')?.device;

/** Makes `holder` take up about `bytes`. If they are not to be had, it takes half of what is free. */
export function holdRoom(holder: Directory, bytes: number, mayShrink: boolean): void {
  const size = Math.ceil(bytes / PIECES.length / PIECE_UNIT) * PIECE_UNIT;
  const before = PIECES.map((name) => holder.stat(name)?.size ?? 0);
  let made = 0;
  try {
    for (const [index, name] of PIECES.entries()) {
      made = index;
      const held = before[index] ?? 0;
      if (held < size || (held > size && mayShrink)) resize(holder, name, size);
    }
  } catch (error) {
    if (!failedWith(error, ...FULL)) throw error;
    for (const [index, name] of PIECES.entries()) {
      const kept = index < made / 2 ? size : Math.min(before[index] ?? 0, size);
      if (kept > 0) resize(holder, name, kept);
      else ifPresent(() => holder.removeFile(name));
    }
  }
}

function resize(holder: Directory, name: ByteString, size: number): void {
  const file = ifPresent(() => holder.openFile(name, { write: true })) ?? holder.createFile(name, 0o600);
  closing(file, () => {
    const held = file.stat().size;
    // Zeros would take no room on a disk that compresses.
    if (held < size && !tolerating(() => file.preallocate(size) ?? true, 'ENOTSUP', 'ENOSYS')) {
      const noise = randomBytes(CHUNK_BYTES);
      for (let at = held; at < size; at += CHUNK_BYTES) file.write(noise, 0, Math.min(CHUNK_BYTES, size - at), at);
    }
    file.truncate(size);
  });
}

/** A call that finds the disk full is made again, with room from that file system's holder. */
export class RoomTakingDirectory extends DirectoryWrapper {
  constructor(
    real: Directory,
    private readonly holders: readonly Directory[],
  ) {
    super(real);
    for (const name of ['makeDirectory', 'makeSymlink', 'makeNode', 'makeHardLink', 'rename'] as const) {
      const call = this[name];
      this[name] = (...args: unknown[]) => this.retrying(() => Reflect.apply(call, this, args));
    }
  }

  override openDirectory(name: ByteString): Directory {
    return new RoomTakingDirectory(this.real.openDirectory(name), this.holders);
  }

  override createFile(name: ByteString, mode: number): File {
    const device = deviceOf(this.real);
    const file = this.retrying(() => super.createFile(name, mode));
    const [write, setXattr] = [file.write.bind(file), file.setXattr.bind(file)];
    file.write = (...range) => this.retrying(() => write(...range), device);
    file.setXattr = (...attribute) => this.retrying(() => setXattr(...attribute), device);
    return file;
  }

  /** A file may outlast its directory's handle, so it brings its `device`. */
  private retrying<T>(call: () => T, device?: number): T {
    for (;;) {
      try {
        return call();
      } catch (error) {
        if (!failedWith(error, ...FULL)) throw error;
        const full = device ?? deviceOf(this.real);
        const holder = this.holders.find((each) => deviceOf(each) === full);
        const piece = PIECES.find((name) => holder?.stat(name));
        if (piece === undefined) throw error;
        holder?.removeFile(piece);
      }
    }
  }
}
