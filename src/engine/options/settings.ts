import type { ByteString } from '../core/bytes.ts';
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

/**
 * The options of one end of a transfer, checked and with everything they imply filled in: `-a` has become its parts,
 * `--append` has set `inplace`, `--delay-updates` has a `partialDir`. Every string is a byte string.
 */
export interface Settings {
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
  /** No option sets this: the only names to scan in a directory, in which nothing is then deleted; or undefined for all. */
  partialNames: ((directory: ByteString) => readonly ByteString[] | undefined) | undefined;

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

  // Deletion.
  /** `any` is a bare --delete, whose timing follows from the protocol. */
  delete: 'any' | 'before' | 'during' | 'delay' | 'after' | undefined;
  deleteExcluded: boolean;
  maxDelete: number | undefined;
  force: boolean;
  ignoreErrors: boolean;
  removeSourceFiles: boolean;

  // The wire.
  protocol: number;
  /** What a server's client can do: the value of its `-e`. */
  clientInfo: ByteString;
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
  /** No option sets this: what a remote shell says on standard error becomes events. */
  capturesErrors: boolean;

  // Reporting.
  /** How often -v was given. */
  verbosity: number;
  quiet: boolean;
  json: boolean;
  bar: boolean;
  why: ByteString | undefined;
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
