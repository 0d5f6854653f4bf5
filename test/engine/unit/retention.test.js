import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseKeep, parseTime } from '../../../src/engine/options/history.ts';
import { snapshotsAmong, wholeName } from '../../../src/features/snapshots/names.ts';
import { prunable } from '../../../src/features/snapshots/retention.ts';

const SEEDED = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 200) };
const START = Date.UTC(2023, 11, 20) / 1000;

/** Oldest first, with gaps from a second to months. */
const histories = fc
  .array(fc.oneof(...[60, 3600, 86_400, 6_000_000].map((max) => fc.integer({ min: 1, max }))), {
    minLength: 1,
    maxLength: 50,
    size: 'max',
  })
  .map((gaps) => gaps.map((_, at) => gaps.slice(0, at + 1).reduce((sum, gap) => sum + gap, START)));
const policies = fc
  .array(fc.tuple(fc.integer({ min: 1, max: 6 }), fc.constantFrom('', ...'hdwmy')), { minLength: 1, maxLength: 4 })
  .map((terms) => terms.map((term) => term.join('')).join());

function left(times, policy, made = times.at(-1)) {
  const gone = prunable(snapshotsAmong(times.map(wholeName)), made, policy && parseKeep(policy)).map(
    ({ time }) => time,
  );
  return times.filter((time) => !gone.includes(time));
}

function periodOf(time, unit) {
  const date = new Date(time * 1000);
  if (unit === 'w') while (date.getUTCDay() !== 1) date.setUTCDate(date.getUTCDate() - 1);
  return date.toISOString().slice(0, { '': 19, h: 13, d: 10, w: 10, m: 7, y: 4 }[unit]);
}

test('what stays is the newest of each of the last periods that have a snapshot', () => {
  const holds = (times, policy) => {
    const expected = [...policy.matchAll(/(\d)(\w?)/g)].flatMap(([, count, unit]) =>
      [...new Map(times.map((time) => [periodOf(time, unit), time])).values()].slice(-count),
    );
    expect(new Set(left(times, policy))).toEqual(new Set(expected));
  };
  fc.assert(fc.property(histories, policies, holds), SEEDED);
});

test('pruning after each run leaves what one pruning at the end would', () => {
  const holds = (times, policy) => {
    let kept = [];
    for (const time of times) kept = left([...kept, time], policy);
    expect(kept).toEqual(left(times, policy));
  };
  fc.assert(fc.property(histories, policies, holds), SEEDED);
});

test('the newest and the one just made stay, and without --keep all do', () => {
  const holds = (times, policy, at) => {
    const made = times[at % times.length];
    expect(left(times, policy, made)).toEqual(expect.arrayContaining([made, times.at(-1)]));
    expect(left(times, undefined, made)).toEqual(times);
  };
  fc.assert(fc.property(histories, policies, fc.nat(), holds), SEEDED);
});

test('a name reads back as its time', () => {
  const holds = (time) => parseTime('as-of', wholeName(time), 'end') === time;
  fc.assert(fc.property(fc.integer({ min: 0, max: 2 ** 33 }), holds), SEEDED);
});

test('other names are no snapshots, nor is a flagged one whole', () => {
  const others = ['2026-02-30T000000Z', '2026-01-01T240000Z', '2026-01-01T000000Z.old', '2026-01-01', 'x.partial'];
  const found = snapshotsAmong([...others, '2026-01-02T000000Z', '2026-01-02T000000Z.is.partial']);
  expect(found.map(({ kind }) => kind)).toEqual(['flag']);
});

test.each(['2026-01-05T09:30:00Z', '20260105T0930z', '2026-01-05 11:00+01:30', '2026-01-05T04:30:00.999-05'])(
  '%s is half past nine',
  (text) => expect(wholeName(parseTime('snapshot', text, 'start'))).toBe('2026-01-05T093000Z'),
);

test.each(['', 'yesterday', '2026-02-30', '2026-01-05T25:00Z', '2026-01-05T09:30+99', '5.1.2026'])(
  '"%s" is no time',
  (text) => expect(() => parseTime('snapshot', text, 'start')).toThrow('expected a time'),
);

test.each(['', '0', '0d', '7x', '7d,', '-1', '1.5d', '7D'])('--keep=%s is refused', (text) =>
  expect(() => parseKeep(text)).toThrow(`--keep=${text}`),
);
