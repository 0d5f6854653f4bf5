import { type ByteString, fromText } from './bytes.ts';

/** A text file's bytes without a byte-order mark, and as UTF-8 if the mark said UTF-16. */
export function decodeTextFile(content: Buffer): ByteString {
  const bytes = content.toString('latin1');
  if (!/^(\xff\xfe|\xfe\xff)/.test(bytes)) return bytes.replace(/^\xef\xbb\xbf/, '');
  const units = Buffer.from(content.subarray(2, content.length - (content.length % 2)));
  return fromText((bytes.startsWith('\xfe') ? units.swap16() : units).toString('utf16le'));
}

/** The lines of a text file, whatever its line ends. With `from0`, its NUL-terminated records, taken literally. */
export function linesOf(content: Buffer, from0 = false): ByteString[] {
  return from0 ? content.toString('latin1').split('\0') : decodeTextFile(content).split(/\r\n|\r|\n/);
}

/** Splits on ASCII white space alone: to `\s`, the byte 0xa0 inside a UTF-8 character is a space. */
export function wordsOf(text: ByteString): ByteString[] {
  return text.match(/[^ \t-\r]+/g) ?? [];
}

export function trimBlanks(text: ByteString): ByteString {
  const isBlank = (at: number) => ' \t\r\n'.includes(text.charAt(at));
  let start = 0;
  let end = text.length;
  while (start < end && isBlank(start)) start++;
  while (end > start && isBlank(end - 1)) end--;
  return text.slice(start, end);
}

/** One word for a POSIX shell, whatever it holds. */
export function shellQuote(word: ByteString): ByteString {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
