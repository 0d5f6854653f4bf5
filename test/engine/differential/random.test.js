import fc from 'fast-check';
import { test } from 'vitest';
import { agree, USUAL_ROLES } from '../../support/differential.js';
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

const cases = sample(60, trees('src', 'dst'), optionMixes(OPTION_GROUPS), fc.constantFrom(...USUAL_ROLES));

for (const [number, [tree, chosen, role]] of cases.entries()) {
  const args = ['-a', '--force', ...chosen];
  const jobs = [1, 16][number % 2];
  test(`random trees ${number}: ${args.join(' ')} [${role}, --jobs=${jobs}]`, () =>
    agree({ args, tree, jobs, code: null, output: false }, role));
}
