import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Turn } from '../../../src/engine/transfer/turn.ts';

const { work } = fc.letrec((tie) => ({
  work: fc.array(fc.oneof({ maxDepth: 3 }, fc.nat(), fc.nat(), tie('work')), { maxLength: 5 }),
}));

test('actions come in the order of a serial run, however the jobs are interleaved', () => {
  const property = fc.property(work, fc.infiniteStream(fc.nat()), (steps, choices) => {
    const seen = [];
    const jobs = [{ turn: new Turn(), steps: [...steps] }];
    while (jobs.length > 0) {
      const at = choices.next().value % jobs.length;
      const { turn, steps: left } = jobs[at];
      const step = left.shift();
      if (step === undefined) jobs.splice(at, 1)[0].turn.end();
      else if (Array.isArray(step)) jobs.push({ turn: turn.fork(), steps: [...step] });
      else turn.run(() => seen.push(step));
    }
    expect(seen).toEqual(steps.flat(Infinity));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test('an action that fails holds up no other', () => {
  const root = new Turn();
  const first = root.fork();
  const seen = [];
  root.run(() => {
    throw new Error('broken');
  });
  root.run(() => seen.push('later'));
  expect(() => first.end()).toThrow('broken');
  expect(seen).toEqual(['later']);
});
