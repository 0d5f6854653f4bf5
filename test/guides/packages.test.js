import { expect } from 'vitest';
import { eventually, guide } from '../support/guides.js';

guide('docs/guides/packages.md', { hosts: ['gold', 'web1', 'web2'] }, async ({ run, save, sh }) => {
  await run('kitepup init');
  await run('mkdir -p tree');
  await run('--version 1.0.0');
  await run('--root trial');
  await save('[packages]', 'rsyncd.conf');
  await run('--daemon');
  await eventually(() => sh('kitesync rsync://gold:8730/'));
  await run('refresh');
  await run('--profile web');
  const options = '--from rsync://gold:8730/packages --report rsync://gold:8730/reports --allow-scripts';
  await sh(`scp -q web1:root.json .; kitepup update --profile web --trust root.json ${options}`, { on: 'root@web2' });
  expect(await sh('hello; stat -c %U /etc/hello.conf', { on: 'web1' })).toBe('hello\nroot\n');

  await run('--version 1.1.0', { code: [0, 0, 0, 2, 2] });
  await run('--version 1.2.0', { code: 1 });
  await run('prune');
  await run('verify', { code: [0, 2, 0, 0] });
  for (const on of ['web1', 'web2']) expect(await sh('hello', { on })).toBe('hello\nagain\n');
});
