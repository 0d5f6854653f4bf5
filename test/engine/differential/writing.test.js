import { differential, WIRE_ROLES } from '../../support/differential.js';
import { EDITED, LARGE, PROSE, SOURCE, STALE } from '../../support/fixtures.js';
import { OLD } from '../../support/tree.js';

differential('ways of writing', { tree: { ...STALE, 'tmp/': {} } }, [
  '-ai --inplace',
  '-ai --inplace --no-W',
  '-ai --partial',
  '-ai --delay-updates --delete',
  '-ai --temp-dir=$PWD/tmp',
  '-ai --preallocate',
  '-ai --fsync',
  { args: '-ai --no-W', ours: { args: '-ai --no-W --defer-write' }, roles: ['local', 'pull'] },
  { args: '-ai', ours: { args: '-ai --cache --no-cache' }, roles: ['local', 'push', 'pull'] },
  {
    args: '-aiS',
    tree: { 'src/holes': Buffer.concat([Buffer.alloc(900_000), LARGE.subarray(0, 9), Buffer.alloc(900_000)]) },
    compare: { holes: true },
  },
]);

const earlier = (data) => ({ data, time: OLD - 100 });

differential(
  'resuming',
  {
    tree: {
      'src/sound': LARGE,
      'dst/sound': earlier(LARGE.subarray(0, 5000)),
      'src/longer': 'a',
      'dst/longer': earlier('abc'),
    },
  },
  [
    '-ai --append --stats',
    '-ai --append-verify --stats',
    { name: 'a second try', args: '-a --append-verify', tree: { 'src/a': LARGE, 'dst/a': earlier('wrong') } },
    { name: 'a second try', args: '-a --append --protocol=29', tree: { 'src/a': LARGE, 'dst/a': earlier('wrong') } },
    {
      args: '-ai --partial-dir=.part --no-W --stats --delete',
      tree: { 'src/a': LARGE, 'dst/.part/a': LARGE.subarray(0, 200_000) },
    },
    {
      name: 'a basis that becomes a directory',
      args: '-a',
      ours: { args: '-a --fuzzy --no-W' },
      roles: ['local', 'pull'],
      tree: { 'src/book-2': LARGE, 'src/book-1/': {}, 'dst/book-1': earlier(EDITED) },
    },
    {
      args: '-ai --fuzzy --no-W --stats',
      tree: { 'src/book-2.tar': LARGE, 'dst/book-1.tar': earlier(EDITED), 'dst/other': 'x' },
    },
  ],
);

// With these options rsync takes the other file's bytes for granted, and leaves zeros in their place.
differential(
  'a new file is not appended to another',
  {
    tree: { 'src/log.2': LARGE, 'old/log.2': earlier('start'), 'dst/log.1': earlier('start') },
    args: '-a',
    roles: ['local', 'pull'],
  },
  ['--append --link-dest=../old', '--append-verify --copy-dest=../old', '--append --fuzzy'].map((name) => ({
    name,
    ours: { args: `-a ${name}` },
  })),
);

const PREVIOUS = Object.fromEntries(Object.entries(SOURCE).map(([path, value]) => [path.replace('src', 'old'), value]));
const WITH_PREVIOUS = {
  ...SOURCE,
  ...PREVIOUS,
  'old/large': earlier(EDITED),
  'old/file': { data: 'one\n', mode: 0o600 },
  'older/file': 'one\n',
};

differential('alternate directories', { tree: WITH_PREVIOUS }, [
  '-ai --link-dest=../old',
  '-aii --link-dest=../old --link-dest=$PWD/older',
  '-ai --copy-dest=../old --no-W --stats',
  '-ai --compare-dest=../old',
  '-aic --link-dest=../old',
  '-ain --link-dest=../old',
]);

const COMPRESSIBLE = {
  ...STALE,
  'src/prose': PROSE,
  'dst/prose': earlier(Buffer.concat([PROSE.subarray(3000, 90_000), PROSE.subarray(95_000)])),
};

differential('the stream', { tree: COMPRESSIBLE, roles: WIRE_ROLES }, [
  '-aiz --stats',
  ...['zstd', 'lz4', 'zlibx', 'zlib', 'none'].map((name) => `-ai --compress-choice=${name}`),
  '-ai --old-compress -B100000',
  '-ai --new-compress --compress-level=9',
  '-aiz --zl=19 --compress-threads=2 --skip-compress=gz/o',
  ...['xxh128', 'xxh3', 'xxh64', 'md5', 'md4', 'sha1'].map(
    (name) => `-ac --checksum-choice=${name} --stats --out-format=%n:%C`,
  ),
  '-ai --cc=none',
  { args: '-aiz --debug=nstr', env: { RSYNC_CHECKSUM_LIST: 'md4 md5', RSYNC_COMPRESS_LIST: 'zlibx' } },
  '-ai --checksum-seed=77 --block-size=1k --stats',
  '-ai --bwlimit=50m --timeout=100 --max-alloc=10m --stop-after=60 --blocking-io --trust-sender',
  '-ai --stop-at=2099-01-01T00:00 -4',
  '-ai --remote-option=--checksum-seed=5',
]);

differential('old protocols', { tree: COMPRESSIBLE }, [
  ...[27, 28, 29, 30, 31].flatMap((protocol) => [
    `-av --delete --exclude=extra --protocol=${protocol}`,
    `-azc --no-W --protocol=${protocol}`,
  ]),
  '-r --protocol=27',
  '-ai --protocol=29 --remove-source-files',
  { args: '-aA --protocol=29', code: 2, roles: ['push', 'pull'] },
]);

differential('character sets', { tree: { 'src/caf\xc3\xa9/\xc3\xbc': '1', 'src/z': { link: '\xc3\xa9' } } }, [
  { args: '-a --iconv=utf8,latin1', roles: ['local', 'push', 'receiving server'] },
  { args: '-a --iconv=latin1,utf8', roles: ['pull', 'sending server'] },
  { args: '-a --iconv=utf8,latin1', ours: { args: '-a --charset=ISO-8859-1' }, roles: ['push'] },
]);
