import { expect } from 'vitest';
import { guide } from '../support/guides.js';

guide('docs/guides/two-hosts.md', { hosts: ['laptop', 'old', 'new'] }, async ({ run, sh }) => {
  await sh('mkdir -p /srv/www; echo hello >/srv/www/index.html; ln /srv/www/index.html /srv/www/home.html', {
    on: 'root@old',
  });
  await sh('touch /srv/stale', { on: 'root@new' });

  await run('root@old:/srv/ root@new:/srv/');
  expect(await sh('cd /srv; ls; cat www/home.html; stat -c %h www/home.html', { on: 'new' })).toBe('www\nhello\n2\n');
  expect(await sh('sudo ls -A /srv')).toBe('');
});
