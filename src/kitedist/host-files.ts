// The small files that kitedist keeps on a host: JSON in short lines, which any shell and any rdistd can carry.
import { hash } from 'node:crypto';
import { deflateSync, inflateSync } from 'node:zlib';
import * as v from 'valibot';
import type { ByteString } from '../engine/core/bytes.ts';
import { Exit, SyncError } from '../engine/core/errors.ts';
import { shellQuote } from '../engine/core/text.ts';
import type { ShellResult } from './transports/shell-text.ts';

/** Format 1 is the same, without the fields that are optional and without `packed`. */
const FORMAT = 2;
const TAGGED_LINE = /kitedist-([a-z]+) (.*)$/s;
/** Longer JSON is a list of paths, which deflates to a tenth or less. */
const MAX_PLAIN = 64 * 1024;
const MAX_UNPACKED = 256 * 1024 * 1024;

/** How the names of the files that kitedist keeps in a login's home begin. */
export const HOME_PREFIX = '.kitedist-';

export const shortHash = (text: string, digits = 16): string => hash('sha256', text).slice(0, digits);

/** Hosts may share a home, so a host's name is among the `keys`. */
export const homeFile = (kind: string, ...keys: ByteString[]): ByteString =>
  `~/${HOME_PREFIX}${kind}-${shortHash(keys.join('\0'))}`;

export const remoteError = (path: ByteString, text: ByteString): SyncError =>
  new SyncError(Exit.fileIo, `REMOTE ERROR: ${path}: ${text}`);

/** A script of one line, in which `say TAG TEXT` answers. Tags tell the answers from whatever else a login prints. */
export const withAnswers = (steps: readonly ByteString[]): ByteString =>
  [`say() { printf 'kitedist-%s %s\\n' "$1" "$2"; }`, ...steps, 'say end .'].join('; ');

/** Answers with the lines of a file, if there is one. It starts no program. */
export const sayFile = (word: ByteString): ByteString =>
  `if test -e ${word}; then say file .; while IFS= read -r l || test -n "$l"; do say line "$l"; done <${word} || exit 1; fi`;

export type Answers = (tag: string) => ByteString[];

/** Whether a shell has run the script at all. */
export const isAnswered = ({ lines }: ShellResult): boolean => lines.some((line) => TAGGED_LINE.test(line));

/** Throws unless the script ran to its end. `path` is what it was about. */
export function answersOf({ lines }: ShellResult, path: ByteString): Answers {
  const matches = lines.map((line) => TAGGED_LINE.exec(line));
  const answers: Answers = (tag) => matches.flatMap((match) => (match?.[1] === tag ? [match[2] ?? ''] : []));
  if (answers('end').length > 0) return answers;
  throw remoteError(path, lines.filter((_, index) => !matches[index]).join('; ') || 'the answer was cut short');
}

/** What `sayFile` has read; undefined if there was no file. */
export function parseHostFile<T>(answers: Answers, path: ByteString, schema: v.GenericSchema<T>): T | undefined {
  if (answers('file').length === 0) return undefined;
  let advice = 'it is damaged; remove it to go on';
  try {
    const { format, packed, ...plain } = JSON.parse(answers('line').join(''));
    if (format > FORMAT) advice = `format ${Number(format)} needs a newer kitedist`;
    const unpack = () => inflateSync(Buffer.from(packed, 'base64'), { maxOutputLength: MAX_UNPACKED }).toString();
    const value = packed === undefined ? plain : JSON.parse(unpack());
    if (format >= 1 && format <= FORMAT && v.is(schema, value)) return value;
  } catch (cause) {
    throw Object.assign(remoteError(path, advice), { cause });
  }
  throw remoteError(path, advice);
}

/** The content of a host's file, in ASCII. */
export function hostFileText(value: object): string {
  const plain = JSON.stringify(value);
  const fields = plain.length > MAX_PLAIN ? { packed: deflateSync(plain).toString('base64') } : value;
  const escaped = (char: string) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify({ format: FORMAT, ...fields })
    .replace(/[^!-~]/g, escaped)
    .replace(/.{1,500}/g, '$&\n');
}

/** Shell text that replaces the file in one step. */
export function writeHostFile(word: ByteString, value: object): ByteString {
  const lines = hostFileText(value).trimEnd().split('\n').map(shellQuote).join(' ');
  return `{ printf '%s\\n' ${lines} >${word}.new && mv -f ${word}.new ${word}; } || { rm -f ${word}.new; false; }`;
}
