import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import type { ByteString } from '../../core/bytes.ts';
import { closing } from '../../core/closing.ts';
import { isRegular } from '../../core/mode.ts';
import { decodeTextFile } from '../../core/text.ts';
import { gatherText, type TextLimit, TextLimits } from '../../core/text-limits.ts';
import { systemPath } from '../../core/windows.ts';
import { whenReady } from '../../sys/blocking.ts';
import { ifPresent, StorageError } from '../error.ts';
import type { Directory, File } from '../storage.ts';

/** Reads to the end and closes the file. Fails with EFBIG past `limit` bytes. */
export function readWhole(file: File, limit: number): Buffer {
  return closing(file, () => {
    // As a rule in one piece, with a byte to spare that shows the end.
    let content = Buffer.allocUnsafe(Math.min(file.stat().size, limit) + 1);
    for (let length = 0; length <= limit; ) {
      if (length === content.length) content = Buffer.concat([content], length * 2);
      const count = file.read(content, length, content.length - length, -1);
      if (count === 0) return content.subarray(0, length);
      length += count;
    }
    throw new StorageError('EFBIG');
  });
}

/** The same by its name. Undefined means "not there", and nothing else. */
export function readIfPresent(directory: Directory, name: ByteString, limit: number): Buffer | undefined {
  const file = ifPresent(() => directory.openFile(name));
  return file && readWhole(file, limit);
}

/** Reads a text file to its end and closes it. A refusal calls it `name`. */
export function readText(file: File, name: ByteString, limit: TextLimit): Buffer {
  return closing(file, () => {
    const { mode, size } = file.stat();
    return gatherText(
      { size: isRegular(mode) ? size : undefined, read: (...into) => file.read(...into, -1) },
      name,
      limit,
    );
  });
}

/** The same from a descriptor, which stays open. */
export function readTextDescriptor(fd: number, name: ByteString, limit: TextLimit): Buffer {
  const stats = fstatSync(fd);
  const read = (...into: [Buffer, number, number]) => whenReady(() => readSync(fd, ...into, null));
  return gatherText({ size: stats.isFile() ? stats.size : undefined, read }, name, limit);
}

/** The same by a path that is the administrator's, so any symlink is followed. A failed call throws Node's error. */
export function readTextFile(path: ByteString, limit: TextLimit): Buffer {
  const fd = openSync(systemPath(path), 'r');
  try {
    return readTextDescriptor(fd, path, limit);
  } finally {
    closeSync(fd);
  }
}

export function readPem(path: ByteString): string {
  return decodeTextFile(readTextFile(path, TextLimits.configuration)).replace(/\r\n?/g, '\n');
}
