import type { ByteString } from '../core/bytes.ts';

const SLASH = 0x2f;
const STAR = -1;
const DOUBLE_STAR = -2;
const NOT_SLASH = byteSet(() => true);

/** A byte, a set of bytes, or one of the stars. */
type Token = number | Uint8Array;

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

/** An escape, a wildcard or a class. One with a named class or an escape in it takes the rest of the pattern along. */
const NOT_ITSELF = /\\.|[*?]|\[[!^]?\]?[^\]\\[]*(?:\]|.*)/gs;
const ONE_LETTER = /^\[(\w)\1?\]$/i;

export function hasWildcard(pattern: ByteString): boolean {
  return /[*?[]/.test(pattern);
}

/** `*`, `?` and classes stop at a slash; `**` does not. A malformed pattern matches nothing. */
export function compileWildcard(pattern: ByteString): (text: ByteString) => boolean {
  const tokens = tokenize(pattern);
  return (text) => tokens !== undefined && matches(tokens, text);
}

/** Texts that are in whatever the pattern matches, but for the case of letters. */
export function literalsOf(pattern: ByteString): ByteString[] {
  if (!hasWildcard(pattern)) return [pattern];
  const letterOf = (token: string) => (token.startsWith('\\') ? token.slice(1) : (ONE_LETTER.exec(token)?.[1] ?? '\0'));
  return pattern.replace(NOT_ITSELF, letterOf).split('\0');
}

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
    } else if (
      at < text.length &&
      (typeof token === 'object' ? token[text.charCodeAt(at)] : token === text.charCodeAt(at))
    ) {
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
  for (let at = 0; at < pattern.length; at++) {
    const char = pattern[at];
    if (char === '*') {
      const start = at;
      while (pattern[at + 1] === '*') at++;
      tokens.push(at > start ? DOUBLE_STAR : STAR);
    } else if (char === '[') {
      const parsed = parseClass(pattern, at + 1);
      if (!parsed) return undefined;
      tokens.push(parsed.set);
      at = parsed.end;
    } else if (char === '\\' && ++at === pattern.length) return undefined;
    else tokens.push(char === '?' ? NOT_SLASH : pattern.charCodeAt(at));
  }
  return tokens;
}

/** `end` is the position of the closing bracket. */
export function parseClass(pattern: ByteString, start: number): { set: Uint8Array; end: number } | undefined {
  const negated = pattern[start] === '!' || pattern[start] === '^';
  const first = start + Number(negated);
  const members = new Uint8Array(256);
  let at = first;
  const takeByte = () => pattern.charCodeAt(pattern[at++] === '\\' ? at++ : at - 1);
  while (at < pattern.length && (pattern[at] !== ']' || at === first)) {
    const name = /^\[:([^\]]*):\]/.exec(pattern.slice(at, at + 16))?.[1];
    if (name === undefined) {
      const low = takeByte();
      members[low] = 1;
      if (pattern[at] !== '-' || pattern[at + 1] === ']') continue;
      at++;
      members.fill(1, low, takeByte() + 1);
      continue;
    }
    const test = NAMED_CLASSES.get(name);
    if (!test) return undefined;
    for (let byte = 0; byte < members.length; byte++) members[byte] ||= Number(test.test(String.fromCharCode(byte)));
    at += name.length + 4;
  }
  return at < pattern.length ? { set: byteSet((byte) => (members[byte] === 1) !== negated), end: at } : undefined;
}

function byteSet(has: (byte: number) => boolean): Uint8Array {
  return new Uint8Array(256).map((_, byte) => Number(byte !== SLASH && has(byte)));
}
