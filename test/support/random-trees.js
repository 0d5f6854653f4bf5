import fc from 'fast-check';
import { noise, OLD } from './tree.js';

const NAMES = ['a', 'b', 'a.b', 'a-b', 'c.o', 'd e'];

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

/** For `build`: a tree under each of `roots`. The names are few, so that the trees often meet. */
export const trees = (...roots) =>
  fc
    .tuple(...roots.map((root) => directory(2).map((top) => flatten(root, top))))
    .map((specs) => Object.assign({}, ...specs));

/** At most one option of each group. */
export const optionMixes = (groups) =>
  fc
    .tuple(...groups.map((group) => fc.option(fc.constantFrom(...group), { freq: 2 })))
    .map((chosen) => chosen.filter(Boolean));

/** The same cases in every run, unless SEED or RUNS asks for others. */
export const sample = (runs, ...arbitraries) =>
  fc.sample(fc.tuple(...arbitraries), {
    seed: Number(process.env.SEED ?? 1),
    numRuns: Number(process.env.RUNS ?? runs),
  });
