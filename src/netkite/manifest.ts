import * as v from 'valibot';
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

const isText = (value: unknown): value is ByteString =>
  typeof value === 'string' && value.length <= 2 * MAX_PATH && !/[\0\u0100-\uffff]/.test(value);
const isCount = (value: unknown, limit: number) =>
  Number.isInteger(value) && (value as number) >= 0 && (value as number) <= limit;

const Text = v.custom<ByteString>(isText);
const Revision = v.pipe(v.string(), v.regex(/^[0-9a-f]{0,64}$/));
const countTo = (limit: number) => v.custom<number>((value) => isCount(value, limit));
const listOf = <Schema extends v.GenericSchema>(each: Schema) => v.pipe(v.array(each), v.readonly());

/** A rule with `tree = yes`. Its `name` is empty for the top of the volume. */
const TreeRule = v.object({
  source: Text,
  dev: Text,
  name: Text,
  /** It holds only directories, and its rule does not ask for a removal. */
  hasNoFiles: v.optional(v.boolean()),
});
export type TreeRule = v.InferOutput<typeof TreeRule>;

/** A rule's `run` or `check`, by its upgrade file or tree. */
export type RuleCommand = readonly [source: ByteString, command: ByteString];
const RuleCommands = v.optional(listOf(v.pipe(v.strictTuple([Text, Text]), v.readonly())));

export const onePerRule = (commands: readonly RuleCommand[]): RuleCommand[] => [...new Map(commands)];

/** Whether the module at `path` has or inherits the rule of this upgrade file or tree. */
export const hasRule = (path: ByteString, source: ByteString): boolean =>
  isWithin(`/${path}`, `/${splitPath(source)[0]}`);

const ModuleManifest = v.object({
  /** While there are any, there are no items. */
  errors: listOf(Text),
  warnings: listOf(Text),
  isUnknownModule: v.optional(v.boolean()),
  /** In the order in which they are installed. */
  items: listOf(v.custom<ManifestItem>(isItem)),
  trees: v.optional(listOf(TreeRule)),
  commands: RuleCommands,
  checks: RuleCommands,
  /** The module's path from the root. */
  module: v.optional(Text),
  /** A digest of what it asks of a client. */
  revision: v.optional(Revision),
});
export type ModuleManifest = v.InferOutput<typeof ModuleManifest>;

/** How a round ended. */
export const RoundOutcome = v.object({
  task: v.picklist(['upgrade', 'rollback']),
  exitCode: countTo(255),
  changes: countTo(2 ** 32),
  /** The rules whose command has yet to run, since `allow_run` is off. */
  waiting: v.optional(countTo(2 ** 32)),
  /** That of the manifest, if it got so far. */
  revision: Revision,
  /** Its errors, or else its warnings. */
  detail: v.pipe(Text, v.maxLength(MAX_DETAIL_BYTES)),
});
export type RoundOutcome = v.InferOutput<typeof RoundOutcome>;

const RoundReport = v.object({
  /** What a client did, by the upgrade file that made it do so. */
  report: listOf(v.tuple([v.picklist(ACTIONS), Text])),
  /** In the last part of a long report. */
  outcome: v.optional(RoundOutcome),
});
export type RoundReport = v.InferOutput<typeof RoundReport>;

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

/** Absolute, with no empty, `.` or `..` component. */
export const isTargetName = (name: ByteString): boolean =>
  name.startsWith('/') && name.length <= MAX_PATH && !/\/\.{0,2}(\/|$)/.test(name);

function isExtras(extras: unknown): boolean {
  if (typeof extras !== 'object' || extras === null) return false;
  const { tree, inode, follows, owner = '0', group = '0' } = extras as Record<string, unknown>;
  if (![owner, group].every((account) => isText(account) && isAccount(account))) return false;
  if (follows !== undefined && !ACTS.some((act) => act === follows)) return false;
  return (tree === undefined || isText(tree)) && (inode === undefined || isText(inode)) && !faultInAttributes(extras);
}

/** By hand, since a schema adds up to 0.3 seconds to each round of 70,000 files. */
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

/** `versions` are those that this release reads. */
function decode<Message>(content: Buffer, what: string, schema: v.GenericSchema<unknown, Message>, versions: number[]) {
  const versioned = v.pipe(v.string(), v.parseJson(), v.looseObject({ version: v.picklist(versions) }));
  const known = v.safeParse(versioned, content.toString('latin1'));
  const message = known.success ? v.safeParse(schema, known.output, { abortEarly: true }) : undefined;
  if (!message?.success) throw new ProtocolError(`the peer's ${what} is not valid, or is of a newer format`);
  return message.output;
}

export const decodeManifest = (content: Buffer): ModuleManifest =>
  decode(content, MANIFEST, ModuleManifest, [VERSION, GUARDED_VERSION]);
export const decodeReport = (content: Buffer): RoundReport => decode(content, REPORT, RoundReport, [VERSION]);
