import type { ByteString } from '../core/bytes.ts';
import type { Doubts } from '../core/doubt.ts';
import type { Entry } from '../core/entry.ts';
import type { Side } from '../core/events.ts';
import type { Shard } from '../core/shard.ts';
import type { RuleSource } from '../filter/rule.ts';
import { NEWEST_PROTOCOL } from '../wire/dialect.ts';
import { infoLevels } from './levels.ts';

/** Changes a file's permission bits as --chmod asks; takes and returns a whole mode. */
export type ModeChange = (mode: number) => number;

/** One `FROM:TO` of --usermap or --groupmap: FROM is a name with wildcards or a range of ids, TO a name or an id. */
export interface IdRule {
  readonly from: ByteString | { readonly low: number; readonly high: number };
  readonly to: ByteString | number;
}

/** What holds a transfer to a plan. */
export interface Bounds {
  /** The end that sees to it. */
  readonly side: Side;
  /** Whether the entry has any part in the transfer. */
  covers(entry: Entry): boolean;
  /** Whether it may be made anew. `isThere` says that a file of its kind has its name. */
  mayWrite(entry: Entry, isThere: boolean): boolean;
  mayRemove(path: ByteString): boolean;
}

/** How many of the `last` snapshots --keep keeps, and the newest of how many hours, days, weeks, months and years. */
export type Keep = Partial<Record<'last' | 'h' | 'd' | 'w' | 'm' | 'y', number>>;

/** What a directory has whose contents are left out: a name, and the text that it must start with, if any. */
export interface Marker {
  readonly name: ByteString;
  readonly header: ByteString;
}

/** What the command line said, where `Settings` keeps only what follows from it. */
class AsGiven {
  server = false;
  sender = false;
  help: 'options' | 'info' | 'debug' | undefined = undefined;
  /** How often -V was given. */
  version = 0;
  /** -r itself, which unlike -a still holds under --files-from. */
  recursive = false;
  dirs: boolean | 'old' | undefined = undefined;
  relative: boolean | undefined = undefined;
  listOnly = false;
  backup = false;
  backupDir: ByteString | undefined = undefined;
  suffix: ByteString | undefined = undefined;
  deleteTimings: Options['delete'][] = [];
  /** The values of --usermap and --groupmap, and which option gave each. */
  idMaps: Partial<Record<'user' | 'group', { readonly text: ByteString; readonly option: string }>> = {};
  /** How often each of these was given. */
  compress = 0;
  rsyncFilter = 0;
  itemize = 0;
  compressChoice: string | undefined = undefined;
  compressLevel: number | undefined = undefined;
  compressThreads = 0;
  skipCompress: ByteString | undefined = undefined;
  checksumChoice: ByteString | undefined = undefined;
  /** `LOCAL[,REMOTE]`, or `-` for none. */
  iconv: ByteString | undefined = undefined;
  filesFrom: ByteString | undefined = undefined;
  maxAlloc: ByteString | undefined = undefined;
  secludedArgs: boolean | undefined = undefined;
  oldArgs: number | undefined = undefined;
  progress: boolean | undefined = undefined;
  stats = 0;
  info: Partial<Options['info']> = {};
  debug: Options['debug'] = {};
}

/**
 * The short cuts, each of which leaves out steps that an option may depend on.
 * - `noWire`: a local copy goes without the protocol, and so without deltas.
 * - `matchInScan`: its scan drops the files whose two `stat`s are alike.
 * - `skipUpToDate`: a receiver plans nothing for a file that is up to date.
 * - `digests`: both of those between two kitesyncs, for whole directories. A row that is silent on it follows them.
 * - `landWhole`: a small file is written, given its attributes and renamed in one chain of calls.
 */
export const FAST_PATHS = ['noWire', 'matchInScan', 'skipUpToDate', 'digests', 'landWhole'] as const;
export type FastPath = (typeof FAST_PATHS)[number];

type Frozen<Value> = Value extends (...given: never[]) => unknown
  ? Value
  : { readonly [Key in keyof Value]: Frozen<Value[Key]> };

/**
 * The options of one end of a transfer, checked, frozen and with everything they imply filled in: `-a` has become its
 * parts, `--append` has set `inplace`, `--delay-updates` has a `partialDir`. `derive` gives changed ones.
 */
export type Settings = Frozen<Options>;

/** Whether this end only pretends. Under --only-write-batch the receiver does, though it is sent the data. */
export const isDryRun = ({ dryRun, batch }: Settings, side: Side): boolean =>
  dryRun || (side === 'receiver' && batch?.mode === 'only-write');

