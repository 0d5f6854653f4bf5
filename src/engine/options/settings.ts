import type { ByteString } from '../core/bytes.ts';
import type { Doubts } from '../core/doubt.ts';
import type { Entry } from '../core/entry.ts';
import type { Side } from '../core/events.ts';
import type { Shard } from '../core/shard.ts';
import type { RuleSource } from '../filter/rule.ts';

export type InfoTopic =
  | 'backup'
  | 'copy'
  | 'del'
  | 'flist'
  | 'misc'
  | 'mount'
  | 'name'
  | 'nonreg'
  | 'progress'
  | 'remove'
  | 'skip'
  | 'stats'
  | 'symsafe';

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
export interface AsGiven {
  server: boolean;
  sender: boolean;
  help: 'options' | 'info' | 'debug' | undefined;
  /** How often -V was given. */
  version: number;
  /** -r itself, which unlike -a still holds under --files-from. */
  recursive: boolean;
  dirs: boolean | 'old' | undefined;
  relative: boolean | undefined;
  listOnly: boolean;
  backup: boolean;
  backupDir: ByteString | undefined;
  suffix: ByteString | undefined;
  deleteTimings: Options['delete'][];
  /** The values of --usermap and --groupmap, and which option gave each. */
  idMaps: Partial<Record<'user' | 'group', { readonly text: ByteString; readonly option: string }>>;
  /** How often each of these was given. */
  compress: number;
  rsyncFilter: number;
  itemize: number;
  compressChoice: string | undefined;
  compressLevel: number | undefined;
  compressThreads: number;
  skipCompress: ByteString | undefined;
  checksumChoice: ByteString | undefined;
  /** `LOCAL[,REMOTE]`, or `-` for none. */
  iconv: ByteString | undefined;
  filesFrom: ByteString | undefined;
  maxAlloc: ByteString | undefined;
  secludedArgs: boolean | undefined;
  oldArgs: number | undefined;
  progress: boolean | undefined;
  stats: number;
  info: Partial<Options['info']>;
  debug: Options['debug'];
}

/**
 * The short cuts, each of which leaves out steps that an option may depend on.
 * - `noWire`: a local copy goes without the protocol, and so without deltas.
 * - `matchInScan`: its scan drops the files whose two `stat`s are alike.
 * - `skipUpToDate`: a receiver plans nothing for a file that is up to date.
 * - `digests`: both of those between two kitesyncs, for whole directories. A row that is silent on it follows them.
 * - `landWhole`: a small file is written, given its attributes and renamed in one chain of calls.
 */
export type FastPath = 'noWire' | 'matchInScan' | 'skipUpToDate' | 'digests' | 'landWhole';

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

/** What the rows of the option table write to as they are read. Every string is a byte string. */
export interface Options {
  readonly asGiven: AsGiven;
  /** Follows from the rest, by what the rows of the option table allow. */
  fast: Record<FastPath, boolean>;

  // What is sent.
  recursive: boolean;
  /** False with --no-inc-recursive, and with options that need the whole list on this end. */
  incrementalRecursion: boolean;
  dirs: boolean;
  relative: boolean;
  impliedDirs: boolean;
  /** How often -x was given. */
  oneFileSystem: number;
  missingArgs: 'error' | 'ignore' | 'delete';
  pruneEmptyDirs: boolean;
  /** In command-line order. */
  filters: RuleSource[];
  cvsExclude: boolean;
  gitignore: boolean;
  /** The values of --fs, --source-fs and --dest-fs. */
  fileSystems: Partial<Record<'own' | 'source' | 'destination', ByteString>>;
  /** A local path, `-` for standard input; `remote` when the peer reads it and forwards the names. */
  filesFrom: { path: ByteString; remote: boolean } | undefined;
  from0: boolean;
  listOnly: boolean;
  watch: boolean;
  /** Seconds. */
  watchDelay: number | undefined;
  watchPoll: number | undefined;
  watchRescan: number | undefined;
  watchExec: ByteString | undefined;
  /** No option sets this: it is told of each directory of the source once that is read, and may end the transfer. */
  onListed: ((directory: ByteString) => void) | undefined;
  /** Nor this: a file that --remove-source-files must leave for now. */
  keepsSource: ((path: ByteString) => boolean) | undefined;
  /** Nor this: for a receiver whose destination may hold the source. */
  doubts: Doubts | undefined;
  /** No option sets this: the only names to scan in a directory, in which nothing is then deleted; or undefined for all. */
  partialNames: ((directory: ByteString) => readonly ByteString[] | undefined) | undefined;
  /** No option sets this. */
  bounds: Bounds | undefined;

  // Links and special files.
  links: boolean;
  copyLinks: boolean;
  copyUnsafeLinks: boolean;
  copyDirlinks: boolean;
  keepDirlinks: boolean;
  safeLinks: boolean;
  mungeLinks: boolean;
  insecureLinks: boolean;
  confineRoot: ByteString | undefined;
  hardLinks: boolean;
  devices: boolean;
  specials: boolean;
  dropDevices: boolean;
  copyDevices: boolean;
  writeDevices: boolean;

  // Attributes.
  perms: boolean;
  executability: boolean;
  chmod: ModeChange | undefined;
  acls: boolean;
  /** How often -X was given. */
  xattrs: number;
  owner: boolean;
  group: boolean;
  numericIds: boolean;
  userMap: IdRule[];
  groupMap: IdRule[];
  times: boolean;
  atimes: boolean;
  openNoatime: boolean;
  omitDirTimes: boolean;
  omitLinkTimes: boolean;
  /** --super or --no-super; undefined to go by the user id. */
  superUser: boolean | undefined;
  fakeSuper: boolean;
  copyAs: { user: ByteString; group: ByteString | undefined } | undefined;

