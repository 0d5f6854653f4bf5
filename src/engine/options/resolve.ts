import type { ByteString } from '../core/bytes.ts';
import { Exit, SyncError, UsageError } from '../core/errors.ts';
import { fromWindowsPath, IS_WINDOWS } from '../core/windows.ts';
import { canonicalChecksum } from '../delta/checksums.ts';
import { checkHistory } from './history.ts';
import { debugLevels, infoLevels } from './levels.ts';
import { parseLocation } from './location.ts';
import type { Environment } from './option.ts';
import { resolveParallel } from './parallel.ts';
import { checkPreview } from './preview.ts';
import type { Options, Settings } from './settings.ts';
import { checkTrash } from './trash.ts';
import { parseSize } from './values.ts';
import { checkWatch } from './watch.ts';

export const DELAY_DIRECTORY = '.~tmp~';
export const RETRY_DIRECTORY = '.kitesync-partial';
const COMPRESSION_NAMES = ['zstd', 'lz4', 'zlibx', 'zlib', 'none'];

/** A `%`, marks for human-readable numbers, an alignment, a width, more marks, and a letter. */
export const FORMAT_ESCAPE = /%('*)(-?)(\d{0,4})('*)(.)/gs;

/** Whether an output format has one of these `%` escapes. */
export function hasEscape(format: ByteString | undefined, letters: string): boolean {
  return [...(format ?? '').matchAll(FORMAT_ESCAPE)].some((match) => letters.includes(match[5] ?? ''));
}

/** Turns what was said, and what the environment says, into the settings that it stands for. */
export function resolve(options: Options, env: Environment): void {
  // A server's behaviour is for its client to choose.
  const defaults = options.asGiven.server ? {} : env;
  const { KITESYNC_THREADS: threads, KITESYNC_DIGESTS: digests } = env;
  if (threads === 'always' || threads === 'never') options.threads = threads;
  if (digests === 'always' || digests === 'never') options.digests = digests;
  resolveSelection(options);
  resolveDeletion(options);
  resolveBeyondRsync(options, defaults);
  resolveWriting(options, defaults);
  resolveAlgorithms(options);
  resolveConnection(options, defaults, env);
  resolveReporting(options);
  // These are about the words: a daemon may impose the first, and --streams derives the second.
  if (options.laxDatabase && options.database === undefined) throw new UsageError('--db-lax needs --db');
  if (options.ranges && !options.asGiven.server) throw new UsageError('--ranges is only for use with --server');
}

/** Fills in what settings imply, and refuses those that cannot go together. It changes no part of `options` in place. */
export function settle(options: Options): void {
  options.dirs ||= options.recursive;
  options.dryRun ||= options.plan || options.verify || options.why !== undefined;
  options.citesRules ||= options.why !== undefined;
  if (options.dryRun && options.batch?.mode !== 'read') options.batch = undefined;
  // Making a backup beside a file changes its directory's time on every run.
  options.omitDirTimes ||= options.backup !== undefined && options.backup.directory === undefined;
  options.inplace ||= options.append !== undefined || options.writeDevices;
  if (options.inplace && (options.delayUpdates || options.partialDir !== undefined)) {
    const other = options.delayUpdates ? 'delay-updates' : 'partial-dir';
    throw new UsageError(`--${options.append ? 'append' : 'inplace'} cannot be used with --${other}`);
  }
  if (options.inplace) options.partial = false;
  if (options.delayUpdates) options.partialDir ??= DELAY_DIRECTORY;
  if (options.checksumChoice?.list === 'none' && options.checksum)
    throw new SyncError(Exit.unsupported, '--checksum needs a checksum, not "none"');
  resolveParallel(options);
  const conflict = CONFLICTS.find(([arises]) => arises(options));
  if (conflict) throw new UsageError(conflict[1]);
  checkPreview(options);
  checkWatch(options);
  checkTrash(options);
  checkHistory(options);
}

