// The syntax of git's configuration files, as git-config(1) describes it.
import type { ByteString } from '../core/bytes.ts';

const TOKEN = /\[([\w.-]+)(?:[ \t]+"((?:[^"\\\n]|\\.)*)")?\]|[#;].*|([a-z][\w-]*)[ \t]*(=?)/gi;
const ESCAPES: Record<string, string> = { n: '\n', t: '\t', b: '\b', '\n': '' };

export interface GitSetting {
  /** The section and the name, in lower case, such as `core.excludesfile`. */
  readonly key: string;
  readonly subsection: ByteString | undefined;
  readonly value: ByteString;
}

export function parseGitConfig(content: ByteString): GitSetting[] {
  const text = content.replaceAll('\r\n', '\n');
  const tokens = new RegExp(TOKEN);
  const settings: GitSetting[] = [];
  let [section, subsection]: [string, ByteString | undefined] = ['', undefined];
  for (let token = tokens.exec(text); token; token = tokens.exec(text)) {
    const [, header, quoted, name, equals] = token;
    if (header) [section, subsection] = [header, quoted?.replace(/\\(.)/g, '$1')];
    if (!name) continue;
    const [value, end] = equals ? readValue(text, tokens.lastIndex) : ['true', tokens.lastIndex];
    tokens.lastIndex = end;
    settings.push({ key: `${section}.${name}`.toLowerCase(), subsection, value });
  }
  return settings;
}

/** Gives the value, and where it ends. */
function readValue(text: ByteString, start: number): [ByteString, number] {
  let [value, blanks, isQuoted, at] = ['', '', false, start];
  for (; at < text.length; at++) {
    const char = text.charAt(at);
    if (char === '\n' || (!isQuoted && '#;'.includes(char))) break;
    if (!isQuoted && ' \t'.includes(char)) {
      if (value !== '') blanks += char;
      continue;
    }
    value += blanks;
    blanks = '';
    if (char === '"') isQuoted = !isQuoted;
    else value += char === '\\' ? (ESCAPES[text.charAt(++at)] ?? text.charAt(at)) : char;
  }
  return [value, at];
}
