import { type ByteString, UTF8_CHARACTER } from '../core/bytes.ts';

/** Which bytes above 127 are shown as they are. */
export type HighBytes = 'none' | 'utf8' | 'all';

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
