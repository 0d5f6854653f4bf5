import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { openStorage } from '../../src/engine/storage/open.ts';
import { openDirectory } from '../../src/installer/state.ts';
import { Keyring } from '../../src/kitepup/repository/keys.ts';
import { MetadataSigner } from '../../src/kitepup/repository/signer.ts';
import { RepositoryStore } from '../../src/kitepup/repository/store.ts';
import { FROM, GOLD, pupScene } from '../support/kitepup.js';
import { sh } from '../support/run.js';
import { names } from '../support/tree.js';

const sum = createHash('sha256').update('second').digest('hex');
const OBJECT = `repo/objects/${sum.slice(0, 2)}/${sum}`;
let scene;

// The host has version 1, `old` is the repository as it was before that, and `repo` offers version 2.
beforeAll(async () => {
  scene = await pupScene();
  await sh('cp -a repo old', scene.cwd);
  await scene.publish('app@1.0.0', { app: 'first', other: '1' });
  await scene.pup(`install app ${FROM} --root host`);
  await scene.publish('app@2.0.0', { app: 'second', other: '2' });
  await scene.pup('init foreign --keys foreign-keys');
  await sh('mkdir pristine; cp -a repo keys host pristine', scene.cwd);
});

beforeEach(() => sh('rm -rf repo keys host; cp -a pristine/* .', scene.cwd));

const MANIFEST = `$(grep -rl '"version":"2.0.0","items"' repo/objects)`;

test.each([
  ['a changed file', `printf SECOND > ${OBJECT}`, '/app: what arrived does not have the SHA-256'],
  ['a changed manifest', `sed -i s/33188/35309/ ${MANIFEST}`, 'the manifest of app@2.0.0 has been changed'],
  ['a changed catalog', `sed -i s/2.0.0/3.0.0/ $(grep -rl '"head"' repo/objects)`, 'the catalog has been changed'],
  ['changed metadata', 'sed -i s/1.0.31/1.0.32/ repo/metadata/3.targets.json', '3.targets.json is refused'],
  [
    'a wrong key',
    'rm -r repo; cp -a foreign repo',
    'timestamp.json is refused: timestamp was not signed by a trusted key',
  ],
  ['older metadata', 'rm -r repo; cp -a old repo', 'timestamp version 1 is older than the accepted'],
  ['a mirror without an object', `rm ${OBJECT}`, new RegExp(`${sum}.*No such file`)],
  ['a mirror without its snapshot', 'rm repo/metadata/3.snapshot.json', 'lacks metadata/3.snapshot.json'],
  ['an oversized object', `truncate -s 5G ${OBJECT}`, `${sum} is oversized`],
  ['oversized metadata', 'truncate -s 5G repo/metadata/timestamp.json', 'timestamp.json is oversized'],
])('%s is refused', async (_, damage, message) => {
  await sh(damage, scene.cwd);
  await scene.refused('update', message);
});

test('expired metadata is refused until it is refreshed', async () => {
  await scene.pup(`refresh --expires 0 ${GOLD}`);
  await scene.refused('update', 'timestamp.json is expired');
  await scene.pup(`refresh ${GOLD}`);
  expect((await scene.pup('update --root host')).stdout).toBe('upgrade app 2.0.0\n');
});

test('a key that has been replaced signs nothing more', async () => {
  await scene.pup(`rotate ${GOLD}`);
  await scene.pup('update --root host');
  await sh('rm -r repo keys; cp -a pristine/repo pristine/keys .', scene.cwd);
  await scene.publish('app@3.0.0', { app: 'forged' });
  await scene.refused('update', 'not signed by a trusted key');
  await scene.refused(`update ${FROM}`, 'not signed by a trusted key');
});

/** Has the gold server's own keys sign what its commands never would. */
function signAnyway(change) {
  const host = { storage: openStorage(), signal: new AbortController().signal, umask: 0o022 };
  return RepositoryStore.use(`${scene.cwd}/repo`, host, {}, async (store) => {
    const signer = new MetadataSigner(store, new Keyring(openDirectory(host.storage, `${scene.cwd}/keys`, false)), 1);
    await signer.load();
    change(signer, store);
    signer.commit();
  });
}

