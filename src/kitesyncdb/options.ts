// kitesyncdb's command line.
import type { ByteString } from '../engine/core/bytes.ts';
import { UsageError } from '../engine/core/errors.ts';
import { fromWindowsPath } from '../engine/core/windows.ts';
import { type ParseContext, row, type Section } from '../engine/options/option.ts';
import { applyAll, splitWords } from '../engine/options/words.ts';

export interface KitesyncdbOptions {
  config?: ByteString;
  /** Letters of --output. */
  output: string;
  sums: ('md4' | 'md5')[];
  recursive: boolean;
  update: boolean;
  lax?: boolean;
  check?: boolean;
  dryRun?: boolean;
  accept?: boolean;
  clean?: boolean;
  init?: boolean;
  mounts?: boolean;
  quiet?: boolean;
  task?: 'help' | 'version';
  directories: readonly ByteString[];
}

function parseSums(value: ByteString): KitesyncdbOptions['sums'] {
  if (!/^(md)?[45](,?(md)?[45])*$/i.test(value)) throw new UsageError(`--sums=${value}: expected 4, 5 or 4,5`);
  return (['md4', 'md5'] as const).filter((name) => value.includes(name.charAt(2)));
}

function parseOutput(value: ByteString): string {
  const stray = /[^dnsciu]/i.exec(value)?.[0];
  if (stray) throw new UsageError(`--output=${value}: "${stray}" is not one of d, n, s, c, i and u`);
  return value.toLowerCase().replace('c', 's');
}

export const KITESYNCDB_OPTIONS: Section<KitesyncdbOptions> = {
  title: 'Options',
  options: [
    row('db db-only=CONFIG', 'the file that names the database', (config) => ({ config })),
    row('db-lax', 'trust a sum whatever the ctime; a change may then be missed', () => ({ lax: true })),
    {
      ...row('recursive r', 'go into directories (the default); --no-r does not', () => ({ recursive: true })),
      unset: (options) => void Object.assign(options, { recursive: false }),
    },
    row('sums s=SUMS', '4 for MD4, 5 for MD5 (the default), or 4,5', (value) => ({ sums: parseSums(value) })),
    row('output o=LETTERS', 'show d directories, n names, s sums, i what differs, u unchanged files too', (value) => ({
      output: parseOutput(value),
    })),
    row('check c', 'read every file, and report those that are damaged', () => ({ check: true })),
    row('accept', 'check, and take what a damaged file now holds as right', () => ({ check: true, accept: true })),
    row('clean', "remove this host's sums of files that are not under the directories", () => ({ clean: true })),
    row('no-update N', 'add and correct nothing', () => ({ update: false })),
    row('dry-run n', 'change nothing, not even with --clean', () => ({ update: false, dryRun: true })),
    row('init', 'make the tables, in place of any that there are', () => ({ init: true })),
    row('mounts', 'note which file systems are mounted; only their files get sums', () => ({ mounts: true })),
    row('quiet q', 'show only errors, and what --output asks for', () => ({ quiet: true })),
    row('version V', 'show the version', () => ({ task: 'version' })),
    row('help h', 'show this list', () => ({ task: 'help' })),
  ],
};

const SCANNING = ['sums', 'output', 'check', 'accept', 'clean', 'no-update', 'dry-run', 'recursive', 'db-lax'];

export function parseOptions(words: readonly ByteString[], parseContext: ParseContext): KitesyncdbOptions {
  const { given, paths } = splitWords(words, KITESYNCDB_OPTIONS.options);
  const options: KitesyncdbOptions = {
    output: '',
    sums: ['md5'],
    recursive: true,
    update: true,
    directories: paths.map(fromWindowsPath),
  };
  applyAll(given, options, parseContext);
  const names = given.map(({ option }) => option.names[0] ?? '');
  if (!names.includes('output') && !options.quiet) options.output = options.check ? 'dni' : 'dn';
  if (options.accept && !options.update) throw new UsageError('--accept cannot be used with --no-update or --dry-run');
  const scanning = names.find((name) => SCANNING.includes(name));
  if ((options.init || options.mounts) && (scanning || paths.length > 0)) {
    throw new UsageError(
      `--${options.init ? 'init' : 'mounts'} cannot be used with ${scanning ? `--${scanning}` : 'a directory'}`,
    );
  }
  return options;
}
