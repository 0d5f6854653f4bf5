import { noise, OLD } from './tree.js';

export const LARGE = noise(300_000, 1);
export const EDITED = Buffer.concat([LARGE.subarray(0, 90_000), noise(777, 2), LARGE.subarray(100_000)]);
export const PROSE = Buffer.from(
  Array.from({ length: 9000 }, (_, line) => `line ${(line * 7919) % 1000} of the text\n`).join(''),
);

/** One of everything, for a destination that is not there yet. */
export const SOURCE = {
  'src/file': 'one\n',
  'src/empty': { time: 946_684_800 },
  'src/large': LARGE,
  'src/script.sh': { data: '#!/bin/sh\n', mode: 0o755 },
  'src/private': { data: 'secret', mode: 0o600, owner: [1, 2], time: OLD + 0.123456 },
  'src/link': { link: 'file' },
  'src/fifo': { node: 'p' },
  'src/null': { node: 'c 1 3' },
  'src/dir/': { mode: 0o750, owner: [4321, 4321] },
  'src/dir/inner.c': 'int main;\n',
  'src/dir/inner.o': 'object',
  'src/dir/deep/er/leaf': 'leaf',
  'src/dir.2/x': 'x',
  'src/dir-2/y': 'y',
  'src/hollow/within/': {},
};

/** The same, with a destination that is out of date in every way. */
export const STALE = {
  ...SOURCE,
  'dst/file': { data: 'one\n', mode: 0o640 },
  'dst/empty': { data: 'newer', time: OLD + 1000 },
  'dst/large': { data: EDITED, time: OLD - 1000 },
  'dst/script.sh': { data: '#!/bin/SH\n' },
  'dst/private': { data: 'secret', time: OLD + 2 },
  'dst/link': { link: 'elsewhere' },
  'dst/extra': 'extra',
  'dst/dir/extra.o': 'extra',
  'dst/dir/inner.c': { data: 'int', time: OLD - 5 },
  'dst/gone/a/b': 'b',
  'dst/gone/c.o': 'c',
  'dst/dir.2': 'a file where a directory is wanted',
};

export const ODD_NAMES = Object.fromEntries(
  [
    'a b',
    "it's",
    '"q"',
    'new\nline',
    'tab\t',
    'back\\slash',
    '\\#101',
    '-dash',
    '*',
    'caf\xe9',
    'caf\xc3\xa9',
    '\xff\xfe/\x80',
    'n'.repeat(255),
  ].map((name) => [`src/${name}`, name]),
);
