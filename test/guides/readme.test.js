import { expect } from 'vitest';
import { guide } from '../support/guides.js';

guide('README.md', {}, async ({ run, sh, skip }) => {
  await sh(`mkdir -p photos/2019; truncate -s 3423000 photos/2019/{1,2,3}.jpg; find photos -exec touch -d 2025-01-01 {} +
    mkdir photos/2026; touch -d 2025-01-01 photos photos/2026; cp -a photos mirror; cp -a mirror before
    rm -r photos/2019; truncate -s 3100000 photos/2026/new.jpg`);
  await run('--undo');
  expect(await sh('diff -r -x .kitesync-trash before mirror')).toBe('');
  skip('npm start', 'needs the registry; test/library/package.test.js runs the install command');
});
