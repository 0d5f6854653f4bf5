import { type ByteString, toBuffer } from '../engine/core/bytes.ts';
import { ProtocolError } from '../engine/core/errors.ts';
import { isRegular, isSymlink, kindOf } from '../engine/core/mode.ts';
import { MAX_PATH } from '../engine/core/path.ts';

// What a server and its clients say to each other. Both are files that the engine carries, in JSON of byte strings.

export const DAEMON_MODULE = 'netkite';
export const MANIFEST = 'manifest';
export const REPORT = 'report';
export const MAX_MANIFEST_BYTES = 256 * 1024 * 1024;
export const MAX_REPORT_BYTES = 8 * 1024 * 1024;
export const ACTS = ['create', 'update', 'unique', 'remove'] as const;
export const ACTIONS = ['upgrade', 'change', 'remove'] as const;
const VERSION = 1;

export type Act = (typeof ACTS)[number];
export type ChangeAction = (typeof ACTIONS)[number];

/** One rule with its upgrade file. The last three depend on its type. */
export type ManifestItem = readonly [
  source: ByteString,
  act: Act,
  dev: ByteString,
  name: ByteString,
  mode: number,
  uid: number,
  gid: number,
  sizeOrMajor: number,
  md5TargetOrMinor: ByteString | number,
  sha256: string,
];

export interface ModuleManifest {
  /** While there are any, there are no items. */
  readonly errors: readonly ByteString[];
  readonly warnings: readonly ByteString[];
  readonly isUnknownModule?: boolean;
  /** In the order in which they are installed. */
  readonly items: readonly ManifestItem[];
}

/** What a client did, by the upgrade file that made it do so. */
export type RoundReport = readonly (readonly [action: ChangeAction, source: ByteString])[];

/** A module's directory in the daemon's module. Its name is spelled so that no character of it is special. */
export const directoryFor = (module: ByteString): string => `m${toBuffer(module).toString('hex')}`;
export const moduleOfDirectory = (directory: string): ByteString =>
  Buffer.from(directory.slice(1), 'hex').toString('latin1');

export const encode = (message: ModuleManifest | { readonly report: RoundReport }): Buffer =>
  toBuffer(JSON.stringify({ version: VERSION, ...message }));

const isText = (value: unknown): value is ByteString =>
  typeof value === 'string' && value.length <= 2 * MAX_PATH && !/[\0\u0100-\uffff]/.test(value);
const isCount = (value: unknown, limit: number) =>
  Number.isInteger(value) && (value as number) >= 0 && (value as number) <= limit;
const isListOf = (value: unknown, isValid: (each: unknown) => boolean) => Array.isArray(value) && value.every(isValid);

/** Absolute, with no empty, `.` or `..` component. */
export const isTargetName = (name: ByteString): boolean =>
  name.startsWith('/') && name.length <= MAX_PATH && !/\/\.{0,2}(\/|$)/.test(name);

function isItem(item: unknown): boolean {
  if (!Array.isArray(item)) return false;
  const [source, act, dev, name, mode, uid, gid, size, detail, sha256] = item;
  const isPlaced =
    isText(source) && isText(dev) && isText(name) && isTargetName(name) && (dev === '' || isTargetName(dev));
  if (!isPlaced || !ACTS.includes(act) || !isCount(mode, 0xffff) || !kindOf(mode)) return false;
  if (!isCount(uid, 2 ** 32 - 2) || !isCount(gid, 2 ** 32 - 2) || !isCount(size, Number.MAX_SAFE_INTEGER)) return false;
  if (act === 'remove') return true;
  if (isRegular(mode)) return isText(detail) && typeof sha256 === 'string' && /^[0-9a-f]{64}$/.test(sha256);
  return isSymlink(mode) ? isText(detail) && detail !== '' : isCount(detail, 2 ** 32);
}

function decode<Message>(
  content: Buffer,
  what: string,
  isValid: (message: Record<string, unknown>) => boolean,
): Message {
  let message: Record<string, unknown> | null = null;
  try {
    message = JSON.parse(content.toString('latin1'));
  } catch {
    // Reported below.
  }
  if (message?.version !== VERSION || !isValid(message))
    throw new ProtocolError(`the peer's ${what} is not valid, or is of a newer format`);
  return message as Message;
}

export function decodeManifest(content: Buffer): ModuleManifest {
  return decode(
    content,
    MANIFEST,
    ({ errors, warnings, items }) => isListOf(errors, isText) && isListOf(warnings, isText) && isListOf(items, isItem),
  );
}

export function decodeReport(content: Buffer): RoundReport {
  const isLine = (line: unknown) => Array.isArray(line) && ACTIONS.includes(line[0]) && isText(line[1]);
  return decode<{ report: RoundReport }>(content, REPORT, ({ report }) => isListOf(report, isLine)).report;
}
