import type { Manual } from '../cli/manual.ts';
import { DAEMON_OPTIONS } from '../daemon/options.ts';
import { DESCRIPTION } from '../engine/core/version.ts';
import { SECTIONS } from '../engine/options/table.ts';
import { EXIT_TEXTS } from '../engine/report/notices.ts';
import { GENERAL_NOTES, USAGES } from './help.ts';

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
  KITESYNC_THREADS:
    'never or always: whether threads share the work on fast storage. By default they do in a long run.',
  KITESYNC_NO_CODE_CACHE: 'Neither use nor save the compiled code that shortens each start.',
  KITESYNC_NO_FFI: "Use nothing but Node's own file system calls.",
};

export const MANUAL: Manual = {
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
};
