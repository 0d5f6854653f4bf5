import type { ByteString } from '../core/bytes.ts';

const SLASH = 0x2f;
export const STAR = -1;
export const DOUBLE_STAR = -2;
const NOT_SLASH = byteSet(() => true);

/** A byte, a set of bytes, or one of the stars. */
export type Token = number | Uint8Array;

/** Many patterns share a few classes. */
const classes = new Map<ByteString, Uint8Array>();
const MOST_CLASSES = 1000;

const NAMED_CLASSES = new Map(
  Object.entries({
    alnum: /[0-9A-Za-z]/,
    alpha: /[A-Za-z]/,
    blank: /[ \t]/,
    cntrl: /[^ -~\x80-\xff]/,
    digit: /[0-9]/,
    graph: /[!-~]/,
    lower: /[a-z]/,
    print: /[ -~]/,
    punct: /[!-/:-@[-`{-~]/,
    space: /[ \t-\r]/,
    upper: /[A-Z]/,
    xdigit: /[0-9A-Fa-f]/,
  }),
);

export function hasWildcard(pattern: ByteString): boolean {
  return /[*?[]/.test(pattern);
}

/** `*`, `?` and classes stop at a slash; `**` does not. A malformed pattern matches nothing. */
export function compileWildcard(pattern: ByteString): (text: ByteString) => boolean {
  const tokens = tokenize(pattern);
  return (text) => tokens !== undefined && matches(tokens, text);
}

/** Whether a token that is no star stands for this byte. */
export const accepts = (token: Token | undefined, byte: number): boolean =>
  typeof token === 'object' ? token[byte] === 1 : token === byte;

/** Only the latest star of each kind is ever retried, so the time is polynomial however many there are. */
function matches(tokens: readonly Token[], text: ByteString): boolean {
  let next = 0;
  let at = 0;
  let afterStar = -1;
  let starEnd = 0;
  let afterDouble = -1;
  let doubleEnd = 0;
  while (next < tokens.length || at < text.length) {
    const token = tokens[next];
    if (token === STAR) {
      afterStar = ++next;
      starEnd = at;
    } else if (token === DOUBLE_STAR) {
      afterDouble = ++next;
      doubleEnd = at;
      afterStar = -1;
    } else if (at < text.length && accepts(token, text.charCodeAt(at))) {
      next++;
      at++;
    } else if (afterStar >= 0 && starEnd < text.length && text.charCodeAt(starEnd) !== SLASH) {
      next = afterStar;
      at = ++starEnd;
    } else if (afterDouble >= 0 && doubleEnd < text.length) {
      next = afterDouble;
      at = ++doubleEnd;
      afterStar = -1;
    } else return false;
  }
  return true;
}

function tokenize(pattern: ByteString): Token[] | undefined {
  const tokens: Token[] = [];
  for (let at = 0; at < pattern.length; ) {
    const end = tokenEnd(pattern, at);
    if (end === undefined) return undefined;
    tokens.push(tokenOf(pattern.slice(at, end)));
    at = end;
  }
  return tokens;
}

/** Undefined if the token that starts there is malformed. */
export function tokenEnd(pattern: ByteString, start: number): number | undefined {
  const char = pattern[start];
  if (char === '[') return parseClass(pattern, start)?.end;
  let end = start + (char === '\\' ? 2 : 1);
  while (char === '*' && pattern[end] === '*') end++;
  return end <= pattern.length ? end : undefined;
}

/** `text` is one token, and well-formed. */
export function tokenOf(text: ByteString): Token {
  if (text[0] === '*') return text.length > 1 ? DOUBLE_STAR : STAR;
  if (text[0] !== '[') return text === '?' ? NOT_SLASH : text.charCodeAt(text.length - 1);
  if (classes.size >= MOST_CLASSES) classes.clear();
  const set = classes.get(text) ?? byteSet((parseClass(text, 0) as ByteClass).has);
  classes.set(text, set);
  return set;
}

interface ByteClass {
  has(byte: number): boolean;
  readonly end: number;
}

export function parseClass(pattern: ByteString, bracket: number): ByteClass | undefined {
  const negated = pattern[bracket + 1] === '!' || pattern[bracket + 1] === '^';
  const first = bracket + 1 + Number(negated);
  const tests: ByteClass['has'][] = [];
  let at = first;
  const takeByte = () => pattern.charCodeAt(pattern[at++] === '\\' ? at++ : at - 1);
  while (at < pattern.length && (pattern[at] !== ']' || at === first)) {
    const name = pattern[at] === '[' ? /^\[:([^\]]*):\]/.exec(pattern.slice(at, at + 16))?.[1] : undefined;
    if (name === undefined) {
      const low = takeByte();
      const isRange = pattern[at] === '-' && pattern[at + 1] !== ']';
      if (isRange) at++;
      const high = isRange ? takeByte() : low;
      tests.push((byte) => byte === low || (byte > low && byte <= high));
      continue;
    }
    const named = NAMED_CLASSES.get(name);
    if (!named) return undefined;
    tests.push((byte) => named.test(String.fromCharCode(byte)));
    at += name.length + 4;
  }
  return at < pattern.length ? { has: (byte) => tests.some((test) => test(byte)) !== negated, end: at + 1 } : undefined;
}

function byteSet(has: (byte: number) => boolean): Uint8Array {
  return new Uint8Array(256).map((_, byte) => Number(byte !== SLASH && has(byte)));
}
