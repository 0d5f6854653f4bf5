import { type ByteString, fromText, toLosslessText } from '../core/bytes.ts';

/** One line of --json. Every string in the event is a byte string. */
export function jsonLine(event: { readonly type: string }): ByteString {
  const line = JSON.stringify(event, (_, value) => (typeof value === 'string' ? toLosslessText(value) : value));
  return fromText(`${line.replace(/[\x7f-\x9f]/g, (control) => `\\u00${control.charCodeAt(0).toString(16)}`)}\n`);
}
