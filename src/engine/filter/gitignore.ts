// Turns git's ignore patterns into plain rules, which any rsync understands.
import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import { decodeTextFile } from '../core/text.ts';
import { excludeRule, type Rule } from './rule.ts';
import { compileWildcard, hasWildcard, parseClass, tokenEnd } from './wildcard.ts';

const ANY_DEPTH = '**';
/** Each doubles the rules that its pattern becomes. */
const MAX_DOUBLE_STARS = 6;
const BYTES = Array.from({ length: 255 }, (_, at) => String.fromCharCode(at + 1));
/** Of a class: a named one, a range or a character. */
const MEMBER = /\[:\w+:\]|\\?.(?:-\\?.)?/gs;

type Parts = readonly ByteString[];

/** Where an ignore file's directory is: `below` the top of the transfer, or `above` that place by these names. */
export interface Whereabouts {
  readonly below: Parts;
  readonly above: Parts;
}

export interface IgnoreFile {
  readonly path: ByteString;
  readonly content: Buffer;
  /** core.ignoreCase. */
  readonly ignoresCase?: boolean;
}

const escapeWildcards = (name: ByteString): ByteString => name.replace(/[*?[\\]/g, '\\$&');

/** The anchored pattern of these names, followed by the pattern `tail`. */
export function patternFor(names: Parts, tail = ''): ByteString {
  const path = names.map((name) => `/${name}`).join('');
  return (/[*?[]/.test(path + tail) ? escapeWildcards(path) : path) + tail;
}

/** In git the last match counts, so the rules come last line first. */
export function gitignoreRules({ path, content, ignoresCase }: IgnoreFile, { below, above }: Whereabouts): Rule[] {
  if (content.includes(0))
    throw new UsageError(`${path}: git does not understand UTF-16, or any text with NUL bytes; save the file as UTF-8`);
  const prefix = below.map(escapeWildcards);
  const rules = decodeTextFile(content)
    .split(/\r?\n|\r$/)
    .map((line, index) => {
      const place = `${path}:${index + 1}`;
      const include = line.startsWith('!');
      const text = (/^(?:\\.?|[^\\ ]| +(?=[^ ]))*/s.exec(line)?.[0] ?? '').slice(Number(include));
      const body = text.replace(/\/$/, '');
      const cased = line.startsWith('#') ? undefined : asGitReads(body, ignoresCase === true);
      if (!cased) return [];
      if (cased.match(/\\./gs)?.includes('\\/')) throw new UsageError(`${place}: write "/" in place of "\\/"`);
      if (/^[^*?[\\]*[^*?[\\/]\*{2,}\//.test(body))
        throw new UsageError(`${place}: versions of git differ on a "**/" that follows a name; write "*/" or "*/**/"`);
      const given = body.includes('/') ? cased.replace(/^\//, '').split('/') : [ANY_DEPTH, cased];
      const parts = given.map((part) =>
        /^\*\*+$/.test(part) && body.includes('/')
          ? ANY_DEPTH
          : part.replace(/\\.|\*+/gs, (found) => (found[0] === '*' ? '*' : found)),
      );
      if (!body.includes('/')) parts[0] = ANY_DEPTH;
      if (parts.filter((part) => part === ANY_DEPTH).length > MAX_DOUBLE_STARS)
        throw new UsageError(`${place}: there are more than ${MAX_DOUBLE_STARS} "**" in the pattern`);
      const patterns = remainders(parts, above).flatMap((rest) => spellings([...prefix, ...rest]));
      return [...new Set(patterns)].map((pattern) =>
        excludeRule(pattern + text.slice(body.length), { include, place, written: line }),
      );
    });
  return rules.reverse().flat();
}

/**
 * The pattern with git's classes and cases spelled out; undefined if it matches nothing. Under core.ignoreCase, git
 * compares a name's small letter with an escaped one as it is written, so `\A` matches nothing.
 */
function asGitReads(pattern: ByteString, ignoresCase: boolean): ByteString | undefined {
  let spelled = '';
  for (let at = 0; at < pattern.length; ) {
    const end = tokenEnd(pattern, at);
    if (end === undefined) return undefined;
    const token = pattern.slice(at, end);
    at = end;
    const [, letter] = (ignoresCase && /^\\?([a-z])$/i.exec(token)) || [];
    if (letter && /^\\[A-Z]/.test(token)) return undefined;
    const piece = letter ? `[${letter}${otherCase(letter)}]` : token[0] === '[' ? classOf(token, ignoresCase) : token;
    if (piece === undefined) return undefined;
    spelled += piece;
  }
  return spelled;
}

/** Under core.ignoreCase `[A]` matches nothing, though `[A-Z]` has both cases. Git's `[:space:]` has only four characters. */
function classOf(written: ByteString, ignoresCase: boolean): ByteString | undefined {
  if (!ignoresCase && !/[/*]|:space:/.test(written)) return written;
  const [, not, inner = ''] = /^\[([!^]?)(.*)\]$/s.exec(written) ?? [];
  const members = (inner.match(MEMBER) ?? []).map((member) => {
    const set = parseClass(`[${member === '[:space:]' ? ' \t\n\r' : member.replace(/^[!^]/, '\\$&')}]`, 0);
    const has = (char: ByteString) => set?.has(char.charCodeAt(0)) === true;
    // A range that runs backwards has only its first character.
    const isLone = BYTES.filter(has).length === 1 && !/^\\?(.)-\\?\1$/s.test(member);
    return (char: ByteString) =>
      ignoresCase && /[a-z]/i.test(char) ? has(char.toLowerCase()) || (!isLone && has(char.toUpperCase())) : has(char);
  });
  const all = BYTES.filter((char) => members.some((has) => has(char))).join('');
  return all === '' ? (not ? '?' : undefined) : `[${not}${all.replace(/[!^\]\\[-]/g, '\\$&')}]`;
}

const otherCase = (letter: string) => String.fromCharCode(letter.charCodeAt(0) ^ 0x20);

/** What is left of a pattern, in each way that it can match these leading names. */
function remainders(parts: Parts, names: Parts): Parts[] {
  let open = new Set([0]);
  for (const name of names) {
    const next = new Set<number>();
    for (const at of open) {
      const part = parts[at];
      if (part === ANY_DEPTH) {
        next.add(at);
        // A last `**` must match something, and any other need not.
        (at === parts.length - 1 ? next : open).add(at + 1);
      } else if (part !== undefined && compileWildcard(part)(name)) next.add(at + 1);
    }
    open = next;
  }
  return [...open].map((at) => parts.slice(at));
}

/** To git, `**` between slashes may also be no directory at all. */
function spellings(parts: Parts): ByteString[] {
  if (parts.length === 0) return [];
  const isName = parts.length === 2 && parts[0] === ANY_DEPTH && parts[1] !== ANY_DEPTH;
  const grow = (heads: ByteString[], part: ByteString, index: number) => [
    ...(part === ANY_DEPTH && index < parts.length - 1 ? heads : []),
    ...heads.map((head) => `${head}/${part}`),
  ];
  // Without a wildcard, rsync takes a backslash for itself.
  return (isName ? parts.slice(1) : parts.reduce(grow, [''])).map((pattern) =>
    hasWildcard(pattern) ? pattern : pattern.replace(/\\(.)/gs, '$1'),
  );
}
