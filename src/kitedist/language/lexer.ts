import type { ByteString } from '../../engine/core/bytes.ts';
import { DistfileError, type Position } from './model.ts';

const KEYWORDS = ['install', 'notify', 'except', 'except_pat', 'special', 'cmdspecial'] as const;
const SYMBOLS = ['::', '->', '(', ')', '=', ';', ':', '+', '&'] as const;
const BLANK = /(?:[ \t\n\f]|#[^\n]*)+/y;
const WORD = /(?:[^ \t\n\f()=;:"'\\]+|\\[^\n])+/y;

export type Keyword = (typeof KEYWORDS)[number];

/** In a word, a character that a backslash made ordinary is 256 higher, so that no expansion sees it. */
export type Marked = string;

export interface Token {
  readonly kind: Keyword | (typeof SYMBOLS)[number] | '-' | 'name' | 'option' | 'string' | 'end';
  readonly text: Marked;
  readonly at: Position;
}

export const mark = (text: ByteString): Marked =>
  text.replace(/./gs, (char) => String.fromCharCode(char.charCodeAt(0) | 0x100));
export const unmark = (text: Marked): ByteString =>
  text.replace(/[\u0100-\u01ff]/g, (char) => String.fromCharCode(char.charCodeAt(0) & 0xff));

/** `text` has only `\n` for its line ends. Tokens are made on demand, so another kind of file is refused at once. */
export function* tokenize(text: ByteString, file: ByteString): Generator<Token, Token> {
  let [offset, line, lineStart, inList] = [0, 1, 0, false];
  const peek = (pattern: RegExp) => {
    pattern.lastIndex = offset;
    return pattern.exec(text)?.[0];
  };
  const take = (taken: string) => {
    for (const { index } of taken.matchAll(/\n/g)) [line, lineStart] = [line + 1, offset + index + 1];
    offset += taken.length;
  };

  for (take(peek(BLANK) ?? ''); ; take(peek(BLANK) ?? '')) {
    const at = { file, line, column: offset - lineStart + 1 };
    if (offset === text.length) return { kind: 'end', text: 'the end of the file', at };
    const symbol = SYMBOLS.find((each) => text.startsWith(each, offset));
    const raw = symbol ?? (text[offset] === '"' ? stringAt(text, offset) : peek(WORD));
    if (raw === undefined) throw new DistfileError(at, COMPLAINTS[text.charAt(offset)] ?? 'expected a name');
    if (raw.includes('\0')) throw new DistfileError(at, 'expected text, not a NUL byte');
    take(raw);
    if (symbol === '(' || symbol === ')') inList = symbol === '(';
    const word = raw.replace(/\\(.)/gs, (_, char) => mark(char));
    const keyword = KEYWORDS.find((each) => each === unmark(word));
    const dashed = raw === '-' ? '-' : 'option';
    if (symbol) yield { kind: symbol, text: symbol, at };
    else if (raw.startsWith('"')) yield { kind: 'string', text: unmark(word.slice(1, -1).replaceAll('\n', ' ')), at };
    else yield { kind: keyword ?? (raw.startsWith('-') && !inList ? dashed : 'name'), text: word, at };
  }
}

const COMPLAINTS: Partial<Record<string, string>> = {
  '"': 'expected a closing quote',
  "'": 'expected double quotes around a command; in a name, only a backslash quotes',
  '\\': 'expected a character after the backslash; lines need no continuing',
};

function stringAt(text: ByteString, start: number): ByteString | undefined {
  for (let at = start + 1; at < text.length; at += text[at] === '\\' ? 2 : 1) {
    if (text[at] === '"') return text.slice(start, at + 1);
  }
  return undefined;
}
