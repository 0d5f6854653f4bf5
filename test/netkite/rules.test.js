// What a checkout of /etc needs: access in the rules, checks, and several modules.
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { openStorage } from '../../src/engine/storage/open.ts';
import { Pace } from '../../src/engine/transfer/pace.ts';
import { openDirectory } from '../../src/installer/state.ts';
import { ModuleTree } from '../../src/netkite/server/module-tree.ts';
import { parseRule } from '../../src/netkite/server/rule.ts';
import { testAsRoot } from '../support/needs.js';
import { NETKITE, netkiteScene, offer } from '../support/netkite.js';
import { run, sandbox, sh, unprivileged, until } from '../support/run.js';
import { build, giveAway, names, read } from '../support/tree.js';

/** Waits for the server to have logged so many rounds' ends. */
async function statusAfter(cwd, rounds) {
  await until(() => read(cwd, 'server.log').match(/^\d+ finish/gm)?.length === rounds);
  const { stdout } = await run(NETKITE, ['--status', '--json', '-r', 'root'], { cwd });
  const rows = stdout.trim().split('\n').map(JSON.parse).slice(0, -1);
  return rows.map(({ module, state, detail }) => `${module} ${state} ${detail}`.trim());
}

testAsRoot("a rule's mode, owner and group take the place of its files' own", async () => {
  const { cwd, client, words } = await netkiteScene({
    ...offer('m/key', 'name = /key\nmode = 0640\nowner = daemon\ngroup = 7'),
    ...offer('m/twin', 'name = /twin\nmode = 604', { hardLink: 'root/m/key' }),
    'root/m/spool.rule': 'name = /spool/\nmode = 1730\ngroup = daemon',
    'root/m/app.rule': 'name = /app\ntree = yes\nmode = 2640\nowner = 5',
    'root/m/app/text': '',
    'root/m/app/program': { data: '', mode: 0o755 },
    'root/m/app/link': { link: 'text' },
    ...offer('typo/x', 'name = /x\nowner = no-such-user'),
    'plain/': {},
  });
  await sh('setfacl -m u:9:rwx root/m/key', cwd);
  expect(await client('-m m')).toMatchObject({ code: 0, stderr: '' });
  expect(await sh("stat -c '%n %a %u:%g' key twin spool app app/*", `${cwd}/host`)).toBe(
    'key 640 1:7\ntwin 604 0:0\nspool 1730 0:1\napp 2750 5:0\napp/link 777 5:0\napp/program 750 5:0\napp/text 640 5:0\n',
  );
  expect((await client('-m m')).stdout).toBe('');
  expect(JSON.parse(read(cwd, 'host/var/lib/netkite/manifest')).version).toBe(2);
  expect(await client('-m typo')).toMatchObject({
    code: 11,
    stderr: expect.stringContaining('no-such-user, is unknown'),
  });

  await sh('chmod 755 .', cwd);
  giveAway(`${cwd}/plain`);
  const plain = await run(NETKITE, words('-m m -g --dest-root=plain -X plain/scratch'), { cwd, ...unprivileged });
  expect(plain).toMatchObject({ code: 0, stderr: expect.stringContaining('/key: "owner = daemon" is not installed') });
});

test.each([
  ['mode = "0600" # private', { mode: 0o600 }],
  ['Mode=4755\r', { mode: 0o4755 }],
  ["owner = 'www-data'\ngroup = 0 ; root", { owner: 'www-data', group: '0' }],
  ['mode = 648', [expect.stringContaining('x:2: mode "648" is not three or four octal digits')]],
  ['mode = u+x', [expect.stringContaining('octal')]],
  ['owner = root:adm', [expect.stringContaining('a line each')]],
  ['owner = 4294967295', [expect.stringContaining('not a name or a number')]],
  ['group = -1', [expect.stringContaining('not a name or a number')]],
  ['group =', [expect.stringContaining('not a name or a number')]],
  ['check =', [expect.stringContaining('has no command')]],
])('a rule with %j', (line, expected) => {
  expect(parseRule(Buffer.from(`name = /x\n${line}`), 'x')).toMatchObject(expected);
});

test('a round stays only if its check passes, even if it is killed in between', async () => {
  const check = 'test ! -e fatal || kill -KILL $PPID; ! grep -r bad etc';
  const { cwd, client, installed } = await netkiteScene({
    ...offer('m/conf', `name = /etc/conf\ncheck = ${check}\nrun = cat etc/conf >>ran`, 'good'),
    ...offer('m/other', 'name = /other'),
    'host/etc/conf': 'bad from the start',
  });
  const first = installed();
  expect(await client('-m m')).toMatchObject({ code: 23, stderr: expect.stringContaining('must pass the check') });
  expect(installed()).toEqual(first);
  const round = (words = '-m m') => client(`${words} --allow-run`);
  const lines = `check ${check}\nupgrade /etc/conf\nupgrade /other\nrun cat etc/conf >>ran\n`;
  expect(await round()).toEqual({ code: 0, stdout: lines, stderr: '' });
  expect((await client('-m m')).code).toBe(0);

  const good = installed();
  build(cwd, { 'root/m/conf': 'bad', ...offer('m/new', 'name = /new/file') });
  expect((await round()).code).toBe(23);
  expect(installed()).toEqual(good);
  const failed = [`m failed the check "${check}" exited with 1: etc/conf:bad; the round is undone`];
  expect(await statusAfter(cwd, 4)).toEqual(failed);

  const killed = async () => {
    writeFileSync(`${cwd}/host/fatal`, '');
    await round();
    expect(read(cwd, 'host/etc/conf')).toBe('bad');
    await sh('rm host/fatal', cwd);
  };
  await killed();
  expect((await round()).code).toBe(23);
  expect([installed(), await statusAfter(cwd, 5)]).toEqual([good, failed]);

  // That round is the one to undo, and what the host has written since is not lost with it.
  await killed();
  await sh('echo mine | tee host/new/mine >host/new/file', cwd);
  const { code, stderr } = await round('--rollback');
  expect([code, read(cwd, 'host/etc/conf'), names(cwd, 'host/new')]).toEqual([0, 'good', ['mine']]);
  expect(readFileSync(/a copy goes to (.*)/.exec(stderr)[1], 'utf8')).toBe('mine\n');
  expect((await round('--rollback')).code).toBe(0);
  expect(read(cwd, 'host/ran')).toBe('goodbad from the start');
});

