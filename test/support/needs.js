// Tests that cannot run everywhere. One that is skipped has the reason in its name.
import { describe, test } from 'vitest';
import { isRoot } from './run.js';

const unless = (declare) => (obstacle) =>
  obstacle ? (name, ...rest) => declare.skip(`${name} (${obstacle})`, ...rest) : declare;

export const describeUnless = unless(describe);
export const testUnless = unless(test);
export const describeAsRoot = describeUnless(!isRoot && 'needs root');
export const testAsRoot = testUnless(!isRoot && 'needs root');
