// How netkite.conf and rules spell their values.
import type { ByteString } from '../engine/core/bytes.ts';
import { type ConfigLine, keyOf, readConfigLines } from '../engine/core/config-lines.ts';
import type { Reading } from '../engine/core/config-values.ts';
import { trimBlanks } from '../engine/core/text.ts';

/** A final backslash never swallows a line that gives a key. */
export function readPairs(content: Buffer, isKey: (key: string) => boolean): ConfigLine[] {
  return readConfigLines(content, '=', (next) => !isKey(keyOf(/^([^=]*)=/.exec(next)?.[1] ?? '')));
}

/**
 * A path or a name, which may hold any character if it is in quotes. A `#` or `;` between blanks starts a comment, and
 * before a digit is text. Before anything else it could be either, and a wrong guess would touch the wrong file.
 */
export const freeText: Reading<ByteString> = (text) => {
  const [, quote, inside] = /^(["'])(.*?)\1(?:[ \t]+[#;].*)?$/s.exec(text) ?? [];
  if (quote) return inside ?? '';
  const value = trimBlanks(text.replace(/(^|[ \t])[#;]+([ \t].*)?$/s, ''));
  const mark = /(?:^|[ \t])([#;])\D/.exec(value)?.[1];
  if (mark) throw new Error(`"${value}" is unclear: put a space after ${mark} for a comment, or quotes around it all`);
  return value;
};

/** As `freeText` would read it back. */
export function quoted(value: ByteString): ByteString {
  if (!/(^|[ \t])[#;]|^["' \t]|[\\ \t]$/.test(value)) return value;
  return value.includes('"') ? `'${value}'` : `"${value}"`;
}
