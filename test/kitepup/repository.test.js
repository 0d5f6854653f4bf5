// The gold server and mirrors: growth, slips, private files, kills, and runs that overlap.
import { hash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { FROM, GOLD, KITEPUP, quickScene } from '../support/kitepup.js';
import { run, SHELL, sh } from '../support/run.js';
import { build, names, read } from '../support/tree.js';

/** Runs kitepup until its `count`th rename, and says whether that came. */
async function isKilledAt(count, args, cwd) {
  const tracing = ['-o', 'trace', '-e', 'trace=renameat', '-e', `inject=renameat:signal=KILL:when=${count}`];
  return (await run('strace', [...tracing, 'node', KITEPUP, ...args.split(' ')], { cwd })).code !== 0;
}

test('a repository keeps two catalogs, and any older one that a package holds', async () => {
  const { cwd, pup, publish } = await quickScene();
  await publish('app@1.0.0', { app: '' });
  await pup(`install app ${FROM} --root host`);
  const catalog = readFileSync(`${cwd}/host/var/lib/kitepup/catalog.json`);
  await publish('backup@1.0.0', { catalog });
  for (const minor of [1, 2, 3, 4]) await publish(`app@1.${minor}.0`);
  expect(await sh(`grep -rl '"head"' repo/objects | wc -l`, cwd)).toBe('3\n');
  expect(names(cwd, 'repo/metadata')).toHaveLength(6);
  await pup('install backup --root host');
  expect(readFileSync(`${cwd}/host/catalog`)).toEqual(catalog);
});

test('an empty tree or profile replaces a full one only if that is asked for', async () => {
  const { pup, publish } = await quickScene();
  await publish('app@1.0.0', { 'opt/app': '1' });
  await pup(`profile web app ${GOLD}`);
  await expect(publish('app@2.0.0', { 'opt/': {} })).rejects.toThrow('has no files');
  await expect(pup(`profile web ${GOLD}`)).rejects.toThrow('would lose every package');
  await publish('app@2.0.0', undefined, '--allow-empty');
  await pup(`profile web --allow-empty ${GOLD}`);
  const { text } = await publish('app@3.0.0', undefined, '--requires lbi --conflicts odl');
  expect(text).toMatch(/no host can take this version until there is a lbi.*\n.*--conflicts odl/);
});

test('prune keeps the version that hosts are given, however many pre-releases follow it', async () => {
  const { pup, publish } = await quickScene();
  for (const version of ['1.0.0', '1.1.0', '2.0.0-rc.1']) await publish(`app@${version}`, { app: version });
  await pup(`prune --keep 1 ${GOLD}`);
  expect((await pup('list --repo repo')).lines).toEqual(['listed app 1.1.0', 'listed app 2.0.0-rc.1']);
});

test('what other users may not read stays so in a repository and its mirror, unless it is made public', async () => {
  const { cwd, pup, publish } = await quickScene();
  const modes = async () => {
    await pup(`mirror copy ${FROM}`);
    return sh('grep -rl ^secret repo/objects copy/objects | xargs stat -c %a | sort | xargs', cwd);
  };
  const files = { key: { data: 'secret 1', mode: 0o640 }, 'closed/': { mode: 0o700 }, 'closed/in': 'secret 2' };
  expect((await publish('a@1.0.0', files)).text).toMatch(/other users may not read .* and 1 more/);
  expect(await modes()).toBe('600 600 600 600\n');
  await pup('install a --from copy --trust keys/root.json --root host');
  await publish('a@2.0.0', undefined, '--public');
  await pup(`prune a@1.0.0 ${GOLD}`);
  expect([read(cwd, 'host/key'), await modes()]).toEqual(['secret 1', '644 644 644 644\n']);
});

const secret = (data) => ({ data, mode: 0o600 });

test("a private file's sum is in no name, content or output that another user can read", async () => {
  const { cwd, pup, publish } = await quickScene({ 'reports/': {} });
  const pins = ['1234', '5678'];
  const outputs = [];
  for (const [index, pin] of pins.entries()) {
    outputs.push(await publish(`a@${index + 1}.0.0`, { 'etc/pin': secret(pin), 'etc/same': { hardLink: 'etc/pin' } }));
    outputs.push(await pup(`mirror copy ${FROM}`));
    outputs.push(await pup('install a --from copy --trust keys/root.json --root host --report reports'));
  }
  for (const query of ['files a', 'audit'])
    outputs.push(await pup(`${query} --root host`), await pup(`${query} --repo copy`));
  outputs.push(await pup('verify --root host'));
  const find = 'find repo copy host reports -type d ! -perm -o+x -prune -o -print -type f -perm -o+r -exec cat {} +';
  const visible = (await sh(find, cwd)) + outputs.map(({ text }) => text).join();
  expect(visible).toContain('"path":"etc/pin"');
  for (const pin of pins) expect(visible).not.toContain(hash('sha256', pin));
  const salt = readFileSync(`${cwd}/repo/salt`).toString('hex');
  expect([visible.includes(salt), await sh('stat -c %a repo/salt', cwd)]).toEqual([false, '600\n']);
  expect([read(cwd, 'host/etc/same'), outputs.at(-1).drift]).toEqual(['5678', 0]);
});

test('a private file is stored and fetched once, and is repaired and rolled back', async () => {
  const { cwd, pup, publish } = await quickScene();
  const objectsWith = (text) => sh(`grep -rl '${text}' repo/objects | wc -l`, cwd);
  await publish('a@1.0.0', { same: secret('stays'), key: secret('first') });
  await publish('a@1.1.0');
  expect([await objectsWith('^stays'), await objectsWith('"salt"')]).toEqual(['1\n', '1\n']);
  await pup(`install a ${FROM} --root host`);
  await publish('a@2.0.0', { same: secret('stays'), key: secret('other') });
  // The way back to the file that has gone must come from the repository.
  await sh('rm host/key $(grep -rl ^stays repo/objects)', cwd);
  await pup('update --root host');
  await pup(`prune --keep 1 ${GOLD}`);
  writeFileSync(`${cwd}/host/key`, 'drift');
  expect((await pup('verify --root host')).lines).toEqual(['drift changed /key a']);
  await pup('verify --repair --root host');
  expect(read(cwd, 'host/key')).toBe('other');
  await sh('rm -r repo', cwd);
  await pup('rollback a --root host');
  expect([read(cwd, 'host/key'), (await pup('verify --root host')).drift]).toEqual(['first', 0]);
});

test.each(['^secret', '"salt"'])('hosts and mirrors refuse a changed private object: %s', async (text) => {
  const { cwd, pup, publish } = await quickScene();
  await publish('plain@1.0.0', { plain: 'public' });
  await publish('a@1.0.0', { key: secret('secret') });
  expect(await sh(`grep -rh '"items"' repo/objects | cut -c-11 | sort`, cwd)).toBe('{"format":2\n{"format":3\n');
  await sh(`sed -i s/s/S/ $(grep -rl '${text}' repo/objects)`, cwd);
  await expect(pup(`mirror copy ${FROM}`)).rejects.toThrow('does not have the SHA-256');
  await expect(pup(`install a ${FROM} --root host`)).rejects.toThrow('does not have the SHA-256');
  await sh('find repo -type f -perm 600 -delete', cwd);
  await pup(`install plain ${FROM} --root host`);
  expect(names(cwd, 'host')).toEqual(['plain', 'var']);
});

test.each([
  ['installs', { key: { data: '1234', mode: 0o600 } }, {}],
  ['replaces', { key: 'public' }, { 'host/key': { data: '1234', mode: 0o600 } }],
])('a host that %s a private file shows its sum to no other user', async (_, files, before) => {
  const { cwd, pup, publish } = await quickScene(before);
  await publish('plain@1.0.0', { plain: 'public' });
  await pup(`install plain ${FROM} --root host`);
  expect(await sh('stat -c %a host/var/lib/kitepup', cwd)).toBe('755\n');
  await publish('a@1.0.0', files);
  await pup('install a --root host');
  expect(await sh('cd host/var/lib/kitepup; stat -c %a . kept', cwd)).toBe('700\n700\n');
});

test('what a refused or killed publish has stored is cleared', async () => {
  const { cwd, pup, publish } = await quickScene();
  const stored = () => sh('grep -rl unpublished repo | wc -l', cwd);
  await expect(publish('a@1.0.0', { a: 'unpublished' }, '--config /typo')).rejects.toThrow('no such path');
  expect(await stored()).toBe('0\n');
  await isKilledAt(2, `publish tree ${GOLD} --name a --version 1.0.0`, cwd);
  expect(await stored()).toBe('1\n');
  await pup(`refresh ${GOLD}`);
  expect([await stored(), names(cwd, 'repo')]).toEqual(['0\n', ['lock', 'metadata', 'objects']]);
});

test('the next run finishes an init or a rotation that was killed', async () => {
  const { cwd, pup } = await quickScene();
  await sh('rm -r repo keys', cwd);
  expect(await isKilledAt(8, 'init repo --keys keys', cwd)).toBe(true);
  await pup('init repo --keys keys');
  expect(await isKilledAt(4, `rotate targets ${GOLD}`, cwd)).toBe(true);
  expect((await pup(`refresh ${GOLD}`)).text).toContain('has been completed');
  expect(JSON.parse(read(cwd, 'keys/root.json')).signed.roles.targets.keyids).toHaveLength(1);
  await sh('rm repo/metadata/timestamp.json', cwd);
  await expect(pup('init repo --keys keys')).rejects.toThrow('is a repository already');
});

test('a mirror serves hosts wherever it is killed in a change of keys, and the next run clears up', async () => {
  const { cwd, pup, publish } = await quickScene();
  await publish('app@1.0.0', { app: '1' });
  await pup(`mirror copy ${FROM}`);
  await sh('cp keys/root.json keys/first.json; cp -a copy before', cwd);
  await pup(`rotate ${GOLD}`);
  await publish('app@2.0.0', { app: '2' });
  const served = [];
  for (let isKilled = true; isKilled; ) {
    await sh('rm -rf copy host; cp -a before copy', cwd);
    // The renames before these only store what it has accepted.
    isKilled = await isKilledAt(served.length + 10, 'mirror copy --from repo', cwd);
    await pup('install app --from copy --trust keys/first.json --root host');
    served.push(read(cwd, 'host/app'));
    await pup('mirror copy --from repo');
    expect(names(cwd, 'copy')).toEqual(['lock', 'metadata', 'objects']);
  }
  expect(served.join('')).toMatch(/^1{4,}2{2,}$/);
}, 300_000);

test('a host that publishes overtake starts again', async () => {
  const { cwd, pup, publish } = await quickScene();
  await publish('app@1.0.0', { app: '1' });
  const release = `${KITEPUP} publish tree ${GOLD} --name app --version $v.0.0 >&2`;
  const script = `#!/bin/sh\ncd ${cwd}; echo >> logins\n[ $(wc -l < logins) != 3 ] || for v in 2 3; do ${release}; done\nexec ${SHELL} "$@"`;
  build(cwd, { script: { data: script, mode: 0o755 } });
  const { lines } = await pup(`install app --from far:${cwd}/repo -e script --trust keys/root.json --root host`);
  expect(lines.at(-1)).toBe('package install app 3.0.0');
});

test('of runs at once, each succeeds whole or is turned away', async () => {
  const { cwd, pup, publish } = await quickScene();
  await publish('app@1.0.0', { app: '1' });
  async function together(commands) {
    const results = await Promise.all(commands.map((args) => run(KITEPUP, args.split(' '), { cwd })));
    for (const { code, stderr } of results) expect(stderr).toMatch(code === 0 ? /^$/ : 'another run is working');
    return results.filter(({ code }) => code === 0).length;
  }
  const published = await together([2, 3, 4].map((major) => `publish tree ${GOLD} --name app --version ${major}.0.0`));
  await together(Array(2).fill(`mirror copy ${FROM}`));
  await together(Array(2).fill('install app --from copy --trust keys/root.json --root host'));
  expect((await pup('list --repo copy')).lines).toHaveLength(1 + published);
  expect(await pup('verify --root host')).toMatchObject({ drift: 0 });
});
