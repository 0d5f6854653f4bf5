import type { ByteString } from '../core/bytes.ts';
import { once } from '../core/once.ts';
import { NEWEST_PROTOCOL } from '../wire/dialect.ts';
import { infoLevels } from './levels.ts';
import type { Settings } from './settings.ts';

export const DEFAULT_MAX_ALLOC = 1024 ** 3;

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
  deleteTimings: Set<Settings['delete']>;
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
  info: Partial<Settings['info']>;
  debug: Settings['debug'];
}

/** What options write to as they are read. `resolve` then makes its `Settings` part whole. */
export interface Options extends Settings {
  readonly asGiven: AsGiven;
}

const blank = once((): Options => ({ ...defaultSettings(), asGiven: nothingGiven() }));

export function createOptions(): Options {
  return structuredClone(blank());
}

function nothingGiven(): AsGiven {
  return {
    ...all(false, 'server', 'sender', 'recursive', 'listOnly', 'backup'),
    ...all(0, 'version', 'compress', 'rsyncFilter', 'itemize', 'compressThreads', 'stats'),
    ...all(undefined, 'help', 'dirs', 'relative', 'backupDir', 'suffix', 'compressChoice', 'compressLevel', 'iconv'),
    ...all(undefined, 'skipCompress', 'checksumChoice', 'filesFrom', 'maxAlloc', 'secludedArgs', 'oldArgs', 'progress'),
    deleteTimings: new Set(),
    idMaps: {},
    info: {},
    debug: {},
  };
}

function defaultSettings(): Settings {
  return {
    ...all(true, 'incrementalRecursion', 'impliedDirs', 'cache', 'motd', 'blockingIo'),
    ...all(false, 'recursive', 'dirs', 'relative', 'pruneEmptyDirs', 'cvsExclude', 'from0', 'listOnly', 'links'),
    ...all(false, 'copyLinks', 'copyUnsafeLinks', 'copyDirlinks', 'keepDirlinks', 'safeLinks', 'mungeLinks'),
    ...all(false, 'insecureLinks', 'hardLinks', 'devices', 'specials', 'dropDevices', 'copyDevices', 'writeDevices'),
    ...all(false, 'perms', 'executability', 'acls', 'owner', 'group', 'numericIds', 'times', 'atimes', 'openNoatime'),
    ...all(false, 'omitDirTimes', 'omitLinkTimes', 'fakeSuper', 'checksum', 'ignoreTimes', 'sizeOnly', 'update'),
    ...all(false, 'existing', 'ignoreExisting', 'dryRun', 'inplace', 'partial', 'delayUpdates', 'deferWrite', 'sparse'),
    ...all(false, 'preallocate', 'fsync', 'mkpath', 'deleteExcluded', 'force', 'ignoreErrors', 'removeSourceFiles'),
    ...all(false, 'trustSender', 'laxDatabase', 'strictSizes', 'secludedArgs', 'quiet', 'eightBitOutput'),
    ...all(0, 'oneFileSystem', 'xattrs', 'modifyWindow', 'fuzzy', 'checksumSeed', 'bandwidthLimit', 'timeout'),
    ...all(0, 'oldArgs', 'connectTimeout', 'verbosity'),
    ...all(undefined, 'filesFrom', 'confineRoot', 'chmod', 'superUser', 'copyAs', 'minSize', 'maxSize', 'wholeFile'),
    ...all(undefined, 'append', 'partialDir', 'tempDir', 'alternates', 'backup', 'delete', 'maxDelete', 'blockSize'),
    ...all(undefined, 'checksumChoice', 'compress', 'charset', 'stopAt', 'batch', 'rsh', 'address'),
    ...all(undefined, 'port', 'ipFamily', 'socketOptions', 'passwordFile', 'earlyInput', 'outFormat', 'logFile'),
    ...all(undefined, 'logFileFormat', 'outbuf', 'database', 'shard', 'ranges'),
    ...all(false, 'gitignore', 'detectRenames', 'capturesErrors', 'json', 'bar'),
    fileSystems: {},
    retries: 0,
    streams: 1,
    jobs: undefined,
    threads: 'auto',
    why: undefined,
    missingArgs: 'error',
    watch: false,
    ...all(undefined, 'watchDelay', 'watchPoll', 'partialNames'),
    filters: [],
    userMap: [],
    groupMap: [],
    protocol: NEWEST_PROTOCOL,
    clientInfo: '',
    maxAlloc: DEFAULT_MAX_ALLOC,
    rsyncPath: 'rsync',
    remoteOptions: [],
    info: infoLevels(0),
    debug: {},
    itemize: 0,
    humanReadable: 1,
    stderr: 'errors',
  };
}

function all<Value, Key extends string>(value: Value, ...keys: Key[]): Record<Key, Value> {
  return Object.fromEntries(keys.map((key) => [key, value])) as Record<Key, Value>;
}