/** Each setting with its default, for the rows of the option table to write to. Every string is a byte string. */
export class Options {
  readonly asGiven: AsGiven = { ...new AsGiven() };
  /** Follows from the rest, by what the rows of the option table allow. */
  fast: Partial<Record<FastPath, boolean>> = {};

  // What is sent.
  recursive = false;
  /** False with --no-inc-recursive, and with options that need the whole list on this end. */
  incrementalRecursion = true;
  dirs = false;
  relative = false;
  impliedDirs = true;
  /** How often -x was given. */
  oneFileSystem = 0;
  missingArgs: 'error' | 'ignore' | 'delete' = 'error';
  pruneEmptyDirs = false;
  /** In command-line order. */
  filters: RuleSource[] = [];
  cvsExclude = false;
  gitignore = false;
  /** The values of --fs, --source-fs and --dest-fs. */
  fileSystems: Partial<Record<'own' | 'source' | 'destination', ByteString>> = {};
  /** A local path, `-` for standard input; `remote` when the peer reads it and forwards the names. */
  filesFrom: { path: ByteString; remote: boolean } | undefined = undefined;
  from0 = false;
  listOnly = false;
  watch = false;
  /** Seconds. */
  watchDelay: number | undefined = undefined;
  watchPoll: number | undefined = undefined;
  watchRescan: number | undefined = undefined;
  watchExec: ByteString | undefined = undefined;
  /** No option sets this: it is told of each directory of the source once that is read, and may end the transfer. */
  onListed: ((directory: ByteString) => void) | undefined = undefined;
  /** Nor this: a file that --remove-source-files must leave for now. */
  keepsSource: ((path: ByteString) => boolean) | undefined = undefined;
  /** Nor this: for a receiver whose destination may hold the source. */
  doubts: Doubts | undefined = undefined;
  /** No option sets this: the only names to scan in a directory, in which nothing is then deleted; or undefined for all. */
  partialNames: ((directory: ByteString) => readonly ByteString[] | undefined) | undefined = undefined;
  /** No option sets this. */
  bounds: Bounds | undefined = undefined;

  // Links and special files.
  links = false;
  copyLinks = false;
  copyUnsafeLinks = false;
  copyDirlinks = false;
  keepDirlinks = false;
  safeLinks = false;
  mungeLinks = false;
  insecureLinks = false;
  confineRoot: ByteString | undefined = undefined;
  hardLinks = false;
  devices = false;
  specials = false;
  dropDevices = false;
  copyDevices = false;
  writeDevices = false;

  // Attributes.
  perms = false;
  executability = false;
  chmod: ModeChange | undefined = undefined;
  acls = false;
  /** How often -X was given. */
  xattrs = 0;
  owner = false;
  group = false;
  numericIds = false;
  userMap: IdRule[] = [];
  groupMap: IdRule[] = [];
  times = false;
  atimes = false;
  openNoatime = false;
  omitDirTimes = false;
  omitLinkTimes = false;
  /** --super or --no-super; undefined to go by the user id. */
  superUser: boolean | undefined = undefined;
  fakeSuper = false;
  copyAs: { user: ByteString; group: ByteString | undefined } | undefined = undefined;

  // Which files are updated.
  checksum = false;
  /** The configuration file of the checksum cache. */
  database: ByteString | undefined = undefined;
  laxDatabase = false;
  ignoreTimes = false;
  sizeOnly = false;
  modifyWindow = 0;
  update = false;
  existing = false;
  ignoreExisting = false;
  minSize: number | undefined = undefined;
  maxSize: number | undefined = undefined;
  dryRun = false;
  plan = false;
  confirm = false;
  verify = false;

  // How they are written.
  /** Undefined to decide by whether the copy is local. */
  wholeFile: boolean | undefined = undefined;
  inplace = false;
  append: 'trust' | 'verify' | undefined = undefined;
  partial = false;
  partialDir: ByteString | undefined = undefined;
  delayUpdates = false;
  deferWrite = false;
  tempDir: ByteString | undefined = undefined;
  sparse = false;
  preallocate = false;
  fsync = false;
  /** False with --no-cache. */
  cache = true;
  mkpath = false;
  /** How often -y was given. */
  fuzzy = 0;
  detectRenames = false;
  alternates: { use: 'compare' | 'copy' | 'link'; directories: ByteString[] } | undefined = undefined;
  backup: { directory: ByteString | undefined; suffix: ByteString } | undefined = undefined;