const CONFLICTS: [arises: (settings: Settings) => unknown, message: string][] = [
  [(it) => it.delete && !it.dirs, '--delete does not work without --recursive (-r) or --dirs (-d).'],
  [(it) => it.deleteExcluded && !it.delete, '--delete-excluded cannot be used without deletion'],
  [
    (it) => it.bar && (it.json || it.why !== undefined || it.quiet),
    '--bar cannot be used with --json, --why or --quiet',
  ],
  [
    (it) => it.gitignore && (it.filesFrom?.remote || it.batch?.mode === 'read'),
    '--gitignore cannot be used with --read-batch, or a --files-from list on another machine',
  ],
  [(it) => it.retries && it.batch, '--retry cannot be used with a batch file'],
  [
    (it) => it.detectRenames && (it.inplace || it.wholeFile || it.batch),
    '--detect-renames cannot be used with --inplace, --append, -W or a batch file',
  ],
  [
    (it) => it.detectRenames && (it.delete === 'before' || it.delete === 'during'),
    '--detect-renames needs the old files: use --delete, --delete-delay or --delete-after',
  ],
  [(it) => it.fakeSuper && it.xattrs > 1, '--fake-super conflicts with -XX'],
  [(it) => it.insecureLinks && it.confineRoot, '--insecure-links cannot be combined with --confine-root'],
  [
    (it) => it.confineRoot !== undefined && !fromWindowsPath(it.confineRoot).startsWith('/'),
    '--confine-root must be an absolute path',
  ],
  [(it) => it.secludedArgs && it.oldArgs, '--secluded-args conflicts with --old-args.'],
  [(it) => it.append && it.wholeFile, '--append cannot be used with --whole-file'],
  [(it) => it.deferWrite && it.inplace, '--defer-write cannot be used with --inplace'],
  [(it) => it.batch?.mode === 'read' && it.filesFrom, '--read-batch cannot be used with --files-from'],
  [(it) => it.batch?.mode === 'read' && it.removeSourceFiles, '--read-batch cannot be used with --remove-source-files'],
  [(it) => it.backup?.suffix.includes('/'), '--suffix cannot contain slashes'],
  [(it) => it.backup?.suffix === '' && !it.backup.directory, '--suffix cannot be empty without a --backup-dir'],
];

function resolveSelection(options: Options): void {
  const { asGiven } = options;
  if (asGiven.filesFrom !== undefined) {
    const location = asGiven.server ? undefined : parseLocation(asGiven.filesFrom);
    if (location?.path === '-') throw new UsageError('Invalid --files-from remote filename');
    options.filesFrom = {
      path: location?.path ?? asGiven.filesFrom,
      remote: location !== undefined || (asGiven.server && asGiven.filesFrom === '-'),
    };
    options.recursive &&= asGiven.recursive;
  }
  if (asGiven.dirs === 'old') {
    options.filters.push({ kind: 'filter', value: '- /*/*' });
    options.recursive = true;
  }
  options.listOnly ||= asGiven.listOnly;
  options.relative = asGiven.relative ?? options.filesFrom !== undefined;
  options.dirs = Boolean(asGiven.dirs ?? (options.listOnly || options.filesFrom));
}

function resolveDeletion(options: Options): void {
  const [timing, another] = new Set(options.asGiven.deleteTimings);
  if (another) throw new UsageError('You may not combine multiple --delete-WHEN options.');
  options.delete = timing ?? options.delete ?? (options.deleteExcluded ? 'any' : undefined);
}

function resolveBeyondRsync(options: Options, env: Environment): void {
  const { asGiven, why, retries } = options;
  const own =
    asGiven.server && (['json', 'bar', 'why', 'gitignore', 'watch', 'retries'] as const).find((key) => options[key]);
  if (own) throw new UsageError(`--${own.replace('retries', 'retry')} is not for a server`);
  if (options.json) asGiven.itemize ||= 1;
  if (why !== undefined) Object.assign(asGiven, { itemize: 2, info: { ...asGiven.info, skip: 1 } });
  // Only the whole list says how much there is to do.
  if (options.bar) options.incrementalRecursion = false;
  // The bar takes the place of the progress lines that -P asks for.
  if (options.bar) asGiven.progress = false;
  if (options.bar && asGiven.info.progress) asGiven.info = { ...asGiven.info, progress: 0 };
  options.capturesErrors ||= options.json || options.bar || retries > 0;
  if (options.detectRenames && options.delete === 'any') options.delete = 'delay';
  // --partial alone would leave a part under the file's own name, for the next try to skip or to back up.
  const keepsParts = options.inplace || options.append || options.writeDevices || options.delayUpdates;
  const mayResume = retries > 0 || ((options.streams > 1 || options.watch) && options.partial);
  if (mayResume && !keepsParts) options.partialDir ??= partialDirIn(env) || RETRY_DIRECTORY;
}

