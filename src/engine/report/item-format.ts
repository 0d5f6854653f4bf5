import { type ByteString, toBuffer } from '../core/bytes.ts';
import { Change } from '../core/changes.ts';
import { type Entry, pathOf } from '../core/entry.ts';
import type { AgreedEvent, ItemEvent } from '../core/events.ts';
import { isDirectory, isRegular, isSymlink, kindOf } from '../core/mode.ts';
import { joinPath } from '../core/path.ts';
import { checksumLength } from '../delta/hashers.ts';
import { FORMAT_ESCAPE } from '../options/resolve.ts';
import type { Settings } from '../options/settings.ts';
import { formatMode, formatNumber, formatTime } from './numbers.ts';

/** What a daemon knows of its client, by escape letter: address, host, module, module path, user and number. */
export type ClientFacts = Readonly<Record<'a' | 'h' | 'm' | 'P' | 'u' | 'p', ByteString>>;

export interface FormatScene {
  readonly settings: Settings;
  readonly agreed: AgreedEvent;
  readonly client: ClientFacts | undefined;
}

export type Shown = Omit<ItemEvent, 'type' | 'stage'> & { readonly deleted?: boolean };
type Escape = (item: Shown, scene: FormatScene) => ByteString | number | undefined;

const KIND_LETTERS = { file: 'f', directory: 'd', symlink: 'L', device: 'D', special: 'S' } as const;

/** Parts of a path that are empty or a dot, each with one of its slashes. */
const EMPTY_PARTS = /^(\.?(\/|$))+|\/\.?(?=\/|$)/g;

const ESCAPES: Partial<Record<string, Escape>> = {
  '%': () => '%',
  a: (_, { client }) => client?.a,
  b: ({ dataBytes }) => dataBytes ?? 0,
  B: ({ entry }) => formatMode(entry.mode).slice(1),
  c: ({ signatureBytes }) => signatureBytes ?? 0,
  C: checksumOf,
  f: ({ entry, base }) => joinPath(base, pathOf(entry)).replace(EMPTY_PARTS, '') || '.',
  G: ({ entry }, { settings }) => (settings.group && entry.gid !== -1 ? `${entry.gid >>> 0}` : 'DEFAULT'),
  h: (_, { client }) => client?.h,
  i: itemize,
  l: ({ entry }) => entry.size,
  L: ({ entry, linkedTo }) => (linkedTo ? ` => ${linkedTo}` : arrowOf(entry)),
  m: (_, { client }) => client?.m ?? '',
  M: ({ entry }) => formatTime(entry.mtime).replace(' ', '-'),
  n: ({ entry }) => (isDirectory(entry.mode) ? `${pathOf(entry)}/` : pathOf(entry)),
  o: ({ deleted }, { agreed }) => (deleted ? 'del.' : agreed.side === 'sender' ? 'send' : 'recv'),
  p: (_, { client }) => client?.p ?? `${process.pid}`,
  P: (_, { client }) => client?.P ?? '',
  t: () => formatTime(Date.now() / 1000),
  u: (_, { client }) => client?.u ?? '',
  U: ({ entry }, { settings }) => (settings.owner ? `${entry.uid >>> 0}` : '0'),
};

/** Compiles an --out-format or a log format. An escape that means nothing stays as it was written. */
export function compileFormat(format: ByteString): (item: Shown, scene: FormatScene) => ByteString {
  const pieces = [...format.matchAll(new RegExp(`${FORMAT_ESCAPE.source}|[^%]+|%`, 'gs'))].map(
    ([text, before, left, digits, after, letter]) => {
      const expand = letter === undefined ? undefined : ESCAPES[letter];
      if (!expand) return () => text;
      const level = `${before}${after}`.length;
      const width = Number(digits);
      return (item: Shown, scene: FormatScene) => {
        const value = expand(item, scene);
        if (value === undefined) return text;
        const shown = typeof value === 'number' ? formatNumber(value, level) : value;
        if (!width) return shown;
        return left
          ? shown.padEnd(width)
          : shown.padStart(width, digits?.startsWith('0') && /^\d+$/.test(shown) ? '0' : ' ');
      };
    },
  );
  return (item, scene) => pieces.reduce((line, piece) => line + piece(item, scene), '');
}

export function arrowOf({ extras }: Entry): ByteString {
  return extras?.target === undefined ? '' : ` -> ${extras.target}`;
}

function itemize({ entry, changes, deleted }: Shown, { settings, agreed }: FormatScene): string {
  if (deleted) return '*deleting  ';
  const mark = (bit: number, letter: string) => (changes & bit ? letter : '.');
  const direction = agreed.side === 'sender' && !agreed.local ? '<' : '>';
  const action = changes & Change.local ? (changes & Change.nameFollows ? 'h' : 'c') : mark(Change.transfer, direction);
  const head = action + KIND_LETTERS[kindOf(entry.mode) ?? 'file'];
  if (changes & (Change.created | Change.unknown)) return head + (changes & Change.created ? '+' : '?').repeat(9);

  const isLink = isSymlink(entry.mode);
  const keepsTime = settings.times && !(isLink && (!agreed.symlinkTimes || changes & Change.size));
  const details =
    mark(Change.value, 'c') +
    (isLink ? '.' : mark(Change.size, 's')) +
    mark(Change.time, keepsTime ? 't' : 'T') +
    mark(Change.permissions, 'p') +
    mark(Change.owner, 'o') +
    mark(Change.group, 'g') +
    mark(Change.atime, 'u') +
    mark(Change.acl, 'a') +
    mark(Change.xattr, 'x');
  return head + (details === '.........' && action !== direction ? '         ' : details);
}

function checksumOf({ entry, checksum }: Shown, { settings, agreed }: FormatScene): string {
  const name = settings.checksum ? agreed.checksums.list : agreed.checksums.transfer;
  const listed = entry.extras?.checksum;
  const sum = listed === undefined ? checksum : toBuffer(listed);
  // Before protocol 30 a transfer's sum is seeded, and so says nothing about the file.
  if (!sum || !isRegular(entry.mode) || (agreed.protocol < 30 && !settings.checksum))
    return '  '.repeat(checksumLength(name));
  return (name.startsWith('xxh') ? Buffer.from(sum).reverse() : sum).toString('hex');
}
