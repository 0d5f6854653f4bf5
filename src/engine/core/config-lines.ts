import type { ByteString } from './bytes.ts';
import { linesOf, trimBlanks } from './text.ts';

/** One statement of a configuration file. `line` is where it starts. */
export type ConfigLine = { readonly line: number } & (
  | { readonly kind: 'section'; readonly name: ByteString }
  | { readonly kind: 'pair'; readonly name: ByteString; readonly value: ByteString }
  | { readonly kind: 'other'; readonly text: ByteString }
);

/** A line that was copied from a web page may have no-break spaces at its start, and around its separator. */
function withPlainSpaces(line: ByteString, separator: string): ByteString {
  const value = line.indexOf(separator) + 1;
  const end = value + (/^([ \t]|\xc2\xa0)*/.exec(line.slice(value))?.[0].length ?? 0);
  return line.slice(0, end).replaceAll('\xc2\xa0', ' ') + line.slice(end);
}

/** Neither case nor spacing matters in a key. */
export function keyOf(name: ByteString): string {
  return name.toLowerCase().replace(/[ \t_]/g, '');
}

/**
 * Reads `[section]` and `name = value` lines. `#` and `;` start comment lines. A final backslash continues a value if
 * `canContinue` accepts the next line, and is otherwise part of it.
 */
export function readConfigLines(
  content: Buffer,
  separator = '=',
  canContinue: (next: ByteString) => boolean = () => true,
): ConfigLine[] {
  const statements: ConfigLine[] = [];
  const lines = linesOf(content);
  for (let index = 0; index < lines.length; index++) {
    const line = index + 1;
    let text = trimBlanks(withPlainSpaces(lines[index] ?? '', separator));
    if (text === '' || /^[#;]/.test(text)) continue;
    let continued = '';
    while (text.endsWith('\\') && canContinue(lines[index + 1] ?? '')) {
      continued += text.slice(0, -1);
      text = trimBlanks(`.${lines[++index] ?? ''}`).slice(1);
    }
    text = trimBlanks(continued + text);
    const section = /^\[([^\]]*)\]/.exec(text)?.[1];
    const equals = text.startsWith('[') ? -1 : text.indexOf(separator);
    if (section !== undefined)
      statements.push({ line, kind: 'section', name: trimBlanks(section).replace(/[ \t]+/g, ' ') });
    else if (equals < 0) statements.push({ line, kind: 'other', text });
    else
      statements.push({
        line,
        kind: 'pair',
        name: trimBlanks(text.slice(0, equals)),
        value: trimBlanks(text.slice(equals + 1)),
      });
  }
  return statements;
}
