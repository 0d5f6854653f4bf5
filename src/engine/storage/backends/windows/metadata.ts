import type { Metadata } from '../../../core/entry.ts';
import { isDirectory, isRegular, isSymlink, TYPE_BITS } from '../../../core/mode.ts';
import type { Timestamp } from '../../storage.ts';

/** Node reads 32 bits of a time's seconds, which are taken to stand for 1965 to 2101. */
const SPAN = 2 ** 32;
const EARLIEST = -(2 ** 27);
/** Node sets a time through a double, whose steps are this long. Rounding up could reach the next second. */
const STEP_NANOS = 1600;

export const isReadOnly = (mode: number): boolean => isRegular(mode) && (mode & 0o200) === 0;

/** Of a mode, Windows keeps only whether a file is read-only. */
export function storedMode(mode: number): number {
  if (mode === 0) return mode;
  return (mode & TYPE_BITS) | (isDirectory(mode) ? 0o755 : isSymlink(mode) ? 0o777 : mode & 0o200 ? 0o644 : 0o444);
}

export const secondsRead = (seconds: number): number => (seconds < EARLIEST + SPAN ? seconds : seconds - SPAN);
export const storedNanos = (nanos: number): number => nanos - (nanos % STEP_NANOS);
const storedSeconds = (seconds: number) => Math.min(Math.max(seconds, EARLIEST), EARLIEST + SPAN - 1);

export const storedTime = (time: Timestamp | undefined): Timestamp | undefined =>
  time && { seconds: storedSeconds(time.seconds), nanos: storedNanos(time.nanos) };

export function fitMetadata(metadata: Metadata): void {
  metadata.mode = storedMode(metadata.mode);
  metadata.mtime = storedSeconds(metadata.mtime);
  metadata.mtimeNanos = storedNanos(metadata.mtimeNanos);
  metadata.atime = storedSeconds(metadata.atime);
}
