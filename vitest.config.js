import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

const PLATFORMS = [
  'test/platforms/{emulated,s3,windows}/*.test.js',
  'test/{guides,installs}/*.test.js',
  'test/library/package.test.js',
];

/** What `--mode` chooses from. */
const SETS = {
  test: { include: ['test/**/*.test.js'], exclude: PLATFORMS },
  quick: { include: ['test/engine/unit/*.test.js', 'test/platforms/this-node.test.js'] },
  platforms: {
    include: PLATFORMS,
    globalSetup: ['test/support/global-setup.js', 'test/support/wine-teardown.js'],
    testTimeout: 400_000,
    hookTimeout: 400_000,
  },
};

/** vitest begins with the largest files. These are small and slow, and would be left to run alone at the end. */
class SlowestFirst extends BaseSequencer {
  async sort(files) {
    const isSlow = ({ moduleId }) =>
      /test\/(engine\/differential|installs|library\/package|platforms\/windows)/.test(moduleId);
    return (await super.sort(files)).toSorted((a, b) => isSlow(b) - isSlow(a));
  }
}

export default defineConfig(({ mode }) => ({
  test: {
    globalSetup: 'test/support/global-setup.js',
    // Only a hang should reach these.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 4,
    sequence: { sequencer: SlowestFirst },
    ...SETS[mode],
  },
}));
