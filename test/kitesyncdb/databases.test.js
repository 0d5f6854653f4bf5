import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { appendFileSync, existsSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { md4 } from 'hash-wasm';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { openMysql } from '../../src/engine/checksum-db/drivers.ts';
import { serving } from '../support/daemons.js';
import { databaseScene, databases, KITESYNCDB } from '../support/databases.js';
import { testAsRoot } from '../support/needs.js';
import { startRelay } from '../support/relay.js';
import { KITESYNC, kitesync, RSYNC, run, SHELL, sh, start, unprivileged, until, via } from '../support/run.js';
import { build, noise, OLD, read } from '../support/tree.js';

const KINDS = databases();
const TWINS = { 'src/a': 'aaaa', 'src/big': noise(600_000), 'dst/a': 'aaaa', 'dst/big': noise(600_000) };
/** The same size and mtime, and so a change that only the ctime shows. */
const rewrite = (root, name, data) => build(root, { [name]: { data, time: OLD } });

describe.each(Object.entries(KINDS))('%s', (name, kind) => {
  async function ready(tree) {
    const scene = databaseScene(kind, tree);
    expect(await scene.db('--init --mounts')).toMatchObject({ code: 0, stderr: '' });
    return scene;
  }

  test('the manual’s four examples, and sums that agree with md5sum', async () => {
    const { cwd, db, sql } = await ready({
      'dir1/a': 'a',
      'dir1/odd\n\\\xff': '',
      'dir2/b': 'b',
      'dir2/sub/c': noise(300_000),
      'other/x': 'x',
    });
    expect((await db('other')).stdout).toBe('... other/ ...\nother/x\n');
    expect((await db('-o n --clean dir1 dir2')).stdout).toMatch(
      /^dir1\/a\n.*\ndir2\/b\ndir2\/sub\/c\nremoved the sums of 1 files\n$/,
    );
    expect(await sql('SELECT count(*) FROM inode_map')).toBe('4\n');
    const { ino, ctimeMs } = statSync(`${cwd}/dir2/b`);
    expect(await sql(`SELECT size, mtime, ctime, sum_type, hex(checksum) FROM inode_map WHERE ino = ${ino}`)).toBe(
      `1|${OLD}|${Math.floor(ctimeMs / 1000)}|5|92EB5FFEE6AE2FEC3AD71C777531578F\n`,
    );
    await sql(`UPDATE inode_map SET checksum = x'${'00'.repeat(16)}' WHERE ino = ${ino}`);
    const damaged = { code: 23, stderr: expect.stringContaining('dir2/b is damaged') };
    // Neither a check nor the adding of another sum replaces the good one.
    expect(await db('--check --no-r dir2')).toMatchObject({ ...damaged, stdout: '... dir2/ ...\n   !5 dir2/b\n' });
    for (const args of ['-q -s4 --no-r dir2', '-q -N --check --no-r dir2'])
      expect(await db(args)).toMatchObject(damaged);
    expect(await db('--accept --no-r dir2')).toEqual({ code: 0, stdout: '... dir2/ ...\n   !5 dir2/b\n', stderr: '' });
    // The sum that a transfer stored counts too.
    await sql(`DELETE FROM inode_map WHERE ino = ${ino}; UPDATE kitesync_sums SET checksum = x'00' WHERE ino = ${ino}`);
    expect(await db('-q --check dir2')).toMatchObject(damaged);
    await db('--accept dir2');
    await sh('mkdir empty', cwd);
    expect(await db('--check empty')).toMatchObject({
      code: 23,
      stderr: expect.stringContaining('nothing was checked'),
    });
    const lines = (text) => text.split('\n').sort();
    expect(lines((await db('-rous dir1 dir2')).stdout)).toEqual(
      lines(await sh('find dir* -type f -exec md5sum {} +', cwd)),
    );
    build(cwd, { 'dir2/b': { data: 'B', time: OLD + 1 } });
    expect((await db('-N -oi -s4,5 --no-r dir2')).stdout).toBe('!i +4 ?5 dir2/b\n');
    expect((await db('-os -s4 --no-r dir2')).stdout).toBe(`${await md4('B')}  dir2/b\n`);
  });

  test('damage is found though a new link has moved the ctime, and neither a plain run nor a transfer hides it', async () => {
    const { cwd, db } = await ready({ 'src/a': 'aaaa', 'src/b': 'b', 'dst/a': 'aaaa', 'dst/b': 'b' });
    const compare = () => kitesync(['-rcin', '--db=db.conf', 'src/', 'dst'], { cwd });
    await setTimeout(100);
    await compare();
    await sh('ln src/a src/b dst/..; printf A | dd of=a conv=notrunc; touch -r b a', cwd);
    await setTimeout(100);
    expect((await compare()).stdout).toMatch(/^>fc\S+ a\n$/);
    for (const args of ['-q src', '-q --check src'])
      expect(await db(args)).toMatchObject({
        code: 23,
        stderr: expect.stringMatching(/src\/a is damaged.*\n.*1 file is/),
      });
    expect((await db('-q --accept src')).code).toBe(0);
    expect(await db('--check -oi src')).toEqual({ code: 0, stdout: '', stderr: '' });
  });

  test('disks whose names are nearly alike each get a row, also in a table that rsyncdb made', async () => {
    const { cwd, db, sql } = await ready({});
    if (name === 'MySQL')
      await sql('DELETE FROM disk; ALTER TABLE disk MODIFY mount_uniq varchar(128) CHARACTER SET latin1');
    appendFileSync(`${cwd}/db.conf`, 'mountHelper: cat disks\n');
    for (const [first, second] of [
      ['data', 'Data'],
      ['диск', 'диск'.repeat(2)],
      ['1', '2'].map((end) => 'x'.repeat(128) + end),
    ]) {
      writeFileSync(`${cwd}/disks`, `${first}\t${cwd}\n${second}\t/proc\n`);
      expect(await db('--mounts')).toMatchObject({ code: 0, stderr: '' });
      expect(await sql('SELECT count(*) FROM disk WHERE devno != 0')).toBe('2\n');
    }
  });

  test('a database that rsyncdb made is used as it is', async () => {
    const { cwd, db, sql } = databaseScene(kind, TWINS);
    const row = (path, byte) => {
      const { ino, size, ctimeMs } = statSync(`${cwd}/${path}`);
      return `(7, ${ino}, ${size}, ${OLD}, ${Math.floor(ctimeMs / 1000)}, 5, x'${byte.repeat(16)}')`;
    };
    await sql(`CREATE TABLE disk (disk_id integer PRIMARY KEY, host varchar(128), mount_uniq varchar(128), devno bigint, last_seen bigint);
      CREATE TABLE inode_map (disk_id integer, ino bigint, size bigint, mtime bigint, ctime bigint, sum_type tinyint, checksum binary(16), PRIMARY KEY (disk_id, ino, sum_type));
      INSERT INTO disk VALUES (7, 'localhost', 'theirs', ${statSync(cwd).dev}, 0);
      INSERT INTO inode_map VALUES ${row('src/a', '11')}, ${row('dst/a', '22')}`);
    expect((await db('-ous -N src')).stdout).toContain(`${'11'.repeat(16)}  src/a\n`);
    expect((await kitesync(['-rcin', '--db=db.conf', 'src/', 'dst'], { cwd })).stdout).toMatch(/^>fc\S+ a\n$/);
    expect(await sql('SELECT DISTINCT sum_type FROM inode_map')).toBe('5\n');
  });

  test.each([
    ['a local copy', KITESYNC, '--db=db.conf src/ dst'],
    ['a push to rsync', KITESYNC, `--db=db.conf ${via(RSYNC).join(' ')} src/ host:dst`],
    ['a server that receives', RSYNC, `-M--db=db.conf ${via(KITESYNC).join(' ')} src/ host:dst`],
    [
      'both ends, by MD5',
      KITESYNC,
      `--cc=md5 --db=db.conf -M--db=db.conf -e ${SHELL} --rsync-path=${KITESYNC} host:src/ dst`,
    ],
  ])('%s fills the cache, uses it, and misses no change', async (_, client, args) => {
    const { cwd, sql } = await ready(TWINS);
    const copy = async () => {
      const { code, stdout, stderr } = await run(client, ['-rtci', ...args.split(' ')], { cwd });
      expect([code, stderr]).toEqual([0, '']);
      return stdout.match(/ \S+$/gm)?.join('').trim();
    };
    await setTimeout(1100);
    expect(await copy()).toBeUndefined();
    for (const text of ['bbbb', 'cccc']) {
      for (const side of ['src', 'dst']) {
        rewrite(cwd, `${side}/a`, side === 'src' ? text : 'xxxx');
        expect([await copy(), read(cwd, 'dst/a')]).toEqual(['a', text]);
      }
    }
    for (const table of ['inode_map', 'kitesync_sums'])
      await sql(
        `UPDATE ${table} SET checksum = ${name === 'MySQL' ? 'unhex(md5(ino))' : 'randomblob(16)'} WHERE size > 4`,
      );
    expect(await copy()).toBe('big');
  });

  test('writers side by side, and one that is killed, lose nothing', async () => {
    const files = Object.fromEntries(Array.from({ length: 900 }, (_, index) => [`d${index % 3}/${index}`, `${index}`]));
    const { cwd, db, sql } = await ready(files);
    appendFileSync(`${cwd}/db.conf`, 'transaction: no\n');
    const doomed = start(KITESYNCDB, ['--db=db.conf', 'd0'], { cwd });
    const others = Promise.all([db('-q d1'), db('-q d2')]);
    await until(() => doomed.output.stdout.includes('d0/1'));
    doomed.child.kill('SIGKILL');
    expect(await others).toMatchObject([{ code: 0 }, { code: 0 }]);
    const shown = (await doomed.finished).stdout.match(/^d0/gm).length;
    expect(Number(await sql('SELECT count(*) FROM inode_map'))).toBeGreaterThanOrEqual(600 + shown);
    expect((await db('--check -on d1 d2')).stdout).toBe('');
  });

  test('a daemon in a chroot has "db config" and "db lax"', async () => {
    const { cwd, sql } = await ready(TWINS);
    const daemon = await serving(
      `db config = ${cwd}/db.conf\n[m]\npath = ${cwd}/src\n[lax]\npath = ${cwd}/src\ndb lax = yes\n`,
    );
    const differs = async (module) => (await daemon.rsync(`-rcin :${module}/ ${cwd}/dst`)).stdout !== '';
    expect(await differs('m')).toBe(false);
    // The daemon saves its sums after the client has gone.
    await until(async () => (await sql('SELECT count(*) FROM kitesync_sums')) === '2\n');
    rewrite(cwd, 'src/a', 'bbbb');
    expect([await differs('lax'), await differs('m')]).toEqual([false, true]);
    expect((await daemon.rsync('-rc -M--db=x :m/ out')).stderr).toContain('refuse --db');
  });
});

test.each([
  ['missing', 'rm sums.db*', 'there is no such database'],
  ['corrupt', 'rm sums.db*; head -c 9000 src/big > sums.db', 'not a database'],
  ['of a later format', 'sqlite3 sums.db "UPDATE kitesync_format SET version = 2"', 'it has format 2'],
  ['unreachable', 'printf "dbtype: MySQL\\ndbhost: 127.0.0.1\\ndbport: 1\\n" >> db.conf', 'ECONNREFUSED'],
  ['locked', '', 'database is locked'],
])('a database that is %s costs a transfer one warning, and fails kitesyncdb', async (_, damage, cause) => {
  const { cwd, db } = databaseScene(KINDS.SQLite, { ...TWINS, 'dst/a': 'AAAA' });
  await db('--init --mounts');
  await sh(`${damage}\necho "errlog: errors" >> db.conf`, cwd);
  if (!damage) {
    const holder = start('sqlite3', ['sums.db'], { cwd, input: null });
    onTestFinished(() => void holder.child.kill());
    holder.child.stdin.write("BEGIN EXCLUSIVE; SELECT 'held';\n");
    await until(() => holder.output.stdout);
  }
  const [copy, scan] = await Promise.all([kitesync(['-rc', '--db=db.conf', 'src/', 'dst'], { cwd }), db('src')]);
  expect([copy.code, read(cwd, 'dst/a'), scan.code]).toEqual([0, 'aaaa', 11]);
  expect(copy.stderr).toMatch(new RegExp(`^[^\n]*${cause}[^\n]*\n$`));
  for (const text of [scan.stderr, read(cwd, 'errors')]) expect(text).toContain(cause);
});

test('a format that cannot be read for a lock is not taken for none', async () => {
  const { cwd, db, sql } = databaseScene(KINDS.MySQL, { 'd/f': '' });
  await db('--init --mounts');
  // Another client could not report the lock: it would wait for it.
  const held = sql(`UPDATE kitesync_format SET version = 2; LOCK TABLES kitesync_format WRITE;
    \\! touch ${cwd}/locked
    DO sleep(6)`);
  await until(() => existsSync(`${cwd}/locked`));
  expect((await db('d')).code).toBe(11);
  await held;
  expect(await sql('SELECT count(*) FROM inode_map')).toBe('0\n');
});

test('between runs a SQLite database is one file, which any reader can use', async () => {
  const { cwd, db, sql } = databaseScene(KINDS.SQLite, TWINS);
  await db('--init --mounts');
  await db('src');
  await kitesync(['-rc', '--db=db.conf', 'src/', 'dst'], { cwd });
  expect([await sh('ls sums.db*', cwd), await sql('PRAGMA journal_mode')]).toEqual(['sums.db\n', 'delete\n']);
  const reading = await run(KITESYNCDB, ['--db=db.conf', '-qN', '--check', 'src'], { cwd, ...unprivileged });
  expect(reading).toEqual({ code: 0, stdout: '', stderr: '' });
});

test('text that is not UTF-8, or a sum of another length, harms no run', async () => {
  const { cwd, db, sql } = databaseScene(KINDS.SQLite, { ...TWINS, 'dst/a': 'AAAA' });
  await db('--init --mounts');
  await db('src dst');
  const garbage = "CAST(x'9f01ff' AS text)";
  await sql(`UPDATE kitesync_sums SET checksum = x'01'; UPDATE kitesync_sums SET mtime = ${garbage} WHERE size > 4;
    INSERT INTO disk VALUES (999, 'localhost', ${garbage}, ${garbage}, 0)`);
  const { code } = await kitesync(['-rc', '--db=db.conf', 'src/', 'dst'], { cwd });
  expect([code, read(cwd, 'dst/a'), (await db('--mounts')).code]).toEqual([0, 'aaaa', 0]);
});

test('a file that changes while it is read is not cached', async () => {
  const { cwd, db, sql } = databaseScene(KINDS.SQLite, { 'd/f': noise(600_000) });
  await db('--init --mounts');
  // The reader is held in mid-file: a writer that merely raced it could be kept waiting for the whole read.
  const holding = ['-f', '-P', `${cwd}/d/f`, '-e', 'trace=pread64', '-e', 'inject=pread64:signal=STOP:when=2'];
  const reader = start('strace', [...holding, KITESYNCDB, '--db=db.conf', 'd'], { cwd });
  await until(() => reader.output.stderr.includes('stopped by SIGSTOP'));
  rewrite(cwd, 'd/f', noise(600_000, 1));
  process.kill(Number(/\[pid +(\d+)\] pread64/.exec(reader.output.stderr)[1]), 'SIGCONT');
  expect([(await reader.finished).code, await sql('SELECT count(*) FROM inode_map')]).toEqual([0, '0\n']);
  expect([(await db('d')).code, await sql('SELECT count(*) FROM inode_map')]).toEqual([0, '1\n']);
});

test.each([['a query', ['SELECT 1']], ['the preparing of a statement', ['SELECT ?', ['1']]], ['the goodbye']])(
  'a MySQL server that falls silent at %s is left, with no socket to keep the process alive',
  async (_, query) => {
    let isSilent = false;
    const port = Number(/dbport: (\d+)/.exec(KINDS.MySQL().config)[1]);
    const relay = await startRelay(port, { meddle: () => isSilent && 'stall' });
    const sockets = [];
    const note = ({ socket }) => sockets.push(socket);
    subscribe('net.client.socket', note);
    onTestFinished(() => void [relay.stop(), unsubscribe('net.client.socket', note), vi.useRealTimers()]);
    const login = { host: '127.0.0.1', port: relay.port, user: 'kite', password: 'pass#word', name: 'mysql' };
    const database = await openMysql(login, false);
    expect(await database.query('SELECT 7')).toEqual([[7]]);
    isSilent = true;
    if (query) {
      vi.useFakeTimers({ toFake: ['setTimeout'] });
      const answer = database.query(...query);
      await setTimeout(10);
      vi.advanceTimersByTime(60_000);
      vi.useRealTimers();
      await expect(answer).rejects.toThrow('no answer in 60 seconds');
    }
    await database.close();
    await until(() => sockets[0].destroyed);
  },
);

test('mountHelper and thishost name the disks, and a disk that is gone gets device 0', async () => {
  const { cwd, db, sql } = databaseScene(KINDS.SQLite, {
    'd/f': '',
    helper: { data: '#!/bin/sh\ncat disks\n', mode: 0o755 },
  });
  writeFileSync(
    `${cwd}/db.conf`,
    `\ufeff${readFileSync(`${cwd}/db.conf`)}MountHelper: ./helper\nthishost: it's me\n`.replaceAll('\n', '\r\n'),
  );
  await db('--init');
  expect((await db('d')).stderr).toContain('run kitesyncdb --mounts');
  for (const disk of ['first', 'second']) {
    writeFileSync(`${cwd}/disks`, `${disk}\t${cwd}\n`);
    await db('--mounts');
  }
  expect(await sql('SELECT host, mount_uniq, devno FROM disk')).toBe(
    `it's me|first|0\nit's me|second|${statSync(cwd).dev}\n`,
  );
});

testAsRoot('.rsyncdb_mount_uniq names a mount', async () => {
  const { cwd } = databaseScene(KINDS.SQLite, { 'm/': {} });
  const script = `mount -t tmpfs tmpfs m; echo "  my   disk " > m/.rsyncdb_mount_uniq; ${KITESYNCDB} --db=db.conf --init --mounts`;
  expect((await run('unshare', ['-m', 'sh', '-ec', script], { cwd })).stdout).toContain('mounted: my disk\n');
});

test('kitesync is kitesyncdb under --db-only or a name that ends in db, and a mistake is cited', async () => {
  const { cwd, db } = databaseScene(KINDS.SQLite, {});
  symlinkSync(KITESYNC, `${cwd}/rsyncdb`);
  expect((await kitesync(['--db-only=db.conf', '--init'], { cwd })).stdout).toBe('made empty tables\n');
  expect((await run('./rsyncdb', ['--db=db.conf', '--mounts'], { cwd })).stdout).toMatch(/^mounted: /);
  expect((await db('--init --check')).stderr).toContain('--init cannot be used with --check');
  appendFileSync(`${cwd}/db.conf`, 'dbpas: secret\n');
  expect(await db('.')).toMatchObject({
    code: 1,
    stderr: 'kitesyncdb: db.conf:4: unknown key (did you mean dbpass?)\n',
  });
});
