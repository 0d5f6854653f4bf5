// The small files that kitedist keeps on a host: JSON in short lines, which any shell and any rdistd can carry.
import type { ByteString } from '../engine/core/bytes.ts';
import { Exit, SyncError } from '../engine/core/errors.ts';
import { shellQuote } from '../engine/core/text.ts';
import type { ShellResult } from './transports/transport.ts';

const FORMAT = 1;
const TAGGED_LINE = /kitedist-([a-z]+) (.*)$/s;

export const remoteError = (path: ByteString, text: ByteString): SyncError =>
  new SyncError(Exit.fileIo, `REMOTE ERROR: ${path}: ${text}`);

/** A script of one line, in which `say TAG TEXT` answers. Tags tell the answers from whatever else a login prints. */
export const withAnswers = (steps: readonly ByteString[]): ByteString =>
  [`say() { printf 'kitedist-%s %s\\n' "$1" "$2"; }`, ...steps, 'say end .'].join('; ');

/** Answers with the lines of a file, if there is one. It starts no program. */
export const sayFile = (word: ByteString): ByteString =>
  `if test -e ${word}; then say file .; while IFS= read -r l || test -n "$l"; do say line "$l"; done <${word} || exit 1; fi`;

export type Answers = (tag: string) => ByteString[];

/** Throws unless the script ran to its end. `path` is what it was about. */
export function answersOf({ lines }: ShellResult, path: ByteString): Answers {
  const matches = lines.map((line) => TAGGED_LINE.exec(line));
  const answers: Answers = (tag) => matches.flatMap((match) => (match?.[1] === tag ? [match[2] ?? ''] : []));
  if (answers('end').length > 0) return answers;
  throw remoteError(path, lines.filter((_, index) => !matches[index]).join('; ') || 'the answer was cut short');
}

/** What `sayFile` has read; undefined if there was no file. */
export function parseHostFile<T>(answers: Answers, path: ByteString, isValid: (value: T) => boolean): T | undefined {
  if (answers('file').length === 0) return undefined;
  let format: unknown;
  try {
    const value = JSON.parse(answers('line').join(''));
    format = value.format;
    if (format === FORMAT && isValid(value)) return value;
  } catch {
    // Whatever is wrong with it, the advice is the same.
  }
  const isNewer = typeof format === 'number' && format > FORMAT;
  throw remoteError(path, isNewer ? `format ${format} needs a newer kitedist` : 'it is damaged; remove it to go on');
}

/** Shell text that replaces the file in one step. */
export function writeHostFile(word: ByteString, value: object): ByteString {
  const escaped = (char: string) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const json = JSON.stringify({ format: FORMAT, ...value }).replace(/[^!-~]/g, escaped);
  const lines = (json.match(/.{1,500}/g) ?? []).map(shellQuote).join(' ');
  return `{ printf '%s\\n' ${lines} >${word}.new && mv -f ${word}.new ${word}; } || { rm -f ${word}.new; false; }`;
}
