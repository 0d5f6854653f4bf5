import { execFileSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { Mounts } from '../../../src/features/watch/mounts.ts';
import { testAsRoot } from '../../support/needs.js';
import { sandbox } from '../../support/run.js';

testAsRoot('a look is made again if a disk arrives after the table was read', () => {
  const [point, mounts] = [sandbox(), new Mounts()];
  const bare = statSync(point).dev;
  execFileSync('mount', ['-t', 'tmpfs', 'none', point]);
  onTestFinished(() => {
    mounts.close();
    execFileSync('umount', [point]);
  });
  expect(mounts.steadily(() => [mounts.has(point), statSync(point).dev !== bare])).toEqual([true, true]);
  expect(mounts.refresh()).toBe(true);
});
