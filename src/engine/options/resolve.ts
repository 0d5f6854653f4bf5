import type { ByteString } from '../core/bytes.ts';
import { Exit, SyncError, UsageError } from '../core/errors.ts';
import { canonicalChecksum } from '../delta/checksums.ts';
import type { Choices } from './choices.ts';
import { debugLevels, infoLevels } from './levels.ts';
import { parseLocation } from './location.ts';
import type { Environment } from './option.ts';
import type { Settings } from './settings.ts';
import { parseSize } from './values.ts';

export const DELAY_DIRECTORY = '.~tmp~';
const RETRY_DIRECTORY = '.kitesync-partial';
const COMPRESSION_NAMES = ['zstd', 'lz4', 'zlibx', 'zlib', 'none'];

/** A `%`, marks for human-readable numbers, an alignment, a width, more marks, and a letter. */
export const FORMAT_ESCAPE = /%('*)(-?)(\d{0,4})('*)(.)/gs;

/** Whether an output format has one of these `%` escapes. */
export function hasEscape(format: ByteString | undefined, letters: string): boolean {
  return [...(format ?? '').matchAll(FORMAT_ESCAPE)].some((match) => letters.includes(match[5] ?? ''));
}

/** Fills in what the options imply, and refuses those that cannot go together. */
export function resolve(choices: Choices, env: Environment): void {
  // A server's behaviour is for its client to choose.
  const defaults = choices.said.server ? {} : env;
  resolveSelection(choices);
  resolveDeletion(choices);
  resolveBeyondRsync(choices, defaults);
  resolveWriting(choices, defaults);
  resolveAlgorithms(choices);
  resolveConnection(choices, defaults, env);
  resolveReporting(choices);
  const conflict = CONFLICTS.find(([arises]) => arises(choices));
  if (conflict) throw new UsageError(conflict[1]);
}

const CONFLICTS: [arises: (settings: Settings) => unknown, message: string][] = [
  [(it) => it.delete && !it.dirs, '--delete does not work without --recursive (-r) or --dirs (-d).'],
  [(it) => it.laxDatabase && it.database === undefined, '--db-lax needs --db'],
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
  [(it) => it.confineRoot?.startsWith('/') === false, '--confine-root must be an absolute path'],
  [(it) => it.secludedArgs && it.oldArgs, '--secluded-args conflicts with --old-args.'],
  [(it) => it.append && it.wholeFile, '--append cannot be used with --whole-file'],
  [(it) => it.deferWrite && it.inplace, '--defer-write cannot be used with --inplace'],
  [(it) => it.batch?.mode === 'read' && it.filesFrom, '--read-batch cannot be used with --files-from'],
  [(it) => it.batch?.mode === 'read' && it.removeSourceFiles, '--read-batch cannot be used with --remove-source-files'],
  [(it) => it.backup?.suffix.includes('/'), '--suffix cannot contain slashes'],
  [(it) => it.backup?.suffix === '' && !it.backup.directory, '--suffix cannot be empty without a --backup-dir'],
];

function resolveSelection(choices: Choices): void {
  const { said } = choices;
  if (said.server) choices.clientInfo = choices.rsh ?? '';
  if (said.filesFrom !== undefined) {
    const location = said.server ? undefined : parseLocation(said.filesFrom);
    if (location?.path === '-') throw new UsageError('Invalid --files-from remote filename');
    choices.filesFrom = {
      path: location?.path ?? said.filesFrom,
      remote: location !== undefined || (said.server && said.filesFrom === '-'),
    };
    choices.recursive &&= said.recursive;
  }
  if (said.dirs === 'old') {
    choices.filters.push({ kind: 'filter', value: '- /*/*' });
    choices.recursive = true;
  }
  choices.listOnly ||= said.listOnly;
  choices.relative = said.relative ?? choices.filesFrom !== undefined;
  choices.dirs = choices.recursive || Boolean(said.dirs ?? (choices.listOnly || choices.filesFrom));
}

function resolveDeletion(choices: Choices): void {
  const [timing, another] = choices.said.deleteTimings;
  if (another) throw new UsageError('You may not combine multiple --delete-WHEN options.');
  choices.delete = timing ?? choices.delete ?? (choices.deleteExcluded ? 'any' : undefined);
}

function resolveBeyondRsync(choices: Choices, env: Environment): void {
  const { said, why, retries } = choices;
  const own = said.server && (['json', 'bar', 'why', 'gitignore', 'retries'] as const).find((key) => choices[key]);
  if (own) throw new UsageError(`--${own.replace('retries', 'retry')} is not for a server`);
  if (choices.json) said.itemize ||= 1;
  if (why !== undefined) {
    Object.assign(said, { itemize: 2, info: { ...said.info, skip: 1 } });
    choices.dryRun = true;
  }
  // Only the whole list says how much there is to do.
  if (choices.bar) choices.incrementalRecursion = false;
  // The bar takes the place of the progress lines that -P asks for.
  if (choices.bar) said.progress = false;
  if (choices.bar && said.info.progress) said.info = { ...said.info, progress: 0 };
  choices.capturesErrors ||= choices.json || choices.bar || retries > 0;
  if (choices.detectRenames && choices.delete === 'any') choices.delete = 'delay';
  // --partial alone would leave a part under the file's own name, for the next try to skip or to back up.
  const keepsParts = choices.inplace || choices.append || choices.writeDevices || choices.delayUpdates;
  if (retries > 0 && !keepsParts) choices.partialDir ??= env.RSYNC_PARTIAL_DIR || RETRY_DIRECTORY;
}