  /** Seconds for which the trash keeps a run; undefined without --trash. */
  trash: number | undefined = undefined;
  undo = false;

  // Deletion.
  /** `any` is a bare --delete, whose timing follows from the protocol. */
  delete: 'any' | 'before' | 'during' | 'delay' | 'after' | undefined = undefined;
  deleteExcluded = false;
  maxDelete: number | undefined = undefined;
  /** Percent. */
  maxDeleteShare: number | undefined = undefined;
  force = false;
  ignoreErrors = false;
  removeSourceFiles = false;

  // Snapshots. Times are seconds since 1970.
  snapshot: number | 'now' | undefined = undefined;
  keep: Keep | undefined = undefined;
  listsSnapshots = false;
  prometheus = false;
  /** With neither, the newest whole snapshot. */
  asOf: { time?: number | undefined; name?: ByteString } | undefined = undefined;
  markers: Marker[] = [];

  // The wire.
  protocol = NEWEST_PROTOCOL;
  /** Undefined where it is left to negotiation. */
  checksumChoice: { transfer: string; list: string } | undefined = undefined;
  /** 0 for a random one. */
  checksumSeed = 0;
  blockSize: number | undefined = undefined;
  /** An undefined `choice` is negotiated; an undefined `level` is the algorithm's default. */
  compress: { choice: string | undefined; level: number | undefined; threads: number } | undefined = undefined;
  /** This end's character set for file names, when they are converted to UTF-8 on the wire. */
  charset: string | undefined = undefined;
  /** Bytes per second; 0 for no limit. */
  bandwidthLimit = 0;
  /** Seconds; 0 for none. */
  timeout = 0;
  /** Milliseconds from 1970. */
  stopAt: number | undefined = undefined;
  maxAlloc = 1024 ** 3;
  trustSender = false;
  /** No option sets this: a file may not turn out longer than the sender listed it. */
  strictSizes = false;
  batch: { mode: 'write' | 'only-write' | 'read'; path: ByteString } | undefined = undefined;

  // Reaching the peer.
  rsh: ByteString | undefined = undefined;
  rsyncPath: ByteString = 'rsync';
  secludedArgs = false;
  /** How often --old-args was given. */
  oldArgs = 0;
  remoteOptions: ByteString[] = [];
  blockingIo = true;
  address: ByteString | undefined = undefined;
  port: number | undefined = undefined;
  ipFamily: 4 | 6 | undefined = undefined;
  socketOptions: ByteString | undefined = undefined;
  connectTimeout = 0;
  passwordFile: ByteString | undefined = undefined;
  earlyInput: ByteString | undefined = undefined;
  motd = true;
  retries = 0;
  streams = 1;
  shard: Shard | undefined = undefined;
  /** A server's part in splitting a file: it has the `whole` file, or carries `some` ranges of it. */
  ranges: 'whole' | 'some' | undefined = undefined;
  /** Undefined to have as many as the storage makes worthwhile. */
  jobs: number | undefined = undefined;
  /** From KITESYNC_THREADS. */
  threads: 'auto' | 'always' | 'never' = 'auto';
  /** From KITESYNC_DIGESTS. */
  digests: 'auto' | 'always' | 'never' = 'auto';
  /** No option sets this: what a remote shell says on standard error becomes events. */
  capturesErrors = false;

  // Reporting.
  /** How often -v was given. */
  verbosity = 0;
  quiet = false;
  json = false;
  bar = false;
  why: ByteString | undefined = undefined;
  /** No option sets this: each rule that matches gives an event. */
  citesRules = false;
  info = infoLevels(0);
  /** Levels by lower-case topic; a topic that is off may be absent. */
  debug: Partial<Record<string, number>> = {};
  /** The format of each item on standard output, if items are shown at all. */
  outFormat: ByteString | undefined = undefined;
  /** 1 when that format has `%i`; 2 when unchanged items are wanted too (-ii). */
  itemize: 0 | 1 | 2 = 0;
  logFile: ByteString | undefined = undefined;
  logFileFormat: ByteString | undefined = undefined;
  /** 0 plain digits, 1 separators, 2 units of 1000, 3 units of 1024. */
  humanReadable = 1;
  eightBitOutput = false;
  stderr: 'errors' | 'all' | 'client' = 'errors';
  outbuf: 'none' | 'line' | 'block' | undefined = undefined;
}

/** To compare with. */
export const DEFAULTS: Settings = new Options();
