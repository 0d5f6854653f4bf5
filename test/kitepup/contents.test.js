// What a package carries, and what it leaves of the host's own.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { decodeManifest } from '../../src/kitepup/formats/manifest.ts';
import { FROM, quickScene } from '../support/kitepup.js';
import { testUnless } from '../support/needs.js';
import { isRoot, sh } from '../support/run.js';
import { names, OLD, read, snapshot } from '../support/tree.js';

const MERGED = { 'host/bin': { link: 'usr/bin' }, 'host/lib64': { link: 'usr/lib64' }, 'host/usr/bin/': {} };
const testWithTools = testUnless(!existsSync('/usr/bin/setfacl') && 'needs setfacl');
const attributesIn = (directory) => sh('find . | sort | xargs getfattr -hd -m - -e hex', directory);
const filesIn = (root) =>
  Object.fromEntries(
    Object.entries(snapshot(root)).filter(([path, facts]) => !/^var/.test(path) && !/^40/.test(facts)),
  );

testWithTools(
  'attributes, links and times reach a merged /usr, and are verified, repaired and rolled back',
  async () => {
    const { cwd, pup, publish } = await quickScene({
      ...MERGED,
      'tree/.git/HEAD': '',
      'tree/bin/ping': { data: 'ping', mode: 0o755, time: OLD + 0.5 },
      'tree/bin/git': { link: '/usr/bin/git' },
      'tree/lib64/ld': '',
      'tree/usr/bin/git': 'git',
      'tree/usr/lib/core/git': { hardLink: 'tree/usr/bin/git' },
      'tree/usr/lib/core/sealed': '',
    });
    await sh(
      `${isRoot ? 'setcap cap_net_raw+ep' : 'setfattr -n user.cap -v 1'} bin/ping; cd usr/lib/core
    setfattr -n user.note -v 0x00ff sealed; chmod 444 sealed; setfacl -m u:daemon:r,g:4242:r sealed; setfacl -dm u:1:rx .`,
      `${cwd}/tree`,
    );
    await sh(
      'cp -a tree want; cd want; mv bin/ping usr/bin; mv lib64 usr; rm -r bin .git; cp -a ../host/{bin,lib64} .',
      cwd,
    );
    const expectEqual = async () => {
      expect(filesIn(`${cwd}/host`)).toEqual(filesIn(`${cwd}/want`));
      expect(await attributesIn(`${cwd}/host/usr`)).toBe(await attributesIn(`${cwd}/want/usr`));
      expect(snapshot(`${cwd}/host/usr/lib`)).toEqual(snapshot(`${cwd}/want/usr/lib`));
      expect(await pup('verify --root host')).toMatchObject({ drift: 0 });
    };
    expect((await publish('a@1.0.0')).text).toMatch(/not published: .*\.git/);
    await pup(`install a ${FROM} --root host`);
    await expectEqual();

    await sh(
      'setfattr -n user.extra -v 1 bin/ping; touch lib64/ld; cd usr/lib/core; cp -p git x; mv x git; setfacl -b sealed',
      `${cwd}/host`,
    );
    expect((await pup('verify --root host')).lines.toSorted()).toEqual([
      'drift attributes /bin/ping a',
      'drift attributes /usr/lib/core/sealed a',
      'drift link /usr/lib/core/git a',
      'drift time /lib64/ld a',
    ]);
    await pup('verify --repair --root host');
    await expectEqual();

    // The same bytes, with no attribute and with the link split.
    await sh('mv tree first; cp -r first tree; chmod 600 tree/usr/lib/core/git', cwd);
    await publish('a@2.0.0');
    await pup('update --root host');
    expect(await attributesIn(`${cwd}/host/usr`)).toBe('');
    expect(await sh('stat -c %h usr/bin/git; stat -c %a usr/lib/core/git', `${cwd}/host`)).toBe('1\n600\n');
    await sh('mv repo away', cwd);
    await pup('rollback a --root host');
    await expectEqual();
  },
);

