// A job needs no permission, and no more descriptors, than it has a use for.
import { chmodSync, existsSync, mkdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { KITESYNCDB } from '../../support/databases.js';
import { KITEDIST } from '../../support/kitedist.js';
import { KITEPUP } from '../../support/kitepup.js';
import { NETKITE, netkiteScene, offer } from '../../support/netkite.js';
import { KITESYNC, kitesync, NOBODY, run, SHELL, sandbox, sh, unprivileged } from '../../support/run.js';
import { build, read, snapshot } from '../../support/tree.js';

const FINE = { code: 0, stderr: '' };
const owner = [NOBODY, NOBODY];

function openScene(tree) {
  const root = build(sandbox(), tree);
  chmodSync(root, 0o777);
  return root;
}

describe.each([
  ['may not be entered', 'chmod 0 .', 'Permission denied'],
  ['was deleted', 'rmdir "$PWD"', 'getcwd(): No such file or directory'],
])('a working directory that %s', (_, spoil, complaint) => {
  const runIn = (root, command, env) =>
    run('bash', ['--norc', '-ec', `cd "$(mktemp -dp ${root})"; ${spoil}; exec ${command}`], {
      cwd: root,
      env,
      ...unprivileged,
    });

  test.each([
    ['many jobs', { KITESYNC_THREADS: 'always' }],
    ['no FFI', { KITESYNC_NO_FFI: '1' }],
  ])('is nothing to a copy by absolute paths, with %s', async (_, env) => {
    const root = openScene({ 'src/f': 'f', 'src/g': 'g', rules: 'g\n' });
    const options = `-rt --exclude-from=${root}/rules --log-file=${root}/log`;
    expect(await runIn(root, `${KITESYNC} ${options} ${root}/src/ ${root}/dst`, env)).toMatchObject(FINE);
    expect([read(root, 'dst/f'), existsSync(`${root}/dst/g`)]).toEqual(['f', false]);
  });

  test('fails a relative path, and never passes for a missing source', async () => {
    const root = openScene({ f: 'f', 'dst/': { owner }, 'dst/f': 'f' });
    const { code, stderr } = await runIn(root, `${KITESYNC} -r --delete-missing-args ../f ${root}/dst/`);
    expect([code > 0, stderr, read(root, 'dst/f')]).toEqual([true, expect.stringContaining(complaint), 'f']);
  });

  test('is nothing to the other programs', async () => {
    const { cwd: root, port } = await netkiteScene(offer('m/n', 'name = /n'));
    await sh(`chmod 777 . host; printf 'dbtype: SQLite\\ndbname: ${root}/sums.db\\n' > db.conf`, root);
    build(root, {
      'tree/f': 'f',
      shell: { data: `#!/bin/sh\ncd /; exec ${SHELL} "$@"\n`, mode: 0o755 },
      Distfile: `${root}/tree -> host\n  install -onochkowner,nochkgroup ${root}/copy;\n`,
    });
    const gold = `--repo ${root}/repo --keys ${root}/keys`;
    for (const command of [
      `${KITESYNCDB} --db=${root}/db.conf --init --mounts`,
      `${KITESYNCDB} --db=${root}/db.conf ${root}/tree`,
      `${KITEDIST} -P ${root}/shell -f ${root}/Distfile`,
      `${KITEPUP} init ${root}/repo --keys ${root}/keys`,
      `${KITEPUP} publish ${root}/tree ${gold} --name p --version 1.0.0`,
      `${KITEPUP} install p --from ${root}/repo --trust ${root}/keys/root.json --root ${root}/pup`,
      `${NETKITE} 127.0.0.1 -p ${port} --dest-root=${root}/host -x ${root}/client.log -X ${root}/tmp --insecure -m m`,
    ])
      expect(await runIn(root, command), command).toMatchObject({ code: 0 });
    expect(['copy/f', 'pup/f', 'host/n'].map((path) => read(root, path))).toEqual(['f', 'f', 'm/n']);
  });
});

test.each(['', '1'])(
  'search-only parents, a drop directory and a write-only file will do (no FFI: "%s")',
  async (KITESYNC_NO_FFI) => {
    const cwd = build(sandbox(), {
      'a/': { mode: 0o111 },
      'a/src/f': 'fresh',
      'a/src/d/g': 'g',
      'a/drop/': { mode: 0o333 },
      'a/drop/f': { data: 'old', mode: 0o222 },
    });
    const options = { cwd, env: { KITESYNC_NO_FFI }, ...unprivileged };
    expect(await kitesync(['-r', '--inplace', '--fsync', 'a/src/', 'a/drop/'], options)).toMatchObject(FINE);
    chmodSync(`${cwd}/a/drop/f`, 0o644);
    expect([read(cwd, 'a/drop/f'), read(cwd, 'a/drop/d/g')]).toEqual(['fresh', 'g']);
  },
);

describe('with 48 descriptors', () => {
  const copy = (cwd, words) => run('bash', ['--norc', '-c', `ulimit -n 48; exec ${KITESYNC} ${words}`], { cwd });
  const deep = 'd/'.repeat(70);
  const tree = (top, data) => ({
    ...Object.fromEntries(Array.from({ length: 40 }, (_, index) => [`${top}/${index}/x/f`, data])),
    [`${top}/${deep}f`]: data,
    [`${top}/${deep}g`]: { hardLink: `${top}/0/x/f` },
  });

  test.each([
    ['a local copy', 'src/ dst'],
    ['a push', `-e ${SHELL} --rsync-path=${KITESYNC} src/ host:dst`],
  ])('%s of a wide and deep tree links, backs up and deletes', async (_, operands) => {
    const cwd = build(sandbox(), { ...tree('src', 'newer'), ...tree('dst', 'old'), [`dst/extra/${deep}f`]: 'extra' });
    const alternates = ['a', 'b', 'c', 'e', 'f', 'g'].map((name) => {
      build(cwd, tree(name, 'some other'));
      return `--link-dest=../${name}`;
    });
    mkdirSync(`${cwd}/new`);
    expect(await copy(cwd, `-aH --delete --backup-dir=../kept ${operands}`)).toMatchObject(FINE);
    expect(await copy(cwd, `-aH ${alternates.join(' ')} ${operands.replace(/dst$/, 'new')}`)).toMatchObject(FINE);
    for (const name of ['dst', 'new']) expect(snapshot(`${cwd}/${name}`)).toEqual(snapshot(`${cwd}/src`));
    expect([read(cwd, `kept/${deep}f`), read(cwd, `kept/extra/${deep}f`)]).toEqual(['old', 'extra']);
  });
});
