import { type ByteString, toBuffer } from '../core/bytes.ts';
import { tolerating } from '../storage/error.ts';
import type { File } from '../storage/storage.ts';
import { escapeLine, type HighBytes } from './escape.ts';
import { formatTime } from './numbers.ts';
import type { Log } from './screen.ts';

export function logLine(line: ByteString, highBytes: HighBytes, id: number): Buffer {
  return toBuffer(`${formatTime(Date.now() / 1000)} [${id}] ${escapeLine(`${line}\n`, highBytes)}`);
}

/** Each line is one write, so that several processes can share the file. A full disk must not stop a transfer. */
export function logTo(file: File, highBytes: HighBytes): Log {
  return (line) => {
    const bytes = logLine(line, highBytes, process.pid);
    tolerating(() => file.write(bytes, 0, bytes.length, -1));
  };
}
