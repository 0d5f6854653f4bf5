import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { openStorage } from '../../src/engine/storage/open.ts';
import { State } from '../../src/installer/state.ts';
import { History } from '../../src/netkite/client/history.ts';
import { membersOfPack } from '../../src/netkite/packs.ts';
import { testAsRoot } from '../support/needs.js';
import { NETKITE, netkiteScene, offer } from '../support/netkite.js';
import { run, sandbox, sh, unprivileged } from '../support/run.js';
import { giveAway, names, noise, snapshot } from '../support/tree.js';

test('a tree is delivered whole, what leaves it is removed, and what the client made or changed is kept', async () => {
  const { cwd, client, installed } = await netkiteScene({
    'root/m/app.rule': 'name = /opt/app\ntree = yes',
    'root/m/app/empty/': { mode: 0o700 },
    'root/m/app/x.rule': 'not a rule',
    'root/m/app/gone/deep/file': 'gone',
    'root/m/app/used/file': 'used',
    'root/m/app/edited': 'edited',
    'root/m/app/to-directory': { link: 'used' },
    'root/m/app/to-file/inner': 'inner',
    'root/m/app/first': 'linked',
    'root/m/app/second': { hardLink: 'root/m/app/first' },
    // Enough for two packs.
    ...Object.fromEntries(
      Array.from({ length: 40 }, (_, seed) => [`root/m/app/many/${seed}`, noise(1500 * seed, seed)]),
    ),
    ...offer('other/x', 'name = /x'),
  });
  expect(await client('-m m')).toMatchObject({ code: 0, stderr: '' });
  expect(snapshot(`${cwd}/host/opt/app`)).toEqual(snapshot(`${cwd}/root/m/app`));
  expect((await client('-m app')).stderr).toContain('unknown module');
  expect((await client('-m other')).stdout).toBe('upgrade /x\n');

  await sh('echo mine | tee used/mine >edited', `${cwd}/host/opt/app`);
  const before = installed();
  await sh(
    `rm -r gone used edited to-directory to-file second; cp -p first second; echo >to-file
    mkdir to-directory; echo >to-directory/new; chmod 750 empty; cd ..; mv app app-2; mv app.rule app-2.rule`,
    `${cwd}/root/m/app`,
  );
  const round = await client('-m m');
  expect(round.stderr).toBe(
    'netkite: warning: /opt/app/edited has left its tree, and is kept because it was changed here\n',
  );
  expect(round.stdout).toContain('remove /opt/app/gone/deep/file\nremove /opt/app/gone/deep\nremove /opt/app/gone\n');
  const { edited, used, 'used/mine': mine, ...rest } = snapshot(`${cwd}/host/opt/app`);
  expect([edited, used, mine]).not.toContain(undefined);
  expect(rest).toEqual(snapshot(`${cwd}/root/m/app-2`));

  // The rollback restores the record too, so the same files leave again.
  await sh('echo later >host/opt/app/to-file', cwd);
  const copy = /a copy goes to (.*)/.exec((await client('--rollback')).stderr)[1];
  expect(installed()).toEqual(before);
  expect(readFileSync(copy, 'utf8')).toBe('later\n');
  expect(await client('-m m')).toEqual(round);

  await sh('rm -r root/m/app-2*', cwd);
  expect((await client('-m m')).stdout).toBe('');
  writeFileSync(`${cwd}/root/m/app.rule`, 'name = /opt/app\ntree = yes\nact = remove');
  await client('-m m');
  expect(names(cwd, 'host/opt/app')).toEqual(['edited', 'used']);
});