test('several modules are one round, in which each overrides what they inherit', async () => {
  const { cwd, client, installed } = await netkiteScene({
    ...offer('motd', 'name = /motd'),
    'root/base.rule': 'name = /base\ntree = yes\nrun = echo once',
    'root/base/stays': '',
    'root/base/goes': '',
    ...offer('web/x', 'name = /web'),
    ...offer('db/x', 'name = /db'),
    ...offer('db/motd', 'name = /motd'),
    conf: 'module = web\nmodule = db\nallow_run = yes',
  });
  expect((await client('-m web -m typo')).code).toBe(3);
  expect(installed()).toEqual({});
  expect((await client('-m web -m db --allow-run')).stdout.match(/^once/gm)).toHaveLength(1);
  expect(['motd', 'web', 'db'].map((name) => read(cwd, `host/${name}`))).toEqual(['db/motd', 'web/x', 'db/x']);
  expect((await client('-f conf')).stdout).toBe('');
  expect(await statusAfter(cwd, 6)).toEqual(expect.arrayContaining(['db current', 'web current']));
  expect((await client('--rollback -m other')).stderr).toContain('the last round was of /web and /db');
  await client('--rollback --allow-run');
  expect(installed()).toEqual({});

  await client('-f conf');
  await sh('rm root/base/goes', cwd);
  expect((await client('-f conf -m db')).stdout).toBe('remove /base/goes\nrun echo once\nonce\n');
});

test("a tree leaves out a checkout's history, and when empty removes nothing unasked", async () => {
  const { cwd, client } = await netkiteScene({
    'root/m/etc.rule': 'name = /etc\ntree = yes',
    'root/m/etc/.git/config': '',
    'root/m/etc/.gitignore': '',
    'root/m/etc/part/.git': 'gitdir: ../.git',
    'root/m/etc/part/.hg/store': '',
    'root/m/etc/part/file': '',
  });
  await client('-m m');
  await sh('rm root/m/etc/.gitignore root/m/etc/part/file', cwd);
  expect(await client('-m m')).toMatchObject({ code: 3, stderr: expect.stringContaining('"act = remove"') });
  expect([names(cwd, 'host/etc'), names(cwd, 'host/etc/part')]).toEqual([['.gitignore', 'part'], ['file']]);
  await sh("printf '\\nact = remove' >>root/m/etc.rule", cwd);
  expect([(await client('-m m')).code, names(cwd, 'host')]).toEqual([0, ['var']]);
});

test('a capability or ACL is taken away even if its target has passed to another rule', async () => {
  const { cwd, client } = await netkiteScene({
    'root/a/tree.rule': 'name = /\ntree = yes',
    'root/a/tree/x': 'same',
    ...offer('b/x', 'name = /x', 'same'),
  });
  await sh('setfacl -m u:9:r root/a/tree/x', cwd);
  await client('-m a');
  expect((await client('-m b')).stdout).toBe('change /x\n');
  expect(await sh('getfacl --skip-base host/x', cwd)).toBe('');
});

const treeAt = (path) =>
  new ModuleTree(openDirectory(openStorage(), path, false), new Pace(new AbortController().signal));

test('a rule that installs less than it seems to is warned of', async () => {
  const cwd = build(sandbox(), {
    ...offer('m/site', 'name = /etc/conf.d/'),
    'root/m/folder.rule': 'name = /etc/folder/',
    'root/m/folder/file': '',
    'root/m/tree.rule': 'name = /tree\ntree = yes',
    'root/m/tree/': {},
    'root/none/': {},
  });
  const warningsOf = async (module) => (await treeAt(`${cwd}/root`).resolve(module)).manifest.warnings;
  expect(await warningsOf('m')).toEqual([
    expect.stringMatching(/^m\/folder is not installed.*"tree = yes"/),
    expect.stringMatching(/^m\/site is not installed.*"name = \/etc\/conf.d\/site"/),
    'the tree m/tree is empty',
  ]);
  expect(await warningsOf('none')).toEqual(['module /none has no rule, and inherits none']);
});

test('a look at one of many modules opens no other, and sees that it has gone', async () => {
  const cwd = build(sandbox(), Object.fromEntries(Array.from({ length: 200 }, (_, n) => [`hosts/${n}/`, {}])));
  const tree = treeAt(cwd);
  await tree.modules();
  const searches = vi.spyOn(tree, 'modules');
  for (let n = 0; n < 200; n++) await tree.resolve(`/hosts/${n}`);
  expect(searches).not.toHaveBeenCalled();
  await sh('mkdir moved; mv hosts/7 moved', cwd);
  expect((await tree.resolve('7')).manifest.module).toBe('moved/7');
});
