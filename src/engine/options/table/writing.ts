import { UsageError } from '../../core/errors.ts';
import {
  assign,
  counter,
  fast,
  flag,
  named,
  type Option,
  pathWord,
  type Section,
  say,
  textual,
  toReceiver,
} from '../option.ts';
import { DELAY_DIRECTORY } from '../resolve.ts';
import type { Settings } from '../settings.ts';

const MAX_ALTERNATES = 20;

/** Whether an unchanged directory's files can be linked before the list has given the directory its attributes. */
const linksAhead = (it: Settings) =>
  it.alternates?.use === 'link' && it.perms && it.group && !it.dryRun && !it.existing && !it.inplace;

function alternate(use: 'compare' | 'copy' | 'link', help: string): Option {
  return {
    ...named(`${use}-dest=DIR`, help),
    allows: { alternates: { skipUpToDate: false, digests: linksAhead } },
    set(options, value) {
      options.alternates ??= { use, directories: [] };
      const { use: earlier, directories } = options.alternates;
      if (earlier !== use) throw new UsageError(`the --${use}-dest option conflicts with the --${earlier}-dest option`);
      if (directories.push(value) > MAX_ALTERNATES)
        throw new UsageError(`at most ${MAX_ALTERNATES} --${use}-dest args may be specified`);
    },
    forward: toReceiver(
      ({ alternates }) =>
        alternates?.use === use && alternates.directories.flatMap((path) => pathWord(`--${use}-dest`, path)),
    ),
  };
}

function batch(mode: NonNullable<Settings['batch']>['mode'], help: string): Option {
  return {
    ...named(`${mode}-batch=FILE`, help),
    allows: { batch: { noWire: false, digests: false } },
    set(options, path) {
      if (options.batch && (options.batch.mode === 'read') !== (mode === 'read')) {
        throw new UsageError('--write-batch and --read-batch can not be used together');
      }
      options.batch = { mode, path };
    },
  };
}

export const WRITING: Section = {
  title: 'How files are written',
  options: [
    {
      ...named('whole-file W', 'send whole files, not deltas (the default for a local copy)'),
      allows: { wholeFile: { noWire: (it) => it.wholeFile !== false } },
      set: assign({ wholeFile: true }),
      unset: assign({ wholeFile: false }),
      forward: ({ wholeFile }) => wholeFile,
    },
    {
      ...fast(flag('inplace', 'inplace', 'neither', 'write into the old file, not beside it'), { landWhole: false }),
      forward: ({ inplace, append }) => inplace && !append,
    },
    {
      ...named('append', 'send only what a shorter file lacks at its end'),
      allows: { append: { noWire: false, landWhole: false } },
      // A client asks a server for --append-verify by saying this twice.
      set: (options) => assign({ append: options.append && options.asGiven.server ? 'verify' : 'trust' })(options),
      unset: assign({ append: undefined }),
      forward: ({ append }) => (append === 'verify' ? 2 : append === 'trust'),
    },
    { ...named('append-verify', 'the same, and check the part that was there'), set: assign({ append: 'verify' }) },
    {
      ...fast(flag('partial', 'partial', 'neither', 'keep what arrived of an interrupted file')),
      forward: toReceiver(({ partial, partialDir }) => partial && partialDir === undefined),
    },
    {
      ...fast(textual('partial-dir=DIR', 'partialDir', 'keep it in DIR, and leave the old file as it is'), {
        skipUpToDate: false,
        digests: (it) => !it.partialDir?.startsWith('/'),
      }),
      forward: toReceiver(({ partialDir, delayUpdates }) =>
        delayUpdates && partialDir === DELAY_DIRECTORY ? [] : pathWord('--partial-dir', partialDir),
      ),
    },
    fast(flag('delay-updates', 'delayUpdates', 'receiver', 'put all new files in place together, at the end'), {
      landWhole: false,
    }),
    fast(
      flag('defer-write', 'deferWrite', 'neither', 'as a receiver, write nothing until the content really differs'),
      { landWhole: false },
    ),
    {
      ...fast(textual('temp-dir T=DIR', 'tempDir', 'build files in DIR')),
      forward: toReceiver(({ tempDir }) => pathWord('--temp-dir', tempDir)),
    },
    fast(flag('sparse S', 'sparse', 'both', 'leave holes in place of zeros'), { landWhole: false }),
    fast(flag('preallocate', 'preallocate', 'receiver', "reserve each file's space before writing it"), {
      landWhole: false,
    }),
    fast(flag('fsync', 'fsync', 'receiver', 'wait for each file to reach the disk'), { landWhole: false }),
    fast(flag('cache', 'cache', 'neither', "let files stay in this machine's page cache (the default)"), {
      landWhole: false,
    }),
    fast(flag('mkpath', 'mkpath', 'receiver', 'make the missing directories of the destination path')),
    {
      ...fast(counter('fuzzy y', 'fuzzy', 'receiver', 'base a new file on a similar one; twice looks in --*-dest too')),
      // Under --append a new file is sent whole. rsync would take the similar file for its start.
      forward: ({ fuzzy, append }, server) => server === 'receiver' && !append && fuzzy,
    },
    alternate('compare', 'leave out files that DIR already has'),
    alternate('copy', 'copy unchanged files from DIR'),
    alternate('link', 'hard-link unchanged files from DIR'),
    {
      ...named('backup b', 'keep what is replaced or deleted, under another name'),
      allows: { backup: { matchInScan: false, digests: () => true, landWhole: false } },
      set: say({ backup: true }),
      unset: say({ backup: false }),
      forward: ({ backup }) => backup !== undefined,
    },
    {
      ...named('backup-dir=DIR', 'keep backups in a tree under DIR'),
      set: (options, backupDir) => say({ backupDir })(options),
      forward: ({ backup }) => pathWord('--backup-dir', backup?.directory),
    },
    {
      ...named('suffix=TEXT', "end a backup's name with this; ~ by default, nothing with --backup-dir"),
      set: (options, suffix) => say({ suffix })(options),
      forward({ asGiven, backup }) {
        const isImplied = asGiven.suffix === undefined && backup?.suffix === (backup?.directory ? '' : '~');
        return !isImplied && (backup ?? asGiven).suffix;
      },
    },
    batch('write', 'also record the transfer, to be replayed on identical trees'),
    {
      ...batch('only-write', 'record it, and leave the destination alone'),
      forward: toReceiver((options) => options.batch?.mode === 'only-write' && 'X'),
    },
    batch('read', 'replay a recorded transfer; - is standard input'),
  ],
};
