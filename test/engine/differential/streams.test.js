import fc from 'fast-check';
import { test } from 'vitest';
import { agree, differential, EVERY_ROLE } from '../../support/differential.js';
import { LARGE, ODD_NAMES, SOURCE, STALE } from '../../support/fixtures.js';
import { optionMixes, sample, trees } from '../../support/random-trees.js';
import { noise } from '../../support/tree.js';

const CLIENT_ROLES = EVERY_ROLE.filter((role) => /^pu/.test(role));
const LINKED = { 'src/dir/twin': { hardLink: 'src/large' }, 'src/shut/': { mode: 0o555 }, 'src/shut/in': 'in' };
const HUGE = { 'src/dir/huge': { data: Buffer.concat([noise(3e6), Buffer.alloc(3e6)]), mode: 0o444 } };

/** rsync runs the row as it is, and kitesync with --streams. */
const inStreams = (row) => ({ ...row, ours: { args: `${row.args} --streams=3` } });

differential(
  '--streams',
  { tree: STALE, unordered: true, onlyAsOurselves: true, roles: process.env.RUNS ? CLIENT_ROLES : ['push', 'pull'] },
  [
    { args: '-aHi --delete --stats', tree: { ...STALE, ...LINKED, ...ODD_NAMES }, unprivileged: true },
    { args: '-aic --delete-after --max-delete=2 --backup-dir=../kept', code: 25, roles: ['push', 'pull'] },
    { args: '-riI --remove-source-files --exclude=*.o', sources: ['src/dir/', 'src/dir-2', 'src/large'] },
    {
      args: '-aiR --link-dest=../old',
      tree: { ...SOURCE, 'old/src/large': LARGE },
      sources: ['./src/large', 'src/./dir'],
      roles: ['push to a daemon', 'pull from a daemon'],
    },
    { args: '-ai', tree: SOURCE, sources: ['src/di[r]/deep'], roles: ['pull from a daemon'] },
    {
      args: '-aiX --delete-after',
      tree: { ...STALE, 'src/dir/shut': { data: 'x', mode: 0 } },
      setup: 'setfattr -n user.long -v $(printf %050d 1) src/file src/large src/hollow',
      inspect: 'getfattr -d dst/file dst/large dst/hollow',
      unprivileged: true,
      code: 23,
      stderr: /shut.*Permission denied/,
      output: false,
    },
    {
      args: '-rtiSz --stats',
      tree: HUGE,
      compare: { holes: true },
      unprivileged: true,
      roles: ['push to itself', 'pull from itself'],
    },
  ].map(inStreams),
);

const OPTION_GROUPS = [
  ['-c', '-I', '--size-only', '-u'],
  ['--delete', '--delete-before', '--delete-delay', '--delete-after', '--delete-excluded'],
  ['--inplace', '--partial', '--partial-dir=.p', '-S', '--append-verify'],
  ['-z', '-B64'],
  ['--exclude=*.o', '--filter=P_a.b', '--filter=H_b/'],
  ['--no-p', '--no-t', '-O', '--chmod=go-w'],
  ['--protocol=30', '-m', '-R', '-K', '-L'],
  ['--max-size=1000', '--existing', '--ignore-existing', '--backup-dir=../kept', '-n'],
];
const cases = sample(3, trees('src', 'dst'), optionMixes(OPTION_GROUPS), fc.constantFrom(...CLIENT_ROLES));

for (const [number, [tree, chosen, role]] of cases.entries()) {
  const args = ['-a', '--force', ...chosen].join(' ');
  test(`--streams on random trees ${number}: ${args} [${role}]`, () =>
    agree(inStreams({ args, tree, code: null, output: false }), role));
}
