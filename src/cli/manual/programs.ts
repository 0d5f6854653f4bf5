// What the manual pages and the completions say of each program. The options come from the programs' own tables.

import { DAEMON_OPTIONS } from '../../daemon/options.ts';
import { DESCRIPTION } from '../../engine/core/version.ts';
import type { Section } from '../../engine/options/option.ts';
import { SECTIONS } from '../../engine/options/table.ts';
import { EXIT_TEXTS } from '../../engine/report/notices.ts';
import { DIST_OPTIONS } from '../../kitedist/dist-options.ts';
import { KITEDIST_OPTIONS } from '../../kitedist/options.ts';
import { COMMANDS, KITEPUP_OPTIONS } from '../../kitepup/options.ts';
import { KITESYNCDB_OPTIONS } from '../../kitesyncdb/options.ts';
import { NETKITE_OPTIONS } from '../../netkite/options.ts';
import { GENERAL_NOTES, USAGES } from '../help.ts';

export type Terms = readonly (readonly [term: string, text: string | undefined])[];

export interface ProgramFacts {
  readonly name: string;
  readonly summary: string;
  readonly usages: Terms;
  readonly notes: readonly string[];
  readonly sections: readonly Section<never>[];
  /** What its first word may be. */
  readonly commands?: readonly string[];
  /** Further parts of its page, by their titles. */
  readonly more: Readonly<Record<string, Terms>>;
}

const FILTER_RULES = {
  '- PATTERN, + PATTERN':
    'Exclude or include. The first rule that matches a name decides, and an excluded directory is not entered.',
  'H PATTERN, S PATTERN': 'Hide or show: the same, for the sending side only.',
  'P PATTERN, R PATTERN': 'Protect from deletion, or put at risk of it: the same, for the receiving side only.',
  '. FILE': 'Read more rules from FILE.',
  ': FILE': 'Read FILE in each directory; its rules hold there and below.',
  '!': 'Forget the rules so far.',
  Patterns:
    'A leading slash anchors a pattern at the top of the transfer, and a trailing one matches only directories. * and ? stop at a slash, ** does not, and DIR/*** is a directory with all that it holds.',
  Modifiers:
    'After - or +: / matches the absolute path, ! negates, s and r pick a side, p lapses in a directory that is being deleted, x matches extended attributes, C adds the patterns of -C. After . or : also: - and + for bare patterns, e excludes the file itself, n is not inherited, w splits at white space.',
};

const VARIABLES = {
  RSYNC_RSH: 'The remote shell, where -e is not given.',
  RSYNC_PASSWORD: "A daemon's password, where --password-file is not given.",
  RSYNC_PROXY: '[USER:PASSWORD@]HOST:PORT of an HTTP proxy through which to reach daemons.',
  'RSYNC_CONNECT_PROG, RSYNC_SHELL':
    'A command that connects to a daemon, with %H for its host, and the shell that runs it.',
  'RSYNC_SSL_CA_CERT, RSYNC_SSL_CERT, RSYNC_SSL_KEY':
    'For rsyncs://: the authority to trust, and a client certificate and its key.',
  'RSYNC_CHECKSUM_LIST, RSYNC_COMPRESS_LIST': 'The algorithms to offer, best first.',
  'RSYNC_ICONV, RSYNC_MAX_ALLOC, RSYNC_OLD_ARGS, RSYNC_PARTIAL_DIR, RSYNC_PROTECT_ARGS':
    'Defaults for the options of those names.',
  CVSIGNORE: 'More patterns for -C.',
  KITESYNC_THREADS: 'never or always: whether a local copy uses a second thread. By default a large one does.',
  KITESYNC_NO_FFI: "Use nothing but Node's own file system calls.",
};

const seeAlso = (page: string) => `docs/${page}.md in the kitesync package is its manual.`;

export const PROGRAMS: readonly ProgramFacts[] = [
  {
    name: 'kitesync',
    summary: DESCRIPTION,
    usages: USAGES.map(([paths, purpose]) => [`[OPTION]... ${paths}`, purpose]),
    notes: [
      'kitesync makes a destination match its sources, and sends only what differs. The other end may run kitesync or rsync.',
      ...GENERAL_NOTES,
    ],
    sections: [...SECTIONS, DAEMON_OPTIONS],
    more: {
      'FILTER RULES': Object.entries(FILTER_RULES),
      ENVIRONMENT: Object.entries(VARIABLES),
      'EXIT STATUS': [['0', 'success'], ...Object.entries(EXIT_TEXTS)],
    },
  },
  {
    name: 'netkite',
    summary: 'hosts pull upgrades from inheriting modules, all or nothing',
    usages: [
      ['[HOST] [OPTION]...', "install a server's module"],
      ['-s [OPTION]...', 'serve modules'],
    ],
    notes: ['netkite -H prints a configuration file with every key explained.', seeAlso('netkite')],
    sections: NETKITE_OPTIONS,
    more: {},
  },
  {
    name: 'kitedist',
    summary: 'push files to many hosts from a Distfile',
    usages: [
      ['[OPTION]... [LABEL or SOURCE]...', 'run the Distfile, or those entries'],
      ['[OPTION]... -c NAME... [LOGIN@]HOST[:DEST]', 'push without one'],
    ],
    notes: [seeAlso('kitedist')],
    sections: [KITEDIST_OPTIONS],
    more: { 'FOR -o, AND AFTER install': Object.entries(DIST_OPTIONS).map(([name, [, help]]) => [name, help]) },
  },
  {
    name: 'kitepup',
    summary: 'signed packages from a gold server, with an audit trail',
    usages: Object.entries(COMMANDS).map(([name, [usage, , help]]) => [`${name} ${usage}`, help]),
    notes: [seeAlso('kitepup')],
    sections: KITEPUP_OPTIONS,
    commands: Object.keys(COMMANDS),
    more: {},
  },
  {
    name: 'kitesyncdb',
    summary: 'maintain the checksum cache of kitesync -c',
    usages: [
      ['--db=CONFIG [OPTION]... [DIRECTORY]...', 'store the sums of new and changed files'],
      ['--db=CONFIG --init --mounts', 'make a new database'],
    ],
    notes: [seeAlso('kitesyncdb')],
    sections: [KITESYNCDB_OPTIONS],
    more: {},
  },
];
