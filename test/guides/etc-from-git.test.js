import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { eventually, guide } from '../support/guides.js';

const hosts = ['laptop git.example.org', 'config', 'web1', 'web2'];
const tools = [fileURLToPath(new URL('../support/systemctl', import.meta.url))];
const varying = [/nk1[0-9a-f]{96}/, /\d+\.0\.0\.\d+/];
const FILE = '/etc/ssh/sshd_config.d/site.conf';
const FIRST = 'PasswordAuthentication no\n';
const SECOND = `${FIRST}MaxAuthTries 3\n`;

guide('docs/guides/etc-from-git.md', { hosts, tools }, async ({ run, save, sh, start }) => {
  const installed = (host) => sh(`cat ${FILE}`, { on: `root@${host}` });
  const reloads = async () => Number(await sh('grep -c "reload ssh" /tmp/systemctl.log', { on: 'web1' }));
  await sh('git config --global user.name Ann; git config --global user.email ann@example.invalid');
  await sh('git init -q --bare etc.git');
  for (const on of ['root@web1', 'root@web2'])
    await sh(`mkdir -p "$(dirname ${FILE})"; echo "Include ${FILE}*" >>/etc/ssh/sshd_config`, { on });

  await run('git clone');
  await run('--check');
  const [token] = varying[0].exec(await run('--token', { varying }));
  await eventually(() => sh(': </dev/tcp/config/7002'));
  await save('address = config', '/etc/netkite.conf', { on: 'root@web1' });
  await sh(`TOKEN=${token}`, { on: 'root@web1' });
  await run('--join');
  await sh(`scp -q web1:/etc/netkite.conf /etc; netkite --join=${token}`, { on: 'root@web2' });
  expect(await sh(`stat -c '%a %U' ${FILE}; cat /etc/site/*`, { on: 'web1' })).toBe('600 root\nworkers = 4\n');

  await run('MaxAuthTries');
  await run('--status', { varying, code: 2 });
  await run('MaxSesions', { code: 23 });
  expect([await installed('web1'), await reloads()]).toEqual([SECOND, 2]);
  await run('--rollback');
  expect([await installed('web1'), await reloads()]).toEqual([FIRST, 3]);
  await run('git revert');

  await sh(`echo edited >/etc/site/site.conf`, { on: 'root@web2' });
  await run('idle = 300', { on: 'root@web2' });
  await eventually(() => sh('netkite --status', { on: 'root@config' }));
  expect([await installed('web1'), await installed('web2')]).toEqual([SECOND, SECOND]);
  expect(await sh('cat /etc/site/site.conf', { on: 'web2' })).toBe('workers = 4\n');

  start('netkite -s');
  await eventually(() => sh(': </dev/tcp/127.0.0.1/7003'));
  await run('--dest-root');
  expect(await sh('cat ~/trial/etc/site/site.conf; git status --short')).toBe('workers = 4\n');
  expect(await sh('git -C /var/netkite status --short', { on: 'root@config' })).toBe('');
});