testAsRoot('a package reaches a host with a merged /usr, with its capability, ACLs, attributes and links', async () => {
  const { cwd, client, words } = await netkiteScene({
    'root/m/package.rule': 'name = /\ntree = yes',
    'root/m/package/bin/ping': { data: 'ping', mode: 0o755 },
    'root/m/package/bin/git': { link: '../usr/bin/git' },
    'root/m/package/usr/bin/git': { data: 'git', mode: 0o555 },
    'root/m/package/usr/lib/git-core/git': { hardLink: 'root/m/package/usr/bin/git' },
    'root/m/package/tmp/': { owner: [5, 5] },
    ...offer('m/single', 'name = /single'),
    ...offer('m/lib', 'name = /lib/', ''),
    ...offer('m/data', 'name = /data/.', ''),
    'host/usr/bin/': {},
    'host/tmp/': { mode: 0o1777 },
    'host/bin': { link: 'usr/bin' },
    'host/lib': { link: 'usr/lib' },
    'host/data': { link: 'tmp' },
    'plain/': {},
  });
  const hosts = () => sh("stat -c '%N %a %u' bin lib data tmp", `${cwd}/host`);
  const before = await hosts();
  await sh(
    `setfattr -n security.capability -v 0sAQAAAgAgAAAAAAAAAAAAAAAAAAA= package/bin/ping single
    setfattr -n user.note -v text package/usr/bin/git; setfacl -m u:7:r package/usr/bin/git
    setfacl -d -m g:8:rx package/usr/lib/git-core`,
    `${cwd}/root/m`,
  );
  const describe = (top, single) =>
    sh(
      `cd ${top}; set -- bin/ping usr/bin/git usr/lib/git-core/git usr/lib/git-core
      stat -c '%n %A %h %y' "$@"; getfattr -d -m - "$@"; getfattr -d -m - ${single} | tail -n +2`,
      cwd,
    );
  expect(await client('-m m')).toMatchObject({ code: 0, stderr: '' });
  expect(await describe('host', 'single')).toBe(await describe('root/m/package', '../single'));
  expect([await hosts(), (await client('-m m')).stdout]).toEqual([before, '']);

  await sh('chmod 755 .', cwd);
  giveAway(`${cwd}/plain`);
  const plain = await run(NETKITE, words('-m m -g --dest-root=plain -X plain/scratch'), { cwd, ...unprivileged });
  expect(plain).toMatchObject({ code: 0, stderr: expect.stringContaining('security.capability is not installed') });

  await sh('setfattr -x security.capability package/bin/ping single', `${cwd}/root/m`);
  expect((await client('-m m')).stdout).toBe('change /bin/ping\nchange /single\n');
  expect(await describe('host', 'single')).toBe(await describe('root/m/package', '../single'));
});

test('the history follows a round that was cut short only if that round took effect', async () => {
  const state = State.claim(openStorage(), sandbox());
  const pendingAfter = async (command, tookEffect) => {
    const cutShort = async () => {
      if (tookEffect) state.write('journal.done', { version: 1 });
      throw new Error('killed');
    };
    await new History(state, '', true).updateWith(['m'], { pending: [command] }, {}, cutShort).catch(() => {});
    return new History(state, '', true).of(['m']).pending;
  };
  expect(await pendingAfter('a', false)).toEqual([]);
  expect(await pendingAfter('b', true)).toEqual(['b']);
  expect(await pendingAfter('c', false)).toEqual(['b']);
  expect(await pendingAfter('d', true)).toEqual(['d']);
  state.close();
});

test('a pack is served only for the current revision, and within its limits', () => {
  const all = () => Array.from({ length: 5000 }, (_, index) => ({ sha256: `${index}`, size: index < 20 ? 65_536 : 0 }));
  expect(membersOfPack('a.19.2', 'a', all).map(({ sha256 }) => sha256)).toEqual(['19', '20']);
  for (const name of ['b.19.2', 'a.0.17', 'a.20.4097', 'a.4999.2', 'a.-1.1'])
    expect(membersOfPack(name, 'a', all), name).toBeUndefined();
});

test('a hard link does not widen "allow"', async () => {
  const { client } = await netkiteScene({
    ...offer('m/a', 'name = /etc/a', 'same'),
    ...offer('m/b', 'name = /opt/b', { hardLink: 'root/m/a' }),
    'host/etc/a': 'same',
    conf: 'allow = /opt',
  });
  expect(await client('-f conf -m m')).toMatchObject({
    code: 11,
    stderr: expect.stringContaining('/etc/a: it is outside'),
  });
});
