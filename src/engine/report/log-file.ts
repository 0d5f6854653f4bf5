import { type ByteString, toBuffer } from '../core/bytes.ts';
import { secondsNow } from '../core/clock.ts';
import type { StorageError } from '../storage/error.ts';
import { orFailure } from '../storage/io.ts';
import type { File } from '../storage/storage.ts';
import { escapeLine, type HighBytes } from './escape.ts';
import { formatTime } from './numbers.ts';
import type { Log } from './screen.ts';

/** A busy log has thousands of lines a second, and local time is slow to work out. */
let latest = { second: 0, text: '' };

export function logLine(line: ByteString, highBytes: HighBytes, id: number): ByteString {
  const second = secondsNow();
  if (second !== latest.second) latest = { second, text: formatTime(second) };
  return `${latest.text} [${id}] ${escapeLine(`${line}\n`, highBytes)}`;
}

/**
 * Each line is one write, so that several processes can share the file. A full disk must not stop a transfer,
 * so `complain` is told of the first line that is lost.
 */
export function logTo(file: File, highBytes: HighBytes, complain: (error: StorageError) => void): Log {
  let hasFailed = false;
  return (line) => {
    const bytes = toBuffer(logLine(line, highBytes, process.pid));
    const failure = orFailure(() => file.write(bytes, 0, bytes.length, -1));
    if (!failure || hasFailed) return;
    hasFailed = true;
    complain(failure);
  };
}
