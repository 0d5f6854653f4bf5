import { type ByteString, fromText, toText } from '../core/bytes.ts';
import { UTF8_CHARACTER } from './escape.ts';

const HIGH_BYTES = new RegExp(`${UTF8_CHARACTER.source}|\\xc2[\\x80-\\x9f]|[\\x80-\\xff]`, 'g');

/** A byte that is not part of a UTF-8 character becomes U+DC00 plus its value, as in Python's `surrogateescape`. */
function losslessText(bytes: ByteString): string {
  return bytes.replace(HIGH_BYTES, (found) =>
    found.length > 1 ? toText(found) : String.fromCharCode(0xdc00 + found.charCodeAt(0)),
  );
}

/** One line of --json. Every string in the event is a byte string. */
export function jsonLine(event: { readonly type: string }): ByteString {
  const line = JSON.stringify(event, (_, value) => (typeof value === 'string' ? losslessText(value) : value));
  return fromText(`${line.replace(/[\x7f-\x9f]/g, (control) => `\\u00${control.charCodeAt(0).toString(16)}`)}\n`);
}
