import type { ByteString } from '../../engine/core/bytes.ts';
import { compileWildcard } from '../../engine/filter/wildcard.ts';

const TOKEN = /\[\^?\]?(?:\[:\w+:\]|[^\]])*\]|\\\{\d+(?:,\d*)?\\\}|\\.|./gs;
const literal = (char: string) => `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`;
const ALL_BYTES = Array.from({ length: 256 }, (_, byte) => String.fromCharCode(byte));

/** Compiles a POSIX basic regular expression, in which `+ ? | ( ) { }` are ordinary. Throws if it is malformed. */
export function compileBasicRegex(pattern: ByteString): RegExp {
  const tokens = pattern.match(TOKEN) ?? [];
  const translated = tokens.map((token, index) => {
    const isFirst = index === 0 || tokens[index - 1] === '\\(';
    if (token === '[' || token === '\\' || token === '\\{') throw new Error(`"${token}" is not closed`);
    if (token.startsWith('[')) return bracket(token);
    if (/^\\([(){])/.test(token)) return token.replaceAll('\\', '');
    if (/^\\[1-9]$/.test(token)) return `(?:${token})`;
    if (token === '\\<' || token === '\\>') return '\\b';
    if (token === '.' || (token === '^' && isFirst)) return token;
    if (token === '$' && (tokens[index + 1] ?? '\\)') === '\\)') return token;
    if (token !== '*' || isFirst || (index === 1 && tokens[0] === '^')) return literal(token.slice(-1));
    return tokens[index - 1] === '*' ? '' : token;
  });
  return new RegExp(translated.join(''), 's');
}

/** A class means what it does in a wildcard, but that a backslash and `!` are ordinary and a slash can match. */
function bracket(token: string): string {
  const negated = token.startsWith('[^');
  const body = token.slice(negated ? 2 : 1, -1);
  const has = compileWildcard(`[${body.replace(/\\|^!/g, '\\$&')}]`);
  const hasSlash = /\/|\[:(punct|graph|print):\]/.test(body) || (has('.') && has('0') && body.includes('-'));
  return `[${negated ? '^' : ''}${ALL_BYTES.filter((char) => (char === '/' ? hasSlash : has(char)))
    .map(literal)
    .join('')}]`;
}
