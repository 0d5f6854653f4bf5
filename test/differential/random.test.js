import fc from 'fast-check';
import { test } from 'vitest';
import { agree, USUAL_ROLES } from '../support/differential.js';
import { noise, OLD } from '../support/tree.js';

const NAMES = ['a', 'b', 'a.b', 'a-b', 'c.o', 'd e'];
/** At most one of each group is used. */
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

const attributes = { time: fc.constantFrom(OLD, OLD + 5), mode: fc.constantFrom(0o644, 0o755, 0o700) };
const file = fc.record({
  data: fc.tuple(fc.constantFrom(0, 9, 3000, 3500), fc.nat(1)).map(([size, seed]) => noise(size, seed)),
  ...attributes,
});
const link = fc.record({ link: fc.constantFrom('a', '../b', '/nowhere') });

function directory(depth) {
  const below = depth > 0 ? [{ arbitrary: directory(depth - 1), weight: 3 }] : [];
  const member = fc.oneof({ arbitrary: file, weight: 4 }, { arbitrary: link, weight: 1 }, ...below);
  return fc.dictionary(fc.constantFrom(...NAMES), member, { maxKeys: 5, size: 'max' }).map((members) => ({ members }));
}

function flatten(path, node) {
  if (!node.members) return { [path]: node };
  return Object.assign(
    { [`${path}/`]: {} },
    ...Object.entries(node.members).map(([name, member]) => flatten(`${path}/${name}`, member)),
  );
}

const options = fc.tuple(...OPTION_GROUPS.map((group) => fc.option(fc.constantFrom(...group), { freq: 2 })));
const cases = fc.sample(fc.tuple(directory(2), directory(2), options, fc.constantFrom(...USUAL_ROLES)), {
  seed: Number(process.env.SEED ?? 1),
  numRuns: Number(process.env.RUNS ?? 60),
});

for (const [number, [source, destination, chosen, role]] of cases.entries()) {
  const args = ['-a', '--force', ...chosen.filter(Boolean)];
  const tree = { ...flatten('src', source), ...flatten('dst', destination) };
  test(`random trees ${number}: ${args.join(' ')} [${role}]`, () =>
    agree({ args, tree, code: null, output: false }, role));
}
