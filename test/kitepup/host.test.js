import { statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { FROM, pupScene } from '../support/kitepup.js';
import { sh } from '../support/run.js';
import { names, read } from '../support/tree.js';

test('versions are chosen to fit, and what cannot fit is refused', async () => {
  const { pup, publish, refused, installed } = await pupScene({ 'host/': {} });
  await publish('lib@1.0.0', { lib: '1' });
  await publish('lib@2.0.0', { lib: '2' });
  await publish('app@1.0.0', { app: '' }, '--requires lib@^1');
  await publish('rival@1.0.0', { rival: '' }, '--conflicts app');
  await publish('twin@1.0.0', { app: '' });
  await publish('needy@1.0.0', {}, '--requires absent@>=2');
  expect((await pup(`install app ${FROM} --root host -n`)).stdout).toBe(
    'install /lib\ninstall /app\ninstall lib 1.0.0\ninstall app 1.0.0\n',
  );
  expect(installed()).toEqual([]);
  await pup(`install app ${FROM} --root host`);
  await refused('install rival', 'app@1.0.0 conflicts with rival@1.0.0');
  await refused('install twin', '/app is claimed by both app@1.0.0 and twin@1.0.0');
  await refused('install needy', 'there is no absent@>=2, which needy@1.0.0 requires');
  await refused('install lib@2', 'lib@2.0.0 is not lib@^1, which app@1.0.0 requires');
  await refused('remove lib', 'app requires lib');
  await pup('remove app --root host');
  expect(installed()).toEqual([]);
});

test('what the host has written is never lost', async () => {
  const { cwd, pup, attempt, publish } = await pupScene({
    'host/bin/app': 'the host’s own',
    'host/etc/': { mode: 0o751 },
  });
  await publish('app@1.0.0', { 'bin/app': '1', 'etc/edited': '1', 'etc/plain': '1', 'etc/dropped': '1' });
  expect((await pup(`install app ${FROM} --root host`)).stderr).toContain('kept as /bin/app.kitepup-old');
  for (const name of ['edited', 'dropped']) writeFileSync(`${cwd}/host/etc/${name}`, 'mine');
  await publish('app@2.0.0', { 'bin/app': '2', 'etc/edited': '2', 'etc/plain': '2' });
  expect((await pup('update --root host')).stderr).toMatch(/dropped has been edited, and is left.*edited.kitepup-new/s);
  const contents = () =>
    Object.fromEntries(names(cwd, 'host/etc').map((name) => [name, read(cwd, `host/etc/${name}`)]));
  expect(contents()).toEqual({ dropped: 'mine', edited: 'mine', 'edited.kitepup-new': '2', plain: '2' });
  expect(await attempt('verify --root host')).toMatchObject({ code: 2, stdout: 'edited /etc/edited (app)\n' });
  await pup('verify --repair --root host');
  expect(contents()).toMatchObject({ edited: '2', 'edited.kitepup-old': 'mine' });
  expect(statSync(`${cwd}/host/etc`).mode & 0o777).toBe(0o751);
});

test('paths change type, move between packages, and follow the host’s symlinks within the root', async () => {
  const { cwd, pup, publish, has } = await pupScene({ 'host/lib': { link: '/usr/lib' }, 'host/usr/lib/': {} });
  await publish('a@1.0.0', { 'lib/\xff odd\n': '', x: 'file', 'y/in': '', z: { link: 'y' }, moved: '' });
  await pup(`install a ${FROM} --root host`);
  expect(names(cwd, 'host/usr/lib')).toEqual(['\xff odd\n']);
  await publish('b@1.0.0', { moved: 'b' });
  await publish('a@2.0.0', { 'x/in': '', y: 'file', 'z/in': 'z' }, '--requires b');
  expect((await pup('update --root host')).stderr).toBe('');
  expect(['y', 'z/in', 'moved'].map((name) => read(cwd, `host/${name}`))).toEqual(['file', 'z', 'b']);
  await pup('rollback a --root host');
  await pup('verify --root host');
  await pup('remove a --root host');
  expect([names(cwd, 'host'), has('host/usr/lib')]).toEqual([['lib', 'usr', 'var'], true]);
});

test('snippets are ordered, repeatable and removed, and leave other lines alone', async () => {
  const { cwd, pup, attempt, publish, refused, has } = await pupScene({
    'host/etc/services': { data: 'ssh 22\r\nlast', mode: 0o640 },
    '20-web': 'web 80\r',
    '10-db': '\xef\xbb\xbfdb 5432\r\n',
  });
  await publish('web@1.0.0', {}, '--snippet /etc/services=20-web --snippet /etc/new=20-web');
  await publish('db@1.0.0', {}, '--snippet /etc/services=10-db');
  await pup(`install web ${FROM} --root host`);
  await sh('echo after >> host/etc/services', cwd);
  await pup('install db --root host');
  const block = (id, line) => `# BEGIN kitepup ${id}\n${line}\n# END kitepup ${id}\n`;
  const whole = `ssh 22\r\nlast\n${block('db/10-db', 'db 5432')}${block('web/20-web', 'web 80')}after\n`;
  expect(read(cwd, 'host/etc/services')).toBe(whole);
  await sh('sed -i s/5432/1/ host/etc/services', cwd);
  expect((await attempt('verify --root host')).stdout).toBe('snippet /etc/services (db)\n');
  await pup('verify --repair --root host');
  expect([read(cwd, 'host/etc/services'), statSync(`${cwd}/host/etc/services`).mode & 0o777]).toEqual([whole, 0o640]);
  await sh("sed -i.whole '/END kitepup web/d' host/etc/services", cwd);
  await refused('remove web', '/etc/services: line 6: this kitepup marker has lost its partner');
  await sh('mv host/etc/services.whole host/etc/services', cwd);
  await pup('remove web db --root host');
  expect([read(cwd, 'host/etc/services'), has('host/etc/new')]).toEqual(['ssh 22\r\nlast\nafter\n', false]);
});

test('scripts run only where the host allows them', async () => {
  const { cwd, pup, attempt, publish, has } = await pupScene({
    script: 'echo $KITEPUP_PACKAGE $KITEPUP_VERSION $(cat app) >> ran',
  });
  await publish('app@1.0.0', { app: 'here' }, '--script after-install=script --script before-remove=script');
  expect((await pup(`install app ${FROM} --root strict`)).stderr).toContain('was not run');
  await pup(`install app ${FROM} --root lax --allow-scripts`);
  await pup('remove app --root lax');
  expect([has('strict/ran'), read(cwd, 'lax/ran')]).toEqual([false, 'app 1.0.0 here\napp 1.0.0 here\n']);

  // One that was skipped needs attention until it has run, or the host has declined it.
  expect(await attempt('status --root strict')).toMatchObject({
    code: 2,
    stdout: 'pending after-install script (app)\n',
  });
  await pup('update --root strict --no-allow-scripts');
  await pup('verify --root strict');
  await pup('update --root strict --allow-scripts');
  expect(read(cwd, 'strict/ran')).toBe('app 1.0.0 here\n');
});
