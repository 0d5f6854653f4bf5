import fc from 'fast-check';
import { test } from 'vitest';
import { agree, DIGEST_ROLES, USUAL_ROLES } from '../../support/differential.js';
import { optionMixes, sample, trees } from '../../support/random-trees.js';

const OPTION_GROUPS = [
  ['-c', '-I', '--size-only', '-u'],
  ['--delete', '--delete-before', '--delete-delay', '--delete-after', '--delete-excluded'],
  ['--inplace', '--delay-updates', '--partial-dir=.p', '-S'],
  ['--no-W', '-W', '-B64'],
  ['-z', '--zc=zlib', '--zc=lz4'],
  ['--exclude=*.o', '--exclude=/a/b', '--filter=P_a.b', '--filter=H_b/'],
  ['--no-p', '--no-t', '-O', '--chmod=go-w'],
  ['--no-i-r', '--protocol=29', '--protocol=30', '-m', '-R'],
  ['--max-size=1000', '--existing', '--backup-dir=../kept', '-n', '--safe-links'],
];

/** The same names lead to the same files, except that each side lacks one name. */
const nearCopies = fc.tuple(trees('src'), fc.nat(), fc.nat()).map(([tree, ...choices]) => {
  const paths = Object.keys(tree).slice(1);
  const sides = ['src', 'dst'].flatMap((top, side) =>
    paths.filter((_, at) => at !== choices[side] % paths.length).map((path) => [path.replace('src', top), tree[path]]),
  );
  return { 'src/': {}, 'dst/': {}, ...Object.fromEntries(sides) };
});

const cases = [
  ...sample(60, trees('src', 'dst'), optionMixes(OPTION_GROUPS), fc.constantFrom(...USUAL_ROLES)),
  ...sample(16, nearCopies, optionMixes(OPTION_GROUPS), fc.constantFrom(...DIGEST_ROLES)),
];

for (const [number, [tree, chosen, role]] of cases.entries()) {
  const args = ['-a', '--force', ...chosen];
  const jobs = [1, 16][number % 2];
  test(`random trees ${number}: ${args.join(' ')} [${role}, --jobs=${jobs}]`, () =>
    agree({ args, tree, jobs, code: null, output: false }, role));
}
