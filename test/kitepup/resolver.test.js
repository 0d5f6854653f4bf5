import { expect, test } from 'vitest';
import { isInRange } from '../../src/kitepup/formats/versions.ts';
import { fits, resolve } from '../../src/kitepup/resolver.ts';
import { noise } from '../support/tree.js';

const NAMES = [...'abcde'];
const RANGES = ['*', '*', '1', '2', '3', '>=2', '<3', '1 || 3'];
const requirement = (word) => ({ name: word.split('@')[0], range: word.split('@')[1] ?? '*' });
const release = (name, major, requires = [], conflicts = []) => ({
  name,
  version: `${major}.0.0`,
  requires,
  conflicts,
});
const labels = (releases) => releases.map(({ name, version }) => `${name}@${version}`);

function isSolution(releases, wishes) {
  const isMet = (wanted) => releases.some((each) => fits(each, wanted));
  const clashes = (one) =>
    one.conflicts.some(({ name, range }) =>
      releases.some((other) => other !== one && other.name === name && isInRange(other, range)),
    );
  return wishes.every(isMet) && releases.every((each) => each.requires.every(isMet) && !clashes(each));
}

/** Every way to take at most one release of each package. */
const selections = (packages) =>
  packages.reduce((sofar, versions) => sofar.flatMap((one) => [...versions.map((each) => [...one, each]), one]), [[]]);

test('a solution is found where brute force finds one, with the best version of the first wish', () => {
  const outcomes = new Set();
  for (let run = 0; run < Number(process.env.RUNS ?? 150); run++) {
    const seed = Number(process.env.SEED ?? 1) + run;
    const bytes = [...noise(256, seed)];
    const pick = (list) => list[bytes.pop() % list.length];
    const some = (counts) => Array.from({ length: pick(counts) }, () => ({ name: pick(NAMES), range: pick(RANGES) }));
    const packages = NAMES.map((name) =>
      pick([[3, 2, 1], [3, 2, 1], [2, 1], [3]]).map((major) =>
        release(name, major, some([0, 1, 2]), some([0, 0, 0, 1])),
      ),
    );
    const wishes = some([1, 2, 3]);
    const attempt = () => resolve(wishes, (name) => packages[NAMES.indexOf(name)]);
    const solutions = selections(packages).filter((each) => isSolution(each, wishes));
    outcomes.add(solutions.length > 0);
    if (solutions.length === 0) expect(attempt, `seed ${seed}`).toThrow(/there is no|is not|conflicts with/);
    else {
      const found = attempt();
      const best = packages[NAMES.indexOf(wishes[0].name)].find((one) => solutions.some((each) => each.includes(one)));
      expect([isSolution(found, wishes), found.includes(best)], `seed ${seed}`).toEqual([true, true]);
    }
  }
  expect(outcomes.size).toBe(2);
});

const versions = (name, count, requires) =>
  Array.from({ length: count }, (_, index) => release(name, count - index, requires(count - index).map(requirement)));

test('many packages between a choice and what rules it out do not hide the solution', () => {
  const tools = Array.from({ length: 300 }, (_, index) => `tool${index}`);
  const found = resolve(['lib', ...tools, 'app'].map(requirement), (name) =>
    versions(name, 20, () => (name === 'app' ? ['lib@1'] : [])),
  );
  expect(labels([found[0], found[1], found.at(-1)])).toEqual(['lib@1.0.0', 'tool0@20.0.0', 'app@20.0.0']);
});

test('nor does a long chain that ends in nothing, and a refusal names the real obstacle', () => {
  const candidatesOf = (name) => {
    const step = Number(name.slice(1));
    return step === 40
      ? []
      : versions(name, 20, (major) => (step === 0 && major === 1 ? [] : [`p${step + 1}@<=${major}`]));
  };
  expect(labels(resolve([requirement('p0')], candidatesOf))).toEqual(['p0@1.0.0']);
  expect(() =>
    resolve(['p0', 'other'].map(requirement), (name) => (name === 'other' ? [] : candidatesOf(name))),
  ).toThrow('there is no other@*');
});
