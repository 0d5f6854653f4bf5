// What an earlier release stored must still open. write-stores.sh made the archive, whose keys sign nothing else.
import { statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { openSqliteFile } from '../../src/engine/sys/sqlite.ts';
import { AS_OURSELVES, startDaemon, startServer } from '../support/daemons.js';
import { freePort, KITESYNC, program, run, SHELL, sandbox, sh, until } from '../support/run.js';
import { names, read } from '../support/tree.js';

const ARCHIVE = resolve('test/promises/stores-0.1.0.tar.gz');

/** The stores of one program, and a way to run it among them that expects success. */
async function unpack(name) {
  const cwd = sandbox();
  await sh(`tar -xzpf '${ARCHIVE}' --no-same-owner --strip-components=2 ./${name}`, cwd);
  const env = { PATH: `${dirname(SHELL)}:${process.env.PATH}`, HOME: cwd };
  async function succeed(args) {
    const { code, stdout, stderr } = await run(program(name), args.split(' '), { cwd, env });
    expect(code, `${args}: ${stdout}${stderr}`).toBe(0);
    return stdout;
  }
  return { cwd, succeed, text: (path) => read(cwd, path).trim() };
}

test("kitepup's host verifies, rolls back and upgrades, from a repository that goes on with its keys", async () => {
  const { cwd, succeed, text } = await unpack('kitepup');
  const gold = '--repo repo --keys keys';
  await succeed('verify --root host');
  await succeed('rollback hello --root host');
  expect(text('host/usr/bin/hello')).toBe('1.0.0');

  // By now its metadata has expired, as that of a repository which nobody has touched.
  await succeed(`refresh ${gold}`);
  await succeed('install hello --root second --from repo --trust first-root.json');
  expect([text('second/usr/bin/hi'), text('second/usr/lib/base')]).toEqual(['1.1.0', 'base']);

  writeFileSync(`${cwd}/tree/usr/bin/hello`, '2.0.0');
  await succeed(`publish tree ${gold} --name hello --version 2.0.0`);
  await succeed('update --root host');
  expect(['usr/bin/hello', 'etc/services'].map((path) => text(`host/${path}`))).toEqual(['2.0.0', 'ssh 22/tcp']);
  for (const log of ['--root host', '--repo repo']) expect(await succeed(`audit ${log}`)).toMatch(/1\.1\.0.*2\.0\.0/s);
});

test("netkite reads the release's manifest, rolls back its round, and completes one that was cut short", async () => {
  const { cwd, succeed, text } = await unpack('netkite');
  const daemon = await startDaemon(KITESYNC, `${AS_OURSELVES}[netkite-2]\npath = ${cwd}/served\nread only = no\n`);
  onTestFinished(daemon.stop);
  const round = (host) => succeed(`127.0.0.1 -p ${daemon.port} -g -m m --dest-root ${host}`);
  const installed = (host) => names(cwd, `${host}/etc`).map((name) => `${name} ${text(`${host}/etc/${name}`)}`);

  expect(await round('upgraded')).toBe('');
  await round('cut-short');
  expect(installed('cut-short')).toEqual(['file new', 'link new']);
  for (const host of ['upgraded', 'cut-short']) {
    await succeed(`-g --rollback --dest-root ${host}`);
    expect(installed(host)).toEqual(['file old', 'gone gone']);
  }
  await round('upgraded');
  expect(installed('upgraded')).toEqual(['file new', 'link new']);
});

test("netkite's server logs the release's report", async () => {
  const { cwd, text } = await unpack('netkite');
  const port = await freePort();
  const server = await startServer(program('netkite'), `-s 127.0.0.1 -p ${port} -r root -x log`.split(' '), port, {
    cwd,
  });
  onTestFinished(server.stop);
  writeFileSync(`${cwd}/hello`, JSON.stringify({ version: 1, name: 'a', insecure: false, dryRun: false }));
  const url = `rsync://127.0.0.1:${port}/netkite-2/m6d/`;
  const pushed = await run(KITESYNC, ['-z', '--early-input=hello', 'report', url], { cwd });
  expect(pushed).toMatchObject({ code: 0 });
  await until(() => text('log').includes('m/link'));
  expect(text('log')).toContain('0 remove 127.0.0.1 [m] m/gone');
});

test("a checksum database's sums are found and trusted", async () => {
  const { cwd, succeed } = await unpack('kitesyncdb');
  // Unpacking gave the file another inode and ctime, so its rows are pointed at those. Only a read would show the change.
  await sh('echo SUMMED >data/file; touch -d @1500000000 data/file', cwd);
  const { ino, ctimeNs } = statSync(`${cwd}/data/file`, { bigint: true });
  const database = await openSqliteFile(`${cwd}/sums.db`);
  database.run(`UPDATE inode_map SET ino = ${ino}, ctime = ${ctimeNs / 10n ** 9n}`, []);
  database.run(`UPDATE kitesync_sums SET ino = ${ino}, ctime = ${ctimeNs}`, []);
  database.close();
  await succeed('--db=db.conf --mounts');

  await sh('mkdir copy; echo summed >copy/file', cwd);
  const [sum] = (await sh('md5sum copy/file', cwd)).split(' ');
  expect(await succeed('--db=db.conf -ous data')).toBe(`${sum}  data/file\n`);
  const compared = await run(KITESYNC, ['-rci', '--db=db.conf', 'data/', 'copy'], { cwd });
  expect(compared).toEqual({ code: 0, stdout: '', stderr: '' });
});

test('a batch file replays, and a zip file is read and added to', async () => {
  const { cwd, succeed } = await unpack('kitesync');
  await succeed('-rltp --delete --read-batch=batch old/');
  await sh('diff -r --no-dereference new old; echo more >new/more', cwd);
  expect(await succeed('-rltpi --dest-fs=zip:tree.zip new/ /')).toMatch(/^(\.d.* \.\/\n)?>f\++ more\n$/);
  await succeed('-rltp --source-fs=zip:tree.zip / unzipped/');
  await sh('diff -r --no-dereference new unzipped', cwd);
});

test("kitedist's atomic releases roll back, and are followed by new ones", async () => {
  const { cwd, succeed, text } = await unpack('kitedist');
  await succeed('-P local-shell --rollback');
  expect([text('live/page'), text('live.previous/page')]).toEqual(['first', 'second']);
  writeFileSync(`${cwd}/site/page`, 'the third');
  await succeed('-P local-shell');
  expect([text('live/page'), text('live/same'), text('live.previous/page')]).toEqual(['the third', 'same', 'first']);
  expect(names(cwd).filter((name) => name.startsWith('live.release-'))).toHaveLength(2);
});