function resolveWriting(choices: Choices, env: Environment): void {
  const { backup, backupDir, suffix } = choices.said;
  if (backup || backupDir !== undefined) {
    const directory = backupDir?.replace(/(?<=.)\/+$/, '') || undefined;
    choices.backup = { directory, suffix: suffix ?? (directory ? '' : '~') };
    // Making a backup beside a file changes its directory's time on every run.
    choices.omitDirTimes ||= directory === undefined;
  }
  choices.inplace ||= choices.append !== undefined || choices.writeDevices;
  if (choices.inplace && (choices.delayUpdates || choices.partialDir !== undefined)) {
    const other = choices.delayUpdates ? 'delay-updates' : 'partial-dir';
    throw new UsageError(`--${choices.append ? 'append' : 'inplace'} cannot be used with --${other}`);
  }
  if (choices.inplace) choices.partial = false;
  const named = choices.partialDir ?? (choices.partial ? env.RSYNC_PARTIAL_DIR : undefined);
  const partialDir = named?.replace(/(?<=.)\/+$/, '').replace(/^(\.(\/+|$))+/, '') || undefined;
  choices.partial ||= named !== undefined;
  choices.partialDir = partialDir ?? (choices.delayUpdates ? DELAY_DIRECTORY : undefined);
  if (choices.dryRun && choices.batch?.mode !== 'read') choices.batch = undefined;
}

function resolveAlgorithms(choices: Choices): void {
  const { compress, compressChoice, compressLevel: level, compressThreads: threads, checksumChoice } = choices.said;
  const choice = compressChoice === 'auto' ? undefined : (compressChoice ?? (compress > 1 ? 'zlibx' : undefined));
  if (choice !== undefined && !COMPRESSION_NAMES.includes(choice))
    throw new SyncError(Exit.unsupported, `unknown compress name: ${choice}`);
  if ((compress || compressChoice || level) && choice !== 'none') choices.compress = { choice, level, threads };

  if (checksumChoice === undefined || /^auto(,auto)?$/.test(checksumChoice)) return;
  const [transfer = '', list = transfer] = checksumChoice.split(',').map((name) => {
    const known = name === 'auto' ? 'md5' : canonicalChecksum(name);
    if (!known) throw new SyncError(Exit.unsupported, `unknown checksum name: ${name}`);
    return known;
  });
  if (list === 'none' && choices.checksum)
    throw new SyncError(Exit.unsupported, '--checksum needs a checksum, not "none"');
  choices.checksumChoice = { transfer, list };
}

function resolveConnection(choices: Choices, defaults: Environment, env: Environment): void {
  const { said } = choices;
  choices.oldArgs = said.oldArgs ?? (said.secludedArgs ? 0 : Number(defaults.RSYNC_OLD_ARGS) || 0);
  choices.secludedArgs = said.secludedArgs ?? (!choices.oldArgs && Boolean(Number(defaults.RSYNC_PROTECT_ARGS)));
  said.maxAlloc ??= env.RSYNC_MAX_ALLOC || undefined;
  if (said.maxAlloc !== undefined) {
    choices.maxAlloc = parseSize('max-alloc', said.maxAlloc, { lowest: 1024 ** 2 }) || Number.MAX_SAFE_INTEGER;
  }
  said.iconv ??= defaults.RSYNC_ICONV || undefined;
  const charset = said.iconv === '-' ? undefined : said.iconv?.split(',')[0];
  choices.charset = charset === '.' || charset === '' ? localeCharset(env) : charset;
}

export function localeCharset({ LC_ALL, LC_CTYPE, LANG }: Environment): string {
  return /\.([^@]+)/.exec(LC_ALL || LC_CTYPE || LANG || '')?.[1] ?? 'ASCII';
}

function resolveReporting(choices: Choices): void {
  const { said, verbosity } = choices;
  const implied = infoLevels(verbosity);
  if (said.stats > 0) implied.stats = said.stats > 1 ? 3 : 2;
  if (said.progress && !said.server) Object.assign(implied, { flist: 2, progress: 1, name: implied.name || 1 });
  choices.info = { ...implied, ...said.info };
  choices.debug = { ...debugLevels(verbosity), ...said.debug };

  choices.outFormat ??= said.itemize > 0 ? '%i %n%L' : choices.info.name > 0 ? '%n%L' : undefined;
  const showsAll = said.itemize > 1 || (said.server && hasEscape(choices.outFormat, 'I'));
  choices.itemize = !hasEscape(choices.outFormat, 'i') ? 0 : showsAll ? 2 : 1;
  if (choices.logFile !== undefined) choices.logFileFormat ??= '%i %n%L';
}
