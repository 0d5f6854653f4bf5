// Turns git's ignore patterns into plain rules, which any rsync understands.
import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import { decodeTextFile } from '../core/text.ts';
import { excludeRule, type Rule } from './rule.ts';
import { compileWildcard, hasWildcard } from './wildcard.ts';

const ANY_DEPTH = '**';
/** Each doubles the rules that its pattern becomes. */
const MAX_DOUBLE_STARS = 6;
const LETTERS = [...'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ'];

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
  const prefix = below.map(escapeWildcards);
  const rules = decodeTextFile(content)
    .split(/\r?\n|\r$/)
    .map((line, index) => {
      const place = `${path}:${index + 1}`;
      const include = line.startsWith('!');
      const text = (/^(?:\\.?|[^\\ ]| +(?=[^ ]))*/s.exec(line)?.[0] ?? '').slice(Number(include));
      const body = text.replace(/\/$/, '');
      if (line.startsWith('#') || body === '' || /(?<!\\)(\\\\)*\\$/.test(body)) return [];
      if (/^[^*?[\\]*[^*?[\\/]\*{2,}\//.test(body))
        throw new UsageError(`${place}: versions of git differ on a "**/" that follows a name; write "*/" or "*/**/"`);
      const cased = ignoresCase ? inEitherCase(body) : body;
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

/** Makes each ASCII letter a class of both its cases, and adds the other cases to each class. */
function inEitherCase(pattern: ByteString): ByteString {
  const widen = (member: ByteString) => {
    const has = compileWildcard(`[${member === '!' || member === '^' ? '\\' : ''}${member}]`);
    return LETTERS.filter((letter) => !has(letter) && has(otherCase(letter))).join('') + member;
  };
  return pattern.replace(
    /\\?([a-z])|\\.|(\[[!^]?\]?)((?:\[:\w+:\]|\\.|[^\]\\])*)\]/gis,
    (found, letter, start, members) => {
      if (letter) return `[${letter}${otherCase(letter)}]`;
      return start ? `${start}${members.replace(/\[:\w+:\]|\\?.(?:-\\?.)?/gs, widen)}]` : found;
    },
  );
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
