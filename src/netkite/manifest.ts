import { type ByteString, toBuffer } from '../engine/core/bytes.ts';
import { ProtocolError } from '../engine/core/errors.ts';
import { isRegular, isSymlink, kindOf } from '../engine/core/mode.ts';
import { isWithin, MAX_PATH, splitPath } from '../engine/core/path.ts';
import { faultInAttributes, type PortableAttributes } from '../installer/attributes.ts';

// What a server and its clients say to each other. Both are files that the engine carries, in JSON of byte strings.
// A reader ignores fields that it does not know, so those that are optional here were added within version 1.

export const MANIFEST = 'manifest';
export const REPORT = 'report';
export const MAX_MANIFEST_BYTES = 256 * 1024 * 1024;
export const MAX_REPORT_BYTES = 8 * 1024 * 1024;
export const ACTS = ['create', 'update', 'unique', 'remove'] as const;
export const ACTIONS = ['upgrade', 'change', 'remove'] as const;
export const MAX_DETAIL_BYTES = 1000;
export const MAX_CLIENT_NAME = 255;
const MAX_ACCOUNT_NAME = 255;
const VERSION = 1;
/** A manifest with checks or owners, which a reader of version 1 would install without. */
const GUARDED_VERSION = 2;

export type Act = (typeof ACTS)[number];
export type ChangeAction = (typeof ACTIONS)[number];

export interface ItemExtras extends Pick<PortableAttributes, 'mtime' | 'xattrs'> {
  /** The source of the tree that it is part of. */
  readonly tree?: ByteString;
  /** The same in all items that are hard links to one file. */
  readonly inode?: string;
  /**
   * The true act of a directory for which the client's symlink will do. Its `act` is `unique`, so that a client that
   * does not know this field leaves the symlink alone too.
   */
  readonly follows?: Act;
  /** A rule's own, in place of the item's numbers: a name on the client, or a number. */
  readonly owner?: ByteString;
  readonly group?: ByteString;
}

/** An upgrade file, or a file of a tree. The three fields after `gid` depend on its type. */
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
  extras?: ItemExtras,
];

/** A rule with `tree = yes`. Its `name` is empty for the top of the volume. */
export interface TreeRule {
  readonly source: ByteString;
  readonly dev: ByteString;
  readonly name: ByteString;
  /** It holds only directories, and its rule does not ask for a removal. */
  readonly hasNoFiles?: boolean;
}

/** A rule's `run` or `check`, by its upgrade file or tree. */
export type RuleCommand = readonly [source: ByteString, command: ByteString];

export const onePerRule = (commands: readonly RuleCommand[]): RuleCommand[] => [...new Map(commands)];

/** Whether the module at `path` has or inherits the rule of this upgrade file or tree. */
export const hasRule = (path: ByteString, source: ByteString): boolean =>
  isWithin(`/${path}`, `/${splitPath(source)[0]}`);

export interface ModuleManifest {
  /** While there are any, there are no items. */
  readonly errors: readonly ByteString[];
  readonly warnings: readonly ByteString[];
  readonly isUnknownModule?: boolean;
  /** In the order in which they are installed. */
  readonly items: readonly ManifestItem[];
  readonly trees?: readonly TreeRule[];
  readonly commands?: readonly RuleCommand[];
  readonly checks?: readonly RuleCommand[];
  /** The module's path from the root. */
  readonly module?: ByteString;
  /** A digest of what it asks of a client. */
  readonly revision?: string;
}

/** How a round ended. */
export interface RoundOutcome {
  readonly task: 'upgrade' | 'rollback';
  readonly exitCode: number;
  readonly changes: number;
  /** That of the manifest, if it got so far. */
  readonly revision: string;
  /** Its errors, or else its warnings. */
  readonly detail: ByteString;
}

export interface RoundReport {
  /** What a client did, by the upgrade file that made it do so. */
  readonly report: readonly (readonly [action: ChangeAction, source: ByteString])[];
  /** In the last part of a long report. */
  readonly outcome?: RoundOutcome;
}

/** A module's directory in the daemon's module. Its name is spelled so that no character of it is special. */
export const directoryFor = (module: ByteString): string => `m${toBuffer(module).toString('hex')}`;
export const moduleOfDirectory = (directory: string): ByteString =>
  Buffer.from(directory.slice(1), 'hex').toString('latin1');