/** One that starts with a slash may be meant for the other machine. */
const partialDirIn = ({ RSYNC_PARTIAL_DIR: path }: Environment) =>
  path?.startsWith('/') === false ? fromWindowsPath(path) : path;

function resolveWriting(options: Options, env: Environment): void {
  const { backup, backupDir, suffix } = options.asGiven;
  if (backup || backupDir !== undefined) {
    const directory = backupDir?.replace(/(?<=.)\/+$/, '') || undefined;
    options.backup = { directory, suffix: suffix ?? (directory ? '' : '~') };
  }
  const isInPlace = options.inplace || options.append || options.writeDevices;
  const named = options.partialDir ?? (options.partial && !isInPlace ? partialDirIn(env) : undefined);
  options.partialDir = named?.replace(/(?<=.)\/+$/, '').replace(/^(\.(\/+|$))+/, '') || undefined;
  options.partial ||= named !== undefined;
}

function resolveAlgorithms(options: Options): void {
  const { compress, compressChoice, compressLevel: level, compressThreads: threads, checksumChoice } = options.asGiven;
  const choice = compressChoice === 'auto' ? undefined : (compressChoice ?? (compress > 1 ? 'zlibx' : undefined));
  if (choice !== undefined && !COMPRESSION_NAMES.includes(choice))
    throw new SyncError(Exit.unsupported, `unknown compress name: ${choice}`);
  if ((compress || compressChoice || level) && choice !== 'none') options.compress = { choice, level, threads };

  if (checksumChoice === undefined || /^auto(,auto)?$/.test(checksumChoice)) return;
  const [transfer = '', list = transfer] = checksumChoice.split(',').map((name) => {
    const known = name === 'auto' ? 'md5' : canonicalChecksum(name);
    if (!known) throw new SyncError(Exit.unsupported, `unknown checksum name: ${name}`);
    return known;
  });
  options.checksumChoice = { transfer, list };
}

function resolveConnection(options: Options, defaults: Environment, env: Environment): void {
  const { asGiven } = options;
  options.oldArgs = asGiven.oldArgs ?? (asGiven.secludedArgs ? 0 : Number(defaults.RSYNC_OLD_ARGS) || 0);
  options.secludedArgs = asGiven.secludedArgs ?? (!options.oldArgs && Boolean(Number(defaults.RSYNC_PROTECT_ARGS)));
  asGiven.maxAlloc ??= env.RSYNC_MAX_ALLOC || undefined;
  if (asGiven.maxAlloc !== undefined) {
    options.maxAlloc = parseSize('max-alloc', asGiven.maxAlloc, { lowest: 1024 ** 2 }) || Number.MAX_SAFE_INTEGER;
  }
  asGiven.iconv ??= defaults.RSYNC_ICONV || undefined;
  const charset = asGiven.iconv === '-' ? undefined : asGiven.iconv?.split(',')[0];
  options.charset = charset === '.' || charset === '' ? localeCharset(env) : charset;
}

export function localeCharset({ LC_ALL, LC_CTYPE, LANG }: Environment): string {
  return /\.([^@]+)/.exec(LC_ALL || LC_CTYPE || LANG || '')?.[1] ?? (IS_WINDOWS ? 'UTF-8' : 'ASCII');
}

function resolveReporting(options: Options): void {
  const { asGiven, verbosity } = options;
  const implied = { ...infoLevels(verbosity) };
  if (asGiven.stats > 0) implied.stats = asGiven.stats > 1 ? 3 : 2;
  if (asGiven.progress && !asGiven.server) Object.assign(implied, { flist: 2, progress: 1, name: implied.name || 1 });
  options.info = { ...implied, ...asGiven.info };
  options.debug = { ...debugLevels(verbosity), ...asGiven.debug };

  options.outFormat ??= asGiven.itemize > 0 ? '%i %n%L' : options.info.name > 0 ? '%n%L' : undefined;
  const showsAll = asGiven.itemize > 1 || (asGiven.server && hasEscape(options.outFormat, 'I'));
  options.itemize = !hasEscape(options.outFormat, 'i') ? 0 : showsAll ? 2 : 1;
  if (options.logFile !== undefined) options.logFileFormat ??= '%i %n%L';
}
