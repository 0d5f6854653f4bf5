import { loadLibc } from './libc.ts';

const DAY = 24 * 3600;
/** Of `struct tm`. */
const TM = { bytes: 64, gmtoff: 40 } as const;

/** Seconds east of UTC at a moment. The C library is asked where it can be, since `Date` ignores a POSIX `TZ`. */
function offsetAt(seconds: number): number {
  const libc = loadLibc();
  if (!libc) return -60 * new Date(seconds * 1000).getTimezoneOffset();
  const [time, fields] = [Buffer.alloc(8), Buffer.alloc(TM.bytes)];
  time.writeBigInt64LE(BigInt(Math.floor(seconds)));
  libc.localtime_r(time, fields);
  return Number(fields.readBigInt64LE(TM.gmtoff));
}

/** What a clock here shows at a moment, in the UTC fields of a Date. */
export function wallClock(seconds: number): Date {
  return new Date((seconds + offsetAt(seconds)) * 1000);
}

/** The moment at which a clock here shows `shown`, given as if it were UTC. Of two, the first. */
export function fromWallClock(shown: number): number {
  const [before, after] = [offsetAt(shown - DAY), offsetAt(shown + DAY)];
  return shown - (offsetAt(shown - before) !== before && offsetAt(shown - after) === after ? after : before);
}
