import { expect } from 'vitest';
import { guide } from '../support/guides.js';

guide('docs/guides/sftp.md', { hosts: ['laptop', 'webspace'], users: ['ann', 'me'] }, async ({ run, sh }) => {
  const onHost = { on: 'me@webspace' };
  const page = () => sh('cat public_html/index.html', onHost);
  await sh(
    `sed -i 's/^/restrict,command="internal-sftp" /' .ssh/authorized_keys
    mkdir reports; echo 1,2 >reports/january.csv; touch reports/january.pdf`,
    onHost,
  );
  await sh(`mkdir -p site/images; echo first >site/index.html; echo logo >site/images/logo.png`);
  await run('-ai --delete');
  expect(await page()).toBe('first\n');
  await run('me@webspace:public_html/', { code: 2 });
  await run('--include');
  expect(await sh('cat reports/*')).toBe('1,2\n');

  await sh('echo second >site/index.html');
  await run('--undo');
  expect(await page()).toBe('first\n');
  await run('--retry');
  expect(await page()).toBe('second\n');
  await sh('echo third >site/index.html');
  await run('--size-only');
  expect(await page()).toBe('third\n');
});
