import { rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { derive } from '../../../src/engine/options/derive.ts';
import { parseCommand } from '../../../src/engine/options/parse.ts';
import { CONNECTING } from '../../../src/engine/options/table/wire.ts';
import { OPTIONS } from '../../../src/engine/options/table.ts';
import { runInside, runOverWire, runtime, toldIn } from '../../support/inside.js';
import { sandbox } from '../../support/run.js';
import { build, OLD, snapshot } from '../../support/tree.js';

const NEW_OPTION = { settingThatNoRowAllows: true };

const both = (name, source, destination = source) => ({ [`src/d/${name}`]: source, [`dst/d/${name}`]: destination });
const TREE = {
  ...both('same', 'same'),
  ...both('large', 'the same, and larger'),
  ...both('changed', 'new and longer', { data: 'new', time: OLD - 9 }),
  ...both('disguised', 'new', 'old'),
  ...both('newer', 'new', { data: 'old', time: OLD + 9 }),
  ...both('mode', { data: 'mode', mode: 0o755 }, 'mode'),
  ...both('owner', { data: 'owner', owner: [7, 8] }, 'owner'),
  ...both('link', { link: 'same' }),
  ...both('outward', { link: '../../other/d/new' }),
  ...both('inward', { link: 'below' }),
  ...both('below/same.o', 'same'),
  ...both('twin', { hardLink: 'src/d/large' }, 'the same, and larger'),
  ...both('still/same', 'same'),
  ...both('still/large', 'the same, and larger'),
  ...both('still/disguised', 'new', 'old'),
  ...both('still/links/outward', { link: '../../../../other/d/new' }),
  ...both('still/links/inward', { link: '../empty' }),
  ...both('still/empty/', {}),
  ...both('still/resumed/same', 'same'),
  'dst/d/still/resumed/.part/same': 'sa',
  'src/d/new': 'new',
  'src/d/fifo': { node: 'p' },
  'src/empty/': {},
  'dst/d/extra': 'extra',
  'dst/d/.part/same': 'sa',
  'other/d/new': 'new',
  'other/d/same': 'same',
  'temp/': {},
  patterns: 'd/same\nd/new\n',
};

/** A value for each row that takes one. A row that is given several is run with each. */
const VALUES = {
  filter: '- same',
  'exclude include exclude-if-present': 'same',
  'exclude-from include-from files-from': '$PWD/patterns',
  'max-size min-size': '5',
  'modify-window': ['10', '-1'],
  'max-delete checksum-seed compress-level compress-threads jobs': '1',
  'timeout stop-after bwlimit block-size': '1000',
  'stop-at': '2100-01-01',
  'confine-root': '$PWD',
  chmod: 'Fo+w',
  'usermap groupmap': '*:9',
  chown: '9:9',
  'partial-dir': '.part',
  'temp-dir backup-dir': '$PWD/temp',
  'compare-dest copy-dest link-dest': '$PWD/other',
  'suffix skip-compress': 'x',
  'compress-choice': 'zlib',
  'checksum-choice': 'md5',
  'iconv charset': 'UTF-8',
  'max-alloc': '2M',
  protocol: '30',
  'out-format log-file-format': ['%n', '%n %C'],
  why: 'd/same',
  info: ['name2', 'skip2'],
  debug: ['filter', 'nstr'],
  'log-file': '/dev/null',
  stderr: 'all',
  outbuf: 'L',
  shard: ['1/2', '2/2'],
};
const valuesOf = (name) => Object.entries(VALUES).find(([names]) => names.split(' ').includes(name))?.[1];

/** These make no plain local copy, or need more than a tree. */
const ELSEWHERE = [
  ...CONNECTING.options.map(({ names }) => names[0]),
  ...[
    'watch',
    'watch-delay',
    'watch-poll',
    'watch-rescan',
    'watch-exec',
    'retry',
    'streams',
    'ranges',
    'fs',
    'source-fs',
    'dest-fs',
    'gitignore',
  ],
  ...['trash', 'undo'],
  ...['snapshot', 'keep', 'snapshots', 'prometheus', 'as-of'],
  ...['write-batch', 'only-write-batch', 'read-batch', 'db', 'db-lax', 'copy-as', 'confirm', 'crtimes'],
];

function wordsOf({ names: [name], value, unset }) {
  const word = name.length === 1 ? `-${name}` : `--${name}`;
  const given = value === undefined ? [word] : [valuesOf(name)].flat().map((each) => `${word}=${each}`);
  const repeated = ['itemize-changes', 'verbose'].includes(name) ? [`${word} ${word}`] : [];
  return [...given, ...repeated, ...(unset ? [`--no-${name}`] : [])];
}

const settingsOf = (words) => parseCommand([...words, 'a', 'b'], runtime).options;

const locally = (changes) => (words, source, destination) => runInside([...words, source, destination], changes);
const overWire = (way, digests) => (words, source, destination) =>
  runOverWire(way, words, source, destination, digests);

async function observe(words, run) {
  const root = build(sandbox(), TREE);
  const paths = [`${root}/${words.includes('--relative') ? './' : ''}src/`, `${root}/dst/`];
  const given = words.map((word) => word.replace('$PWD', root));
  const { events, exitCode, statistics, verdict } = await run(given, ...paths);
  const { listed, created, deleted, filesTransferred, totalSize } = statistics;
  // Across a wire a shard lists its own files alone, and without one the whole source.
  const scanned = words.some((word) => word.startsWith('--shard')) ? {} : { listed, totalSize };
  const tree = snapshot(root);
  rmSync(root, { recursive: true });
  return {
    exitCode,
    verdict,
    told: toldIn(events, root).sort(),
    tree,
    counts: { ...scanned, created, deleted, filesTransferred },
  };
}

describe('fast paths', () => {
  test('are all on for a plain copy, and all off for a setting that no row allows', () => {
    const settings = settingsOf(['-aivz', '--delete', '--exclude=x', '--stats', '--progress']);
    expect(new Set(Object.values(settings.fast))).toEqual(new Set([true]));
    expect(new Set(Object.values(derive(settings, NEW_OPTION).fast))).toEqual(new Set([false]));
  });

  const rows = OPTIONS.filter(({ names }) => !ELSEWHERE.includes(names[0]));

  test('are tried with a value for each row that takes one', () => {
    expect(rows.filter(({ names, value }) => value && !valuesOf(names[0])).map(({ names }) => names[0])).toEqual([]);
  });

  const plain = JSON.stringify({ ...settingsOf(['-ai']), asGiven: undefined });
  const changesNothing = (line) =>
    line.startsWith('--no-') && JSON.stringify({ ...settingsOf(['-ai', line]), asGiven: undefined }) === plain;

  const lines = rows.flatMap(wordsOf).filter((line) => !changesNothing(line));
  const wordsIn = (line) => ['-ai', ...line.split(/ (?=--)/)];

  test.for(lines)('change no result of %s', async (line) => {
    expect(await observe(wordsIn(line), locally())).toEqual(await observe(wordsIn(line), locally(NEW_OPTION)));
  });

  test.for(lines.filter((line) => settingsOf(wordsIn(line.replace('$PWD', '/'))).fast.digests))(
    'with digests change no result of %s',
    async (line) => {
      for (const way of ['push', 'pull']) {
        const words = wordsIn(line);
        expect(await observe(words, overWire(way, 'always'))).toEqual(await observe(words, overWire(way, 'never')));
      }
    },
  );
});
