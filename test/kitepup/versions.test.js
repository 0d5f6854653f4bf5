import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { compareVersions, isInRange, isRange, isVersion, schemeOf } from '../../src/kitepup/formats/versions.ts';
import { FROM, GOLD, quickScene } from '../support/kitepup.js';
import { testUnless } from '../support/needs.js';
import { sh } from '../support/run.js';
import { noise } from '../support/tree.js';

const published = (version) => ({ version, scheme: schemeOf(version) });
const compare = (a, b) => compareVersions(published(a), published(b));

test('versions have their natural order', () => {
  const ordered = `1.2.3-rc.2 1.2.3-rc.10 1.2.3 1.2.3-1~bpo1 1.2.3-1 1.2.3-1+deb12u1 1.2.3-2 1.2.3-10 1.2.3+dfsg-1 1.9-9
    1.12-rc1 1.12 1.12-1 1.12.1 2025.12.31 2026.01.05 2026.2.1 2026.10.05 20260105 1:0.1`.split(/\s+/);
  expect(ordered.every(isVersion)).toBe(true);
  expect(ordered.toReversed().sort(compare)).toEqual(ordered);
  expect(['', 'v1', '1.0-', '1 2', '1:', '1/2', '1\n'].filter(isVersion)).toEqual([]);
  expect(['>=', 'latest', '>=1.2-1 x-y'].filter(isRange)).toEqual([]);
  // As the first release published it.
  expect(compareVersions({ version: '1.2.3-1' }, published('1.2.3'))).toBe(-1);
});

testUnless(!existsSync('/usr/bin/dpkg') && 'needs dpkg')('random versions are ordered as dpkg has them', async () => {
  const bytes = noise(6 * Number(process.env.RUNS ?? 60), Number(process.env.SEED ?? 1));
  const PARTS = ['0', '1', '01', '10', '.', '~', '+', 'a', 'Z', '-1'];
  const versions = Array.from({ length: bytes.length / 6 }, (_, index) => bytes.subarray(index * 6, index * 6 + 6))
    .map(([epoch, ...rest]) => `${epoch < 30 ? '1:' : ''}1${rest.map((byte) => PARTS[byte % PARTS.length]).join('')}+`)
    .sort(compare);
  const checks = versions.slice(1).map((next, index) => {
    const words = `'${versions[index]}' ${compare(versions[index], next) === 0 ? 'eq' : 'lt'} '${next}'`;
    return `dpkg --compare-versions ${words} || echo ${words}`;
  });
  expect(await sh(checks.join('\n'))).toBe('');
});

test.each([
  [
    '1.12-1',
    ['*', '^1', '~1.12', '1.12', '1.12-1', '>= 1.12-1 <2', '<1.12-2', '^1.9-3', '2 || 1.12-1'],
    ['1.12-2', '>1.12-1', '^2'],
  ],
  ['2.39.5-2', ['*', '2.39.5', '>=2.39.5-2', '<<2.39.5-10'], ['2.39.5-1', '>=2.39.5-10']],
  ['2026.01.05', ['2026.01.05', '2026', '>=2025.12.31', '<2026.02.01'], ['2026.01.06', '>=2026.10.1']],
  ['1.5.0', ['>=1.2-1'], ['<1.2-1']],
  ['1.5.0-rc.1', ['1.5.0-rc.1'], ['*', '>=1.2-1']],
])('%s is in %j and not in %j', (version, inside, outside) => {
  const ranges = [...inside, ...outside];
  expect(ranges.filter(isRange).filter((range) => isInRange(published(version), range))).toEqual(inside);
});

test('such versions are installed, withdrawn and rolled back', async () => {
  const { pup, publish } = await quickScene();
  for (const version of ['1.12', '1.12-10', '1.12-9']) await publish(`a@${version}`, { a: version });
  await expect(publish('a@1.012-9')).rejects.toThrow('a@1.12-9 has been published already');
  await pup(`profile p a@<1.12-10 ${GOLD}`);
  await pup(`install a@=1.12-0 ${FROM} --root host`);
  expect((await pup('install a --root host')).lines.at(-1)).toBe('package upgrade a 1.12-10');
  expect((await pup('rollback a --root host')).lines.at(-1)).toBe('package downgrade a 1.12');
  await pup(`prune a@1.12-10 ${GOLD}`);
  expect((await pup('update --profile p --root host')).lines.at(-1)).toBe('package upgrade a 1.12-9');
});
