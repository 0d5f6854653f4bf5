import { UsageError } from '../../core/errors.ts';
import type { Section } from '../option.ts';
import { DELAY_DIRECTORY } from '../resolve.ts';
import type { Settings } from '../settings.ts';
import { counter, flag, option, pathWord, saidFlag, saidSetting, setting } from './row.ts';

const MAX_ALTERNATES = 20;

/** Whether an unchanged directory's files can be linked before the list has given the directory its attributes. */
const linksAhead = (it: Settings) =>
  it.alternates?.use === 'link' && it.perms && it.group && !it.dryRun && !it.existing && !it.inplace;

const alternate = (use: 'compare' | 'copy' | 'link', help: string) =>
  option(`${use}-dest=DIR`, help, (options, value) => {
    options.alternates ??= { use, directories: [] };
    const { use: earlier, directories } = options.alternates;
    if (earlier !== use) throw new UsageError(`the --${use}-dest option conflicts with the --${earlier}-dest option`);
    if (directories.push(value) > MAX_ALTERNATES)
      throw new UsageError(`at most ${MAX_ALTERNATES} --${use}-dest args may be specified`);
  })
    .tells('receiver', ({ alternates }) => {
      return alternates?.use === use && alternates.directories.flatMap((path) => pathWord(`--${use}-dest`, path));
    })
    .fast({ skipUpToDate: false, digests: linksAhead }, 'alternates');

const batch = (mode: NonNullable<Settings['batch']>['mode'], help: string) =>
  option(`${mode}-batch=FILE`, help, (options, path) => {
    if (options.batch && (options.batch.mode === 'read') !== (mode === 'read')) {
      throw new UsageError('--write-batch and --read-batch can not be used together');
    }
    options.batch = { mode, path };
  }).fast({ noWire: false, digests: false }, 'batch');

export const WRITING: Section = {
  title: 'How files are written',
  options: [
    flag('whole-file W', 'wholeFile', 'send whole files, not deltas (the default for a local copy)')
      .tells('both')
      .fast({ noWire: (it) => it.wholeFile !== false }),
    flag('inplace', 'inplace', 'write into the old file, not beside it')
      .tells('both', ({ inplace, append }) => inplace && !append)
      .fast({ landWhole: false }),
    option('append', 'send only what a shorter file lacks at its end', (options) => {
      // A client asks a server for --append-verify by saying this twice.
      options.append = options.append && options.asGiven.server ? 'verify' : 'trust';
    })
      .undoes({ append: undefined })
      .tells('both', ({ append }) => (append === 'verify' ? 2 : append === 'trust'))
      .fast({ noWire: false, landWhole: false }, 'append'),
    option('append-verify', 'the same, and check the part that was there', { append: 'verify' }),
    flag('partial', 'partial', 'keep what arrived of an interrupted file')
      .tells('receiver', ({ partial, partialDir }) => partial && partialDir === undefined)
      .fast(),
    setting('partial-dir=DIR', 'partialDir', 'keep it in DIR, and leave the old file as it is')
      .tells('receiver', ({ partialDir, delayUpdates }) =>
        delayUpdates && partialDir === DELAY_DIRECTORY ? [] : pathWord('--partial-dir', partialDir),
      )
      .fast({ skipUpToDate: false, digests: (it) => !it.partialDir?.startsWith('/') }),
    flag('delay-updates', 'delayUpdates', 'put all new files in place together, at the end')
      .tells('receiver')
      .fast({ landWhole: false }),
    flag('defer-write', 'deferWrite', 'as a receiver, write nothing until the content really differs').fast({
      landWhole: false,
    }),
    setting('temp-dir T=DIR', 'tempDir', 'build files in DIR')
      .tells('receiver', ({ tempDir }) => pathWord('--temp-dir', tempDir))
      .fast(),
    flag('sparse S', 'sparse', 'leave holes in place of zeros').tells('both').fast({ landWhole: false }),
    flag('preallocate', 'preallocate', "reserve each file's space before writing it")
      .tells('receiver')
      .fast({ landWhole: false }),
    flag('fsync', 'fsync', 'wait for each file to reach the disk').tells('receiver').fast({ landWhole: false }),
    flag('cache', 'cache', "let files stay in this machine's page cache (the default)").fast({ landWhole: false }),
    flag('mkpath', 'mkpath', 'make the missing directories of the destination path').tells('receiver').fast(),
    counter('fuzzy y', 'fuzzy', 'base a new file on a similar one; twice looks in --*-dest too')
      // Under --append a new file is sent whole. rsync would take the similar file for its start.
      .tells('receiver', ({ fuzzy, append }) => !append && fuzzy)
      .fast(),
    alternate('compare', 'leave out files that DIR already has'),
    alternate('copy', 'copy unchanged files from DIR'),
    alternate('link', 'hard-link unchanged files from DIR'),
    saidFlag('backup b', 'backup', 'keep what is replaced or deleted, under another name')
      .tells('both', ({ backup }) => backup !== undefined)
      .fast({ matchInScan: false, digests: () => true, landWhole: false }),
    saidSetting('backup-dir=DIR', 'backupDir', 'keep backups in a tree under DIR').tells('both', ({ backup }) =>
      pathWord('--backup-dir', backup?.directory),
    ),
    saidSetting(
      'suffix=TEXT',
      'suffix',
      "end a backup's name with this; ~ by default, nothing with --backup-dir",
    ).tells('both', ({ asGiven, backup }) => {
      const isImplied = asGiven.suffix === undefined && backup?.suffix === (backup?.directory ? '' : '~');
      return !isImplied && (backup ?? asGiven).suffix;
    }),
    batch('write', 'also record the transfer, to be replayed on identical trees'),
    batch('only-write', 'record it, and leave the destination alone').tells(
      'receiver',
      (it) => it.batch?.mode === 'only-write' && 'X',
    ),
    batch('read', 'replay a recorded transfer; - is standard input'),
  ],
};