test('what a package found or displaced is back after its removal, even through an upgrade', async () => {
  const { cwd, pup, publish } = await quickScene({
    'host/etc/same': 'same',
    'host/etc/other': 'mine',
    'host/etc/repaired': 'mine',
    'host/bin/tool': { data: 'distro', mode: 0o4755 },
    'host/bin/equal': { data: '1', mode: 0o700, time: OLD - 5 },
    'host/bin/link': { link: 'tool' },
    'host/was-file': 'mine',
    'host/was-directory/': { mode: 0o710 },
  });
  const before = filesIn(`${cwd}/host`);
  const version = (text) => ({
    ...Object.fromEntries(
      ['etc/other', 'bin/tool', 'bin/equal', 'bin/link', 'was-directory'].map((path) => [path, text]),
    ),
    'etc/same': text === '1' ? 'same' : text,
    'was-file/inner': text,
  });
  await publish('a@1.0.0', version('1'));
  await publish('b@1.0.0', { 'etc/repaired': 'b' });
  await pup(`install a b ${FROM} --root host`);
  await pup('verify b --repair --root host');
  await publish('a@2.0.0', version('2'));
  await pup('update --root host');
  expect(['etc/same', 'etc/other', 'etc/repaired'].map((path) => read(cwd, `host/${path}`))).toEqual([
    '2',
    'mine',
    'b',
  ]);
  await sh('mv repo away', cwd);
  await pup('remove a b --root host');
  expect(filesIn(`${cwd}/host`)).toEqual(before);
  expect(snapshot(`${cwd}/host`)['was-directory']).toMatch(/^40710/);
  expect(names(cwd, 'host/var/lib/kitepup/kept')).toEqual([]);
});

test('no edit is overwritten without a copy, and none keeps a rollback from working offline', async () => {
  const { cwd, pup, publish } = await quickScene({ snippet: 'line', 'host/etc/found': '1' });
  const files = (text) => ({
    'opt/f': text,
    'opt/lost': `${text}l`,
    'opt/same': 's',
    'etc/c': `${text}c`,
    'etc/found': text,
  });
  const edit = (path, text) => writeFileSync(`${cwd}/host/${path}`, text);
  await publish('a@1.0.0', { ...files('1'), 'opt/dropped': 'd' }, '--snippet /shared=snippet');
  await pup(`install a ${FROM} --root host`);
  for (const path of ['opt/f', 'opt/dropped', 'etc/c']) edit(path, `edit of ${path}`);
  await sh('rm opt/lost; sed -i s/line/edited/ shared', `${cwd}/host`);
  await publish('a@2.0.0', files('2'), '--snippet /shared=snippet');
  await pup('update --root host');
  edit('etc/c.kitepup-new', 'half merged');
  edit('opt/same', 'hotfix');
  await sh('mv repo away', cwd);
  await pup('rollback a --root host');
  const contents = (...paths) => paths.map((path) => read(cwd, `host/${path}`));
  expect(contents('opt/f', 'opt/lost', 'opt/dropped', 'opt/same', 'etc/c.kitepup-new')).toEqual([
    '1',
    '1l',
    'd',
    'hotfix',
    '1c',
  ]);
  expect(
    contents(...['opt/f', 'opt/dropped', 'etc/c.kitepup-new', 'shared'].map((path) => `${path}.kitepup-old`)),
  ).toEqual(['edit of opt/f', 'edit of opt/dropped', 'half merged', expect.stringContaining('edited')]);
  await sh('mv away repo', cwd);
  await pup('install a --root host');
  edit('etc/found', 'edit of 2');
  await pup('remove a --root host');
  expect(contents('opt/same.kitepup-old', 'etc/found', 'etc/found.kitepup-old')).toEqual(['hotfix', 'edit of 2', '1']);
});

