import type { ByteString } from '../core/bytes.ts';

/** Which bytes above 127 are shown as they are. */
export type HighBytes = 'none' | 'utf8' | 'all';

/** Well-formed UTF-8, less the control characters U+0080 to U+009F. */
export const UTF8_CHARACTER =
  /\xc2[\xa0-\xbf]|[\xc3-\xdf][\x80-\xbf]|(?:\xe0[\xa0-\xbf]|\xed[\x80-\x9f]|[\xe1-\xec\xee\xef][\x80-\xbf])[\x80-\xbf]|(?:\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf]{2}/;
const SUSPECT = /[^\t -~]|\\(?=#\d{3})/g;
const SUSPECTS: Record<HighBytes, RegExp> = {
  none: SUSPECT,
  utf8: new RegExp(`${UTF8_CHARACTER.source}|${SUSPECT.source}`, 'g'),
  all: /[^\t -~\x80-\xff]|\\(?=#\d{3})/g,
};

/** Writes what a terminal or a log would not show as plain text as `\#ooo`. A final line end is kept. */
export function escapeLine(text: ByteString, highBytes: HighBytes): ByteString {
  const end = text.endsWith('\n') || text.endsWith('\r') ? -1 : text.length;
  const octal = (found: string) =>
    found.length > 1 ? found : `\\#${found.charCodeAt(0).toString(8).padStart(3, '0')}`;
  return text.slice(0, end).replace(SUSPECTS[highBytes], octal) + text.slice(end);
}
