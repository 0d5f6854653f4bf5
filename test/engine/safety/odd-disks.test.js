// File systems that drop times, keep no ctime, list no ACLs or give files device numbers of their own.
import { statSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { KITESYNCDB } from '../../support/databases.js';
import { DISKS } from '../../support/disks.js';
import { withLibc } from '../../support/imitations.js';
import { describeUnless, testAsRoot, testUnless } from '../../support/needs.js';
import { netkiteScene, offer } from '../../support/netkite.js';
import { KITESYNC, kitesync, run, sandbox, sh, via } from '../../support/run.js';
import { build, noise, OLD, read } from '../../support/tree.js';

const FINE = { code: 0, stderr: '' };
const CONFIG = { 'db.conf': 'dbtype: SQLite\ndbname: sums.db\n' };

describeUnless(DISKS['exfat-fuse'].obstacle)('exfat-fuse', () => {
  let disk;
  let unmount;
  beforeAll(async () => {
    disk = sandbox();
    unmount = await DISKS['exfat-fuse'].mount(disk);
  });
  afterAll(() => unmount?.());

  test('gets the times of new files, of old ones and of directories', async () => {
    const cwd = build(sandbox(), { 'src/d/f': 'f' });
    for (const time of [OLD, OLD + 100]) {
      build(cwd, { 'src/d/': { time }, 'src/d/f': { data: 'f', time } });
      expect(await kitesync(['-rt', '--size-only', 'src/', `${disk}/times`], { cwd })).toMatchObject(FINE);
      expect(['d', 'd/f'].map((path) => statSync(`${disk}/times/${path}`).mtimeMs / 1000)).toEqual([time, time]);
    }
  });
});

testUnless(DISKS['exfat-fuse'].obstacle)(
  'ACLs that ntfs-3g does not list are copied, compared and removed',
  async () => {
    const cwd = build(sandbox(), { 'disk/': {}, map: '::S-1-5-21-1-2-3-10000\n' });
    const mount = `PATH=$PATH:/usr/sbin; truncate -s 16M image; mkntfs -FQq image
    ntfs-3g -o acl,usermapping=${cwd}/map image disk`;
    await sh(`{ ${mount}; } >/dev/null 2>&1`, cwd);
    onTestFinished(() => sh('umount --lazy disk', cwd));
    await sh('mkdir -p disk/s/d; touch disk/s/f; setfacl -m u:12:rw disk/s/f; setfacl -m d:u:12:rx disk/s/d', cwd);
    const copy = async (from, to, ...more) => {
      expect(await kitesync(['-aA', ...more, `${from}/`, to], { cwd })).toMatchObject(FINE);
      const [wanted, copied] = await Promise.all([from, to].map((top) => sh('getfacl -n f d', `${cwd}/${top}`)));
      expect(copied).toBe(wanted);
      return copied;
    };
    expect(await copy('disk/s', 'copy')).toMatch(/^user:12:rw-.*^default:user:12:r-x/ms);
    // Nothing else tells these from their sources.
    const strip = 'setfacl -k copy/d; setfacl -b copy/f; chmod --reference=disk/s/f copy/f';
    await sh(strip, cwd);
    expect(await copy('disk/s', 'copy', '-X')).toContain('user:12:rw-');
    await sh(strip, cwd);
    expect(await copy('copy', 'disk/s')).not.toContain('user:12');
  },
);

test.each([
  ['a local copy', ['src/', 'dst']],
  ['a pull', [...via(KITESYNC), 'host:src/', 'dst']],
  ['a copy in place, with its backups', ['--inplace', '--backup', 'src/', 'dst']],
])('times hold where closing a file writes it, as on NFS: %s', async (_, words) => {
  const old = { data: 'old', time: OLD - 9 };
  const cwd = build(sandbox(), { 'src/a': 'a', 'src/b': 'b', 'src/large': noise(400_000), 'dst/a': old });
  const env = withLibc(`(name, call) => name !== 'close' ? call : Object.assign((fd, ...rest) => {
    const isWritten = (library.func('int fcntl(int, int)')(fd, 3) & 3) !== 0;
    if (isWritten) library.func('int futimens(int, void *)')(fd, null);
    return call(fd, ...rest);
  }, { async: call.async })`);
  expect(await kitesync(['-a', ...words], { cwd, env })).toMatchObject(FINE);
  const timeOf = (name) => statSync(`${cwd}/dst/${name}`).mtimeMs / 1000;
  expect(['a', 'b', 'large'].map(timeOf)).toEqual([OLD, OLD, OLD]);
  if (words.includes('--backup')) expect(timeOf('a~')).toBe(old.time);
});

testUnless(DISKS.sshfs.obstacle)('where the ctime is only the mtime, no sum is trusted', async () => {
  const tree = { ...CONFIG, ...offer('m/g', 'name = /g', 'good'), 'src/f': 'good', 'real/f': 'good', 'disk/': {} };
  const { cwd, client } = await netkiteScene(tree);
  await sh('bindfs --no-allow-other --ctime-from-mtime real disk >/dev/null 2>&1', cwd);
  onTestFinished(() => sh('fusermount3 -uz disk', cwd));
  const spoil = (path) => sh(`touch -r ${path} time; printf evil > ${path}; touch -r time ${path}`, cwd);
  // With nanoseconds, the times themselves give nothing away.
  await sh('touch -d @1500000000.123456789 disk/f', cwd);
  await run(KITESYNCDB, ['--db=db.conf', '--init', '--mounts'], { cwd });
  expect((await run(KITESYNCDB, ['--db=db.conf', 'disk'], { cwd })).stderr).toContain('may keep no ctime');
  const compare = (env, ...more) => kitesync(['-rcni', '--db=db.conf', ...more, 'src/', 'disk'], { cwd, env });
  // It stores the sum, as rsyncdb would have.
  expect(await compare({}, '--db-lax')).toMatchObject({ ...FINE, stdout: '' });
  await spoil('disk/f');
  for (const env of [{}, { KITESYNC_NO_FFI: '1' }]) expect((await compare(env)).stdout).toMatch(/^>fc\S+ f\n$/);

  const install = async () => expect(await client('--dest-root=disk -m m')).toMatchObject({ code: 0 });
  await install();
  await sh('touch -d @1500000000 disk/g', cwd);
  await install();
  await spoil('disk/g');
  await install();
  expect(read(cwd, 'disk/g')).toBe('good');
});

testAsRoot('sums are kept on an overlay whose layers have device numbers of their own', async () => {
  const cwd = build(sandbox(), { ...CONFIG, 'lower/src/f': 'same', 'top/': {}, 'm/': {} });
  await setTimeout(100);
  const script = `mount -t tmpfs tmpfs top; mkdir top/upper top/work
    mount -t overlay overlay -o xino=off,lowerdir=lower,upperdir=top/upper,workdir=top/work m
    ${KITESYNCDB} --db=db.conf --init --mounts >/dev/null
    cp -r m/src m/dst
    ${KITESYNCDB} --db=db.conf -q m/dst
    ${KITESYNC} -rc --db=db.conf m/src/ m/dst
    ${KITESYNCDB} --db=db.conf --mounts >/dev/null
    sqlite3 sums.db 'SELECT count(DISTINCT disk_id) FROM kitesync_sums; UPDATE kitesync_sums SET checksum = randomblob(16)'
    ${KITESYNC} -rcn --out-format=%n --db=db.conf m/src/ m/dst`;
  expect(await run('unshare', ['-m', 'sh', '-ec', script], { cwd })).toMatchObject({ ...FINE, stdout: '2\nf\n' });
});