export function encode(message: ModuleManifest | RoundReport): Buffer {
  const hasOwner = (item: ManifestItem) => (item[10]?.owner ?? item[10]?.group) !== undefined;
  const isGuarded = 'items' in message && (message.checks?.length || message.items.some(hasOwner));
  return toBuffer(JSON.stringify({ version: isGuarded ? GUARDED_VERSION : VERSION, ...message }));
}

/** The largest number stands for "leave it". */
export const isAccount = (text: ByteString): boolean =>
  /^\d+$/.test(text)
    ? Number(text) < 2 ** 32 - 1
    : text.length <= MAX_ACCOUNT_NAME && /^[^\0\n:-][^\0\n:]*$/.test(text);

const isText = (value: unknown): value is ByteString =>
  typeof value === 'string' && value.length <= 2 * MAX_PATH && !/[\0\u0100-\uffff]/.test(value);
const isCount = (value: unknown, limit: number) =>
  Number.isInteger(value) && (value as number) >= 0 && (value as number) <= limit;
const isListOf = (value: unknown, isValid: (each: unknown) => boolean) => Array.isArray(value) && value.every(isValid);

/** Absolute, with no empty, `.` or `..` component. */
export const isTargetName = (name: ByteString): boolean =>
  name.startsWith('/') && name.length <= MAX_PATH && !/\/\.{0,2}(\/|$)/.test(name);

const isObject = (value: unknown): value is Record<string, unknown> => typeof value === 'object' && value !== null;
const isRevision = (value: unknown) => typeof value === 'string' && /^[0-9a-f]{0,64}$/.test(value);
const isCommand = (pair: unknown) => Array.isArray(pair) && pair.length === 2 && pair.every(isText);
const isTree = (tree: unknown) => isObject(tree) && [tree.source, tree.dev, tree.name].every(isText);

function isExtras(extras: unknown): boolean {
  if (!isObject(extras)) return false;
  const { tree, inode, follows, owner = '0', group = '0' } = extras;
  if (![owner, group].every((account) => isText(account) && isAccount(account))) return false;
  if (follows !== undefined && !ACTS.some((act) => act === follows)) return false;
  return (tree === undefined || isText(tree)) && (inode === undefined || isText(inode)) && !faultInAttributes(extras);
}

function isItem(item: unknown): boolean {
  if (!Array.isArray(item)) return false;
  const [source, act, dev, name, mode, uid, gid, size, detail, sha256, extras] = item;
  if (extras !== undefined && !isExtras(extras)) return false;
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
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
  }
  const isKnown = message?.version === VERSION || (what === MANIFEST && message?.version === GUARDED_VERSION);
  if (!message || !isKnown || !isValid(message))
    throw new ProtocolError(`the peer's ${what} is not valid, or is of a newer format`);
  return message as Message;
}

export function decodeManifest(content: Buffer): ModuleManifest {
  return decode(
    content,
    MANIFEST,
    ({ errors, warnings, items, trees = [], commands = [], checks = [], module = '', revision = '' }) =>
      [errors, warnings, [module]].every((list) => isListOf(list, isText)) &&
      isListOf(items, isItem) &&
      isListOf(trees, isTree) &&
      [commands, checks].every((list) => isListOf(list, isCommand)) &&
      isRevision(revision),
  );
}

function isOutcome(outcome: unknown): boolean {
  if (!isObject(outcome)) return false;
  const { task, exitCode, changes, revision, detail } = outcome;
  const hasCounts = isCount(exitCode, 255) && isCount(changes, 2 ** 32);
  const hasDetail = isText(detail) && detail.length <= MAX_DETAIL_BYTES;
  return (task === 'upgrade' || task === 'rollback') && hasCounts && isRevision(revision) && hasDetail;
}

export function decodeReport(content: Buffer): RoundReport {
  const isLine = (line: unknown) => Array.isArray(line) && ACTIONS.includes(line[0]) && isText(line[1]);
  return decode(
    content,
    REPORT,
    ({ report, outcome }) => isListOf(report, isLine) && (outcome === undefined || isOutcome(outcome)),
  );
}
