import { once } from '../core/once.ts';
import { NEWEST_PROTOCOL } from '../wire/dialect.ts';
import { infoLevels } from './levels.ts';
import type { AsGiven, Options } from './settings.ts';

export const DEFAULT_MAX_ALLOC = 1024 ** 3;

export type { Options };

/** To compare with, and not to be changed. */
export const defaultOptions = once(defaults);

export function createOptions(): Options {
  return structuredClone(defaultOptions());
}

function nothingGiven(): AsGiven {
  return {
    ...all(false, 'server', 'sender', 'recursive', 'listOnly', 'backup'),
    ...all(0, 'version', 'compress', 'rsyncFilter', 'itemize', 'compressThreads', 'stats'),
    ...all(undefined, 'help', 'dirs', 'relative', 'backupDir', 'suffix', 'compressChoice', 'compressLevel', 'iconv'),
    ...all(undefined, 'skipCompress', 'checksumChoice', 'filesFrom', 'maxAlloc', 'secludedArgs', 'oldArgs', 'progress'),
    deleteTimings: [],
    idMaps: {},
    info: {},
    debug: {},
  };
}

function defaults(): Options {
  return {
    asGiven: nothingGiven(),
    fast: all(false, 'noWire', 'matchInScan', 'skipUpToDate', 'digests', 'landWhole'),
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
    digests: 'auto',
    why: undefined,
    missingArgs: 'error',
    trash: undefined,
    undo: false,
    watch: false,
    ...all(
      undefined,
      'watchDelay',
      'watchPoll',
      'watchRescan',
      'watchExec',
      'partialNames',
      'onListed',
      'keepsSource',
      'doubts',
      'bounds',
    ),
    ...all(false, 'citesRules', 'plan', 'confirm', 'verify'),
    maxDeleteShare: undefined,
    ...all(undefined, 'snapshot', 'keep', 'asOf'),
    ...all(false, 'listsSnapshots', 'prometheus'),
    markers: [],
    filters: [],
    userMap: [],
    groupMap: [],
    protocol: NEWEST_PROTOCOL,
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
