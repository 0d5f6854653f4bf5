import type { Manual } from '../cli/manual.ts';
import { DAEMON_OPTIONS } from '../daemon/options.ts';
import { SECTIONS } from '../engine/options/table.ts';
import { EXIT_TEXTS } from '../engine/report/notices.ts';

const USAGES = [
  ['SOURCE... DESTINATION', 'copy on this machine'],
  ['SOURCE... [USER@]HOST:PATH', 'push over a remote shell'],
  ['[USER@]HOST:PATH... DESTINATION', 'pull over a remote shell'],
  ['SOURCE... rsync://[USER@]HOST[:PORT]/MODULE/PATH', 'push to a daemon; HOST::MODULE/PATH is the same'],
  ['rsync://[USER@]HOST[:PORT]/MODULE/PATH... DESTINATION', 'pull from a daemon; rsyncs:// uses TLS'],
  ['SOURCE... s3://BUCKET/PATH', 'push to a bucket; it can be a source too'],
  ['SOURCE... sftp://[USER@]HOST[:PORT]/PATH', 'push to a host that has only SFTP; it can be a source too'],
  ['[USER@]HOST:PATH... [USER@]HOST:PATH', 'copy between two hosts, through this machine; either can be a daemon'],
  ['SOURCE', "list it, or a daemon's modules"],
  ['--daemon', 'serve the modules of rsyncd.conf; with --help, list its options'],
] as const;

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
  KITESYNC_DIGESTS:
    'never or always: whether an unchanged directory crosses to another kitesync as a digest. By default it does in a tree of 200 names or more.',
  KITESYNC_THREADS:
    'never or always: whether threads share the work on fast storage. By default they do in a long run.',
  KITESYNC_NO_CODE_CACHE: 'Neither use nor save the compiled code that shortens each start.',
  KITESYNC_NO_FFI: "Use nothing but Node's own file system calls.",
};

export const MANUAL: Manual = {
  name: 'kitesync',
  summary: 'copy, mirror and back up files; a drop-in for rsync',
  usages: USAGES.map(([paths, purpose]) => [`[OPTION]... ${paths}`, purpose]),
  description: [
    "kitesync makes a destination match its sources, and sends only what differs. It takes rsync's options and speaks rsync's protocol, so the other end may run either program. It can also show a run before it happens, take a run back, keep dated snapshots, and stay to send each change.",
    'A source that ends in a slash stands for what is in the directory: photos/ to mirror/ gives mirror/a.jpg, and photos to mirror/ gives mirror/photos/a.jpg.',
    'Most copies want -a, which enters directories and keeps times, permissions and symlinks. Files that the source lacks stay at the destination unless you give --delete. Most options can be undone by a later --no-OPTION, such as --no-perms or --no-p.',
  ],
  examples: [
    [
      'kitesync -av photos/ host:mirror/',
      'copy what is in photos over ssh; without its slash, photos itself is copied',
    ],
    ['kitesync -a --delete --plan photos/ mirror/', 'show what a run would change and remove, and do nothing'],
    [
      'kitesync -a --delete --trash photos/ mirror/',
      'mirror, and keep what is replaced, so that "kitesync --undo mirror/" can put it back',
    ],
    ['kitesync -a --snapshot --keep=7d,4w,12m /home/ /backup/home', 'add a dated backup, and remove the old ones'],
    ['kitesync -a --as-of=2026-01-04 /backup/home/ann/report.odt .', 'restore a file as it was on that day'],
    [
      'kitesync -a --delete --max-delete=10% photos/ host:mirror/',
      'mirror, unless more than a tenth of the files would be removed',
    ],
    ['kitesync -a --delete --verify photos/ host:mirror/', 'read every file at both ends, and name each difference'],
    ['kitesync -a --delete --gitignore --watch app/ host:app/', 'stay, and send each change'],
    ['kitesync -a --delete site/ s3://bucket/site/', 'mirror to a bucket'],
  ],
  sections: [...SECTIONS, DAEMON_OPTIONS],
  more: {
    'Filter rules': Object.entries(FILTER_RULES),
    Environment: Object.entries(VARIABLES),
  },
  exitCodes: [['0', 'success'], ...Object.entries(EXIT_TEXTS)],
  files: [
    ['/etc/rsyncd.conf', "The daemon's modules and settings."],
    ['/etc/popt, ~/.popt', 'Aliases for options.'],
    ['.rsync-filter, .gitignore, .cvsignore', "A directory's own rules, for -F, --gitignore and -C."],
    ['DESTINATION/.kitesync-trash', 'What the runs with --trash have replaced or removed.'],
    [
      '/etc/kitesync/snapshot/NAME.conf, /etc/kitesync/watch/NAME.conf',
      'The jobs of the systemd units kitesync-snapshot@NAME and kitesync-watch@NAME.',
    ],
    ['~/.cache/kitesync', 'Compiled code that shortens each start. It may be removed at any time.'],
  ],
  pages: ['README.md', 'beyond-rsync.md', 'compatibility.md', 'daemon.md'],
};
