import { expect } from 'vitest';
import { eventually, guide } from '../support/guides.js';

const TREE = 'find /srv -printf "%p %u %m %n %T@\\n" -type f -exec md5sum {} \\; | sort';

guide('docs/guides/two-hosts.md', { hosts: ['laptop', 'old', 'new'] }, async ({ run, save, sh }) => {
  const onOld = { on: 'root@old' };
  await sh(
    `mkdir /srv/shop; truncate -s 50M /srv/shop/orders.db; chown ann /srv/shop/orders.db
    echo hello >/srv/index.html; ln /srv/index.html /srv/home.html; find /srv -exec touch -d 2025-01-01 {} +`,
    onOld,
  );
  await run('--plan');
  await sh('echo order >>/srv/shop/orders.db', onOld);
  await run('--verify');
  expect(await sh(TREE, { on: 'new' })).toBe(await sh(TREE, onOld));
  expect(await sh('ls -A /srv')).toBe('');

  await save('Host web', '~/.ssh/config');
  await sh('printf "[pub]\\npath = /srv\\nexclude = shop\\n" >/etc/rsyncd.conf; rsync --daemon </dev/null', onOld);
  await eventually(() => sh('rsync rsync://old/'));
  await run('rsync://old/pub/');
  expect(await sh('cat /srv/pub/index.html', { on: 'new' })).toBe('hello\n');
  await sh('cmp /srv/shop/orders.db shop-copy/orders.db', { on: 'old' });
});