test('a record that is too new changes nothing', async () => {
  const { cwd, pup, publish } = await quickScene();
  await publish('plain@1.0.0', { a: '' });
  await publish('linked@1.0.0', { b: '', c: { hardLink: 'b' } });
  await pup(`install plain ${FROM} --root host`);
  const path = `${cwd}/host/var/lib/kitepup/installed.json`;
  writeFileSync(path, readFileSync(path, 'latin1').replace('"format":2', '"format":3'));
  await expect(pup('install linked --root host')).rejects.toThrow(/has format 3.*needs a newer kitepup/);
  expect(names(cwd, 'host')).toEqual(['a', 'var']);
});

const file = { mode: 0o100644, size: 0, sha256: '0'.repeat(64) };
test.each([
  [{ mtime: [1, 1e9] }, 'has a time'],
  [{ mtime: 'now' }, 'has a time'],
  [{ xattrs: { 'security.selinux': 'x' } }, 'cannot be installed'],
  [{ xattrs: { 'user.a': 1 } }, 'cannot be read'],
  [{ link: '../outside' }, 'is not a hard link'],
  [{ link: 'b' }, 'is not a hard link'],
  [{ link: 'a', mode: 0o104755 }, 'is not a hard link'],
])('a manifest with %j is refused', (fields, message) => {
  const release = { name: 'a', version: '1.0.0' };
  const items = [
    { path: 'a', ...file },
    { path: 'b', ...file, ...fields },
  ];
  const bytes = Buffer.from(JSON.stringify({ format: 2, ...release, items, snippets: [], scripts: [] }));
  expect(() => decodeManifest(bytes, release)).toThrow(message);
});

testWithTools('what a version takes away goes, though times are fixed and the host has edited the file', async () => {
  const { cwd, pup, publish } = await quickScene({ 'tree/etc/edited': '1', 'tree/opt/same': '1', 'tree/opt/new': '1' });
  const fixTimes = 'find tree -exec touch -d @499162500 {} +';
  const capability = isRoot ? 'setcap cap_net_raw+ep tree/opt/same' : ':';
  await sh(`setfacl -Rm u:12345:rw,d:u:12345:r tree/*; ${capability}; ${fixTimes}`, cwd);
  await publish('a@1.0.0');
  await pup(`install a ${FROM} --root host`);
  await sh('echo mine > host/etc/edited; setfattr -n user.mine -v 1 host/etc/edited', cwd);
  await sh(
    `setfacl -Rb tree; printf 1 > tree/opt/same; printf 2 > tree/opt/new; chmod 604 tree/etc/edited; ${fixTimes}`,
    cwd,
  );
  await publish('a@2.0.0');
  await pup('update --root host');
  expect(
    (await sh('getfattr -Rd -m - etc opt; stat -c %a etc/edited; cat etc/edited opt/new', `${cwd}/host`)).trim(),
  ).toBe('# file: etc/edited\nuser.mine="1"\n\n604\nmine\n2');
});

test("a package's files are listed, from a host or a repository", async () => {
  const { pup, publish } = await quickScene({ snippet: 'line' });
  const files = { 'etc/a': 'one', 'etc/.git/config': 'token', b: { link: 'etc/a' } };
  expect((await publish('a@1.0.0', files, '--snippet /etc/shared=snippet')).text).toMatch(/not published: .*etc.\.git/);
  await pup(`install a ${FROM} --root host`);
  await publish('a@2.0.0', { c: '' });
  const { lines } = await pup('files a --root host');
  expect(lines).toEqual([
    'file /b symlink a 1.0.0 false 511 etc/a',
    'file /etc directory a 1.0.0 false 493',
    expect.stringMatching(/^file .etc.a file a 1.0.0 true 420 3 7692c3ad\w{56}$/),
    'file /etc/shared snippet a 1.0.0 false',
  ]);
  expect((await pup('files a@1 --repo repo')).lines).toEqual(lines);
  expect((await pup('files a --repo repo')).text).toMatch(/^file .c file a 2.0.0 [^\n]*$/);
});