const directory = (path) => ({ path, mode: 0o40755 });
test.each([
  [[directory('../escape')], '"../escape" leaves the root'],
  [[directory('/tmp/escape')], 'leaves the root'],
  [[{ path: 'out', mode: 0o120777, target: '..' }, directory('out/escape')], 'is not in a directory of the package'],
  [['var', 'var/lib', 'var/lib/kitepup', 'var/lib/kitepup/x'].map(directory), "among kitepup's own records"],
])('a signed manifest with the paths %j is refused', async (items, message) => {
  const release = { name: 'app', version: '3.0.0' };
  const bytes = Buffer.from(JSON.stringify({ format: 1, ...release, items, snippets: [], scripts: [] }));
  await signAnyway((signer, store) =>
    signer.record({ action: 'publish', ...release, manifest: store.addBytes(bytes), requires: [], conflicts: [] }),
  );
  await scene.refused('update', message);
  expect(scene.has('escape')).toBe(false);
});

test('a publish log that is broken or rewritten is refused', async () => {
  await signAnyway(({ catalog }) => Object.assign(catalog.log[0], { at: 'earlier' }));
  await scene.refused('update', 'the publish log has been altered');
  await sh('rm -r repo; cp -a pristine/repo .', scene.cwd);
  await signAnyway((signer) => signer.refresh());
  await signAnyway(({ catalog }) => catalog.log.splice(0));
  await scene.refused('update', 'has been rewritten');
});

test('an install log that has been altered is noticed', async () => {
  const path = `${scene.cwd}/host/var/lib/kitepup/installed.json`;
  writeFileSync(path, readFileSync(path, 'latin1').replace('"action":"install"', '"action":"repair"'));
  expect(await scene.attempt('audit --root host')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('breaks at entry 1'),
  });
});

test('a host goes without signatures only if told to, and sums still apply', async () => {
  mkdirSync(`${scene.cwd}/open`);
  expect((await scene.attempt('install app --from repo --root open')).stderr).toContain('--no-signatures');
  await sh(`printf SECOND > ${OBJECT}`, scene.cwd);
  expect((await scene.attempt('install app --from repo --no-signatures --root open')).stderr).toContain('SHA-256');
  expect(names(scene.cwd, 'open')).toEqual([]);
  await scene.pup('install app@1 --from repo --no-signatures --root open');
  expect((await scene.pup('audit /app --root open')).stdout).toContain('signatures were not checked');
});

test.each([
  [`publish tree ${GOLD} --name app --version 2.0.0`, 'a version never changes'],
  [`publish . ${GOLD} --name app --version 4.0.0`, 'must not be published'],
  ['publish tree --repo repo --keys foreign-keys --name app --version 4.0.0', "not this repository's keys"],
  ['init new --keys new/keys', 'outside the repository'],
  ['mirror tree --from repo --no-signatures', 'is not empty'],
  [
    'update -e false --from https://mirror.invalid/pup',
    'does not speak https. Serve the directory with an rsync daemon',
  ],
  ['update -e false --report sftp://mirror.invalid/reports', 'does not speak sftp'],
  [`profile p app --without ap ${GOLD}`, 'inherits no such package'],
  [`profile p app@1 app@2 ${GOLD}`, 'given twice'],
  [`prune app --keep 1 ${GOLD}`, '--keep cannot be used'],
  [`publish tree ${GOLD} --name app --version 4.0.0 --comment ;`, 'needs --snippet'],
  ['audit /app --repo repo', 'is for a host'],
  ['files app@2 --root host', 'this host has app@1.0.0'],
  ['files ap --repo repo', 'there is no ap@*'],
  ['uninstall app', 'did you mean remove'],
  ['init new', 'needs --keys: the directory of'],
  ['list --repo new', 'kitepup init makes a repository'],
  ['install app --root new', 'a first install makes it, with --from'],
  ['install app --root host --from tree', '--from must name the directory that kitepup init'],
  ['install app --root host --trust keys', '--trust takes the root.json'],
  ['install ap --root host', '"kitepup list --repo DIR" shows what is published'],
  ['instal app', 'did you mean install'],
  ['list --repair', 'not an option of list'],
])('%s is refused', async (args, message) => {
  expect(await scene.attempt(args)).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
});