  // Which files are updated.
  checksum: boolean;
  /** The configuration file of the checksum cache. */
  database: ByteString | undefined;
  laxDatabase: boolean;
  ignoreTimes: boolean;
  sizeOnly: boolean;
  modifyWindow: number;
  update: boolean;
  existing: boolean;
  ignoreExisting: boolean;
  minSize: number | undefined;
  maxSize: number | undefined;
  dryRun: boolean;
  plan: boolean;
  confirm: boolean;
  verify: boolean;

  // How they are written.
  /** Undefined to decide by whether the copy is local. */
  wholeFile: boolean | undefined;
  inplace: boolean;
  append: 'trust' | 'verify' | undefined;
  partial: boolean;
  partialDir: ByteString | undefined;
  delayUpdates: boolean;
  deferWrite: boolean;
  tempDir: ByteString | undefined;
  sparse: boolean;
  preallocate: boolean;
  fsync: boolean;
  /** False with --no-cache. */
  cache: boolean;
  mkpath: boolean;
  /** How often -y was given. */
  fuzzy: number;
  detectRenames: boolean;
  alternates: { use: 'compare' | 'copy' | 'link'; directories: ByteString[] } | undefined;
  backup: { directory: ByteString | undefined; suffix: ByteString } | undefined;

  /** Seconds for which the trash keeps a run; undefined without --trash. */
  trash: number | undefined;
  undo: boolean;

  // Deletion.
  /** `any` is a bare --delete, whose timing follows from the protocol. */
  delete: 'any' | 'before' | 'during' | 'delay' | 'after' | undefined;
  deleteExcluded: boolean;
  maxDelete: number | undefined;
  /** Percent. */
  maxDeleteShare: number | undefined;
  force: boolean;
  ignoreErrors: boolean;
  removeSourceFiles: boolean;

  // Snapshots. Times are seconds since 1970.
  snapshot: number | 'now' | undefined;
  keep: Keep | undefined;
  listsSnapshots: boolean;
  prometheus: boolean;
  /** With neither, the newest whole snapshot. */
  asOf: { time?: number | undefined; name?: ByteString } | undefined;
  markers: Marker[];

  // The wire.
  protocol: number;
  /** Undefined where it is left to negotiation. */
  checksumChoice: { transfer: string; list: string } | undefined;
  /** 0 for a random one. */
  checksumSeed: number;
  blockSize: number | undefined;
  /** An undefined `choice` is negotiated; an undefined `level` is the algorithm's default. */
  compress: { choice: string | undefined; level: number | undefined; threads: number } | undefined;
  /** This end's character set for file names, when they are converted to UTF-8 on the wire. */
  charset: string | undefined;
  /** Bytes per second; 0 for no limit. */
  bandwidthLimit: number;
  /** Seconds; 0 for none. */
  timeout: number;
  /** Milliseconds from 1970. */
  stopAt: number | undefined;
  maxAlloc: number;
  trustSender: boolean;
  /** No option sets this: a file may not turn out longer than the sender listed it. */
  strictSizes: boolean;
  batch: { mode: 'write' | 'only-write' | 'read'; path: ByteString } | undefined;

  // Reaching the peer.
  rsh: ByteString | undefined;
  rsyncPath: ByteString;
  secludedArgs: boolean;
  /** How often --old-args was given. */
  oldArgs: number;
  remoteOptions: ByteString[];
  blockingIo: boolean;
  address: ByteString | undefined;
  port: number | undefined;
  ipFamily: 4 | 6 | undefined;
  socketOptions: ByteString | undefined;
  connectTimeout: number;
  passwordFile: ByteString | undefined;
  earlyInput: ByteString | undefined;
  motd: boolean;
  retries: number;
  streams: number;
  shard: Shard | undefined;
  /** A server's part in splitting a file: it has the `whole` file, or carries `some` ranges of it. */
  ranges: 'whole' | 'some' | undefined;
  /** Undefined to have as many as the storage makes worthwhile. */
  jobs: number | undefined;
  /** From KITESYNC_THREADS. */
  threads: 'auto' | 'always' | 'never';
  /** From KITESYNC_DIGESTS. */
  digests: 'auto' | 'always' | 'never';
  /** No option sets this: what a remote shell says on standard error becomes events. */
  capturesErrors: boolean;

  // Reporting.
  /** How often -v was given. */
  verbosity: number;
  quiet: boolean;
  json: boolean;
  bar: boolean;
  why: ByteString | undefined;
  /** No option sets this: each rule that matches gives an event. */
  citesRules: boolean;
  info: Record<InfoTopic, number>;
  /** Levels by lower-case topic; a topic that is off may be absent. */
  debug: Partial<Record<string, number>>;
  /** The format of each item on standard output, if items are shown at all. */
  outFormat: ByteString | undefined;
  /** 1 when that format has `%i`; 2 when unchanged items are wanted too (-ii). */
  itemize: 0 | 1 | 2;
  logFile: ByteString | undefined;
  logFileFormat: ByteString | undefined;
  /** 0 plain digits, 1 separators, 2 units of 1000, 3 units of 1024. */
  humanReadable: number;
  eightBitOutput: boolean;
  stderr: 'errors' | 'all' | 'client';
  outbuf: 'none' | 'line' | 'block' | undefined;
}
