// Node's own watcher drops the kernel's word that its queue has overflowed, so we read the queue ourselves.

import { type ByteString, toBuffer } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import { codeOfNumber, type ErrorCode } from './errno.ts';
import { loadFfi } from './ffi.ts';
import { loadLibc, O_CLOEXEC } from './libc.ts';

/** The bits of an event, as in inotify(7). */
export const In = {
  modify: 0x2,
  attrib: 0x4,
  closeWrite: 0x8,
  movedFrom: 0x40,
  movedTo: 0x80,
  create: 0x100,
  delete: 0x200,
  deleteSelf: 0x400,
  moveSelf: 0x800,
  unmount: 0x2000,
  overflow: 0x4000,
  ignored: 0x8000,
  isDirectory: 0x4000_0000,
} as const;

const O_NONBLOCK = 0o4000;
const EXCL_UNLINK = 0x0400_0000;
const ON_FILES = In.modify | In.attrib | In.closeWrite;
const ON_NAMES = In.movedFrom | In.movedTo | In.create | In.delete | In.deleteSelf | In.moveSelf;
/** A watch, the bits, a cookie and the length of the name that follows. */
const HEAD_BYTES = 16;
const READ_BYTES = 256 * 1024;
/** Bun lacks the calls of libuv with which the FFI waits, and would crash. There the queue is read this often. */
const BUN_MILLISECONDS = 50;

export interface InotifyEvent {
  readonly watch: number;
  readonly bits: number;
  /** Empty where the event is about the watched file itself. */
  readonly name: ByteString;
}

export type Inotify = Exclude<ReturnType<typeof openInotify>, ErrorCode>;

/** One queue of the kernel's file events, or the reason why there can be none. */
export function openInotify(onReadable: () => void) {
  // Deno's own calls refuse a descriptor that it has not opened, so the C library makes them all.
  const libc = loadLibc();
  const ffi = libc && loadFfi();
  if (!libc || !ffi) return 'ENOSYS';
  const fd = libc.inotify_init1(O_NONBLOCK | O_CLOEXEC);
  if (fd < 0) return codeOfNumber(libc.errno());
  const buffer = Buffer.alloc(READ_BYTES);
  const timer = process.versions.bun ? setInterval(onReadable, BUN_MILLISECONDS) : undefined;
  // Node may not run promises' reactions after a call from the FFI, but does after an immediate.
  const poll = timer ? undefined : ffi.node.poll(fd, { readable: true }, () => setImmediate(onReadable));
  return {
    /** Follows symlinks. A file has one watch, whatever path it is added by. */
    add(path: ByteString): number | ErrorCode {
      const watch = libc.inotify_add_watch(fd, toBuffer(`${path}\0`), ON_FILES | ON_NAMES | EXCL_UNLINK);
      return watch < 0 ? codeOfNumber(libc.errno()) : watch;
    },
    remove: (watch: number) => void libc.inotify_rm_watch(fd, watch),
    /** The oldest events, and whether the queue has no more. */
    read(): { events: InotifyEvent[]; isDrained: boolean } {
      const events: InotifyEvent[] = [];
      const length = libc.read(fd, buffer, buffer.length);
      const code = length < 0 && codeOfNumber(libc.errno());
      if (code && code !== 'EAGAIN') throw new SyncError(Exit.fileIo, `cannot read the kernel's file events: ${code}`);
      for (let at = 0; at < length; ) {
        const [start, padded] = [at + HEAD_BYTES, buffer.readUInt32LE(at + 12)];
        const name = padded === 0 ? '' : buffer.toString('latin1', start, buffer.indexOf(0, start));
        events.push({ watch: buffer.readInt32LE(at), bits: buffer.readUInt32LE(at + 4), name });
        at = start + padded;
      }
      return { events, isDrained: length < READ_BYTES / 2 };
    },
    close(): void {
      clearInterval(timer);
      poll?.close();
      libc.close(fd);
    },
  };
}
