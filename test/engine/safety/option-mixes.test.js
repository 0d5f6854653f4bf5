// Some mixes of options make rsync itself lose data, so these are held to the promise and not to rsync.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { optionMixes, sample, trees } from '../../support/random-trees.js';
import { KITESYNC, kitesync, RSYNC, sandbox, via } from '../../support/run.js';
import { build, snapshot } from '../../support/tree.js';

const OPTION_GROUPS = [
  ['--inplace', '--append-verify', '--delay-updates', '--partial-dir=.p', '--defer-write'],
  ['--link-dest=../old', '--copy-dest=../old', '--compare-dest=../old'],
  ['--delete', '--delete-before', '--delete-after', '--force'],
  ['--no-W', '-B64', '--zc=zlib'],
  ['-y', '-yy'],
  ['-S', '--preallocate'],
  ['--backup-dir=../kept'],
  ['--remove-source-files'],
  ['--no-i-r', '--protocol=29', '-H'],
];
const ROUTES = {
  local: ['src/', 'dst/'],
  push: [...via(KITESYNC), 'src/', 'host:dst/'],
  pull: [...via(RSYNC), 'host:src/', 'dst/'],
};

/** The size and sum of each regular file. */
function contents(cwd) {
  const files = Object.entries(snapshot(cwd)).filter(([, facts]) => facts.startsWith('100'));
  return Object.fromEntries(files.map(([path, facts]) => [path, facts.split(' ').slice(3, 5).join()]));
}

const cases = sample(
  30,
  trees('src', 'dst', 'old'),
  optionMixes(OPTION_GROUPS),
  fc.constantFrom(...Object.keys(ROUTES)),
);

for (const [number, [tree, chosen, route]] of cases.entries()) {
  test(`nothing is lost ${number}: ${chosen.join(' ')} [${route}]`, async () => {
    const cwd = build(sandbox(), tree);
    const before = contents(cwd);
    const { code, stderr } = await kitesync(['-ac', ...chosen, ...ROUTES[route]], { cwd });
    const after = contents(cwd);
    const has = (option) => chosen.some((word) => word.startsWith(option));
    // Below protocol 30 the server cannot be told from an rsync, which would lose files here.
    const isRefused = route === 'push' && has('--append') && has('--protocol') && chosen.join().includes('-dest=');
    expect(isRefused ? [1] : [0, 23], stderr).toContain(code);

    for (const path of Object.keys({ ...before, ...after })) {
      const [source, copy, old, kept] = ['src', 'dst', 'old', 'kept'].map((root) => path.replace(/^\w+/, root));
      const hasArrived = (after[copy] ?? (has('--compare-dest') && after[old])) === before[source];
      const mustArrive = !after[source] || (code === 0 && !(has('--append') && before[copy]));
      expect(after[old], old).toBe(before[old]);
      expect([before[copy], before[source], undefined], copy).toContain(after[copy]);
      if (before[source] && mustArrive) expect(hasArrived, source).toBe(true);
      if (before[copy] && has('--backup-dir')) expect([after[copy], after[kept]], kept).toContain(before[copy]);
    }
  });
}
