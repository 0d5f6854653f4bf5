import { isUtf8 } from 'node:buffer';
import { crc32 } from 'node:zlib';
import type { ByteString } from '../../core/bytes.ts';

const UNICODE_PATH = { version: 1, headBytes: 5 } as const;
/** A character of two bytes: in Shift-JIS, and in GBK or Big5. The second can be the byte of a backslash. */
const DOUBLE_BYTES = [/[\x81-\x9f\xe0-\xfc][\x40-\xfc]/g, /[\x81-\xfe][\x40-\xfe]/g];

/** The UTF-8 name in a Unicode Path field, unless a tool that knows nothing of the field has renamed the member. */
export function unicodeName(raw: Buffer, field: Buffer | undefined): Buffer | undefined {
  const isCurrent =
    field &&
    field.length > UNICODE_PATH.headBytes &&
    field[0] === UNICODE_PATH.version &&
    field.readUInt32LE(1) === crc32(raw);
  return isCurrent ? field.subarray(UNICODE_PATH.headBytes) : undefined;
}

/** Some Windows programs write backslashes. The character set is not recorded, so one that may be half a character stays. */
export function withSlashes(bytes: Buffer): ByteString {
  const name = bytes.toString('latin1');
  if (!name.includes('\\') || isUtf8(bytes)) return name.replaceAll('\\', '/');
  const readings = DOUBLE_BYTES.map((character) => name.replace(character, '..'));
  return name.replace(/\\/g, (byte, at: number) => (readings.every((reading) => reading[at] === byte) ? '/' : byte));
}
