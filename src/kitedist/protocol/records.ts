import type { ByteString } from '../../engine/core/bytes.ts';
import { ProtocolError } from '../../engine/core/errors.ts';
import type { Connection } from '../../engine/transfer/connection/connection.ts';

// rdist's protocol 6. A record is a type byte, text, and a newline.

export const VERSION = 6;
export const Reply = { error: '\x01', fatal: '\x02', note: '\x03', log: '\x04', ack: '\x05' } as const;
/** We take this much, and send no more than an OpenBSD peer can. */
const MAX_RECORD = { read: 16 * 1024, written: 1023 } as const;
export const MAX_SHELL_TEXT = MAX_RECORD.written - 2;

export const Bit = {
  verify: 0o1,
  compare: 0o10,
  chknfs: 0o1000,
  chkreadonly: 0o2000,
  savetargets: 0o10000,
  nochkowner: 0o40000,
  nochkmode: 0o100000,
  nochkgroup: 0o200000,
  chksym: 0o400000,
  numchkgroup: 0o1000000,
  numchkowner: 0o2000000,
  /** To OpenBSD this one is `history`, and sparse is the last. */
  sparse: 0o4000000,
  defgroup: 0o20000000,
  defowner: 0o40000000,
  openbsdSparse: 0o100000000,
} as const;

export interface RdistRecord {
  readonly type: string;
  readonly text: ByteString;
}

export function readLine(connection: Connection): Promise<ByteString> {
  return connection.read((reader) => reader.terminated(MAX_RECORD.read, 0x0a));
}

export async function readRecord(connection: Connection): Promise<RdistRecord> {
  const line = await readLine(connection);
  return { type: line.charAt(0), text: line.slice(1) };
}

export const fitsRecord = (text: ByteString): boolean => text.length < MAX_RECORD.written && !text.includes('\n');

export function writeRecord(connection: Connection, type: string, text: ByteString = ''): void {
  connection.writer.bytes(`${type}${text.replaceAll('\n', ' ').slice(0, MAX_RECORD.written - 1)}\n`);
}

/** As OpenBSD spells a name, with nothing but visible ASCII. */
export function encodeName(name: ByteString): ByteString {
  return name.replace(/[^!-[\]-~]/g, (char) => {
    const code = char.charCodeAt(0);
    const low = code & 0x7f;
    if (char === '\\') return '\\\\';
    if (low === 0x20) return `\\${code.toString(8).padStart(3, '0')}`;
    const shown = low < 0x20 || low === 0x7f ? `^${String.fromCharCode(low ^ 0x40)}` : `-${String.fromCharCode(low)}`;
    return `\\${code > 0x7f ? 'M' : ''}${shown}`;
  });
}

const C_ESCAPES: Partial<Record<string, string>> = {
  '\\': '\\',
  n: '\n',
  r: '\r',
  b: '\b',
  a: '\x07',
  v: '\v',
  t: '\t',
  f: '\f',
  s: ' ',
  E: '\x1b',
};

export function decodeName(text: ByteString): ByteString {
  return text.replace(
    /\\(?:([0-3][0-7]{2}|[0-7]{1,2})|(M-|M\^|\^)(.)|(.?))/gs,
    (whole, octal, prefix = '', char = '', letter = '') => {
      const plain = C_ESCAPES[letter];
      if (octal) return String.fromCharCode(Number.parseInt(octal, 8));
      if (prefix)
        return String.fromCharCode(
          (char.charCodeAt(0) ^ (prefix.endsWith('^') ? 0x40 : 0)) | (prefix.startsWith('M') ? 0x80 : 0),
        );
      if (plain === undefined) throw new ProtocolError(`unknown escape "${whole}" in a name`);
      return plain;
    },
  );
}

/** `encoded` if it has escapes and is exactly what OpenBSD's client would send; undefined if both kinds spell it so. */
export function spellingOf(text: ByteString): 'raw' | 'encoded' | undefined {
  if (!/[^!-[\]-~]/.test(text)) return undefined;
  const isWellFormed = /^(?:[!-[\]-~]|\\\\|\\[02]40|\\(?:M-|M\^|\^)[!-~])*$/.test(text);
  return isWellFormed && encodeName(decodeName(text)) === text ? 'encoded' : 'raw';
}

/** An owner or group on the wire: its name, or a colon and its number. */
export function spellId(id: number, name: ByteString | undefined, byNumber: boolean): ByteString {
  return byNumber || !name || name.includes(' ') ? `:${id}` : name;
}
