// What macOS and BSD do otherwise than Linux, imitated.
import { expect, test } from 'vitest';
import { withHook } from '../../support/imitations.js';
import { testAsRoot } from '../../support/needs.js';
import { kitesync, RSYNC, sandbox, sh, via } from '../../support/run.js';
import { build, names, read, snapshot } from '../../support/tree.js';

const FINE = { code: 0, stderr: '' };

test('an event queue that looks like a FIFO is not passed to the remote shell', async () => {
  const cwd = build(sandbox(), { f: '', shell: 'ls -l /proc/$$/fd >seen' });
  const env = withHook(`const fs = require('node:fs'), { fstatSync } = fs;
    fs.fstatSync = (...args) => {
      const stats = fstatSync(...args);
      if (typeof stats.mode !== 'number' || stats.mode & fs.constants.S_IFMT) return stats;
      fs.writeFileSync('asked', '');
      return Object.assign(stats, { mode: fs.constants.S_IFIFO, dev: 0, ino: 0 });
    };`);
  await kitesync(['-e', 'sh shell', 'f', 'host:g'], { cwd, env });
  expect(names(cwd)).toContain('asked');
  expect(read(cwd, 'seen')).not.toContain('anon_inode');
});

test.each([['-H'], ['--link-dest=../old'], ['--backup']])(
  'where link() follows symlinks, %s keeps them',
  async (option) => {
    const cwd = build(sandbox(), {
      'src/file': 'f',
      'src/one': { link: 'file' },
      'src/two': { hardLink: 'src/one' },
      'src/dangling': { link: 'nowhere' },
    });
    await sh('cp -a src old', cwd);
    if (option === '--backup') build(cwd, { 'dst/file': 'f', 'dst/dangling': { link: 'file' } });
    const hook = withHook(`const fs = require('node:fs'), { linkSync } = fs;
    fs.linkSync = (from, to) => linkSync(fs.realpathSync.native(from), to);`);
    const env = { ...hook, KITESYNC_NO_FFI: '1' };
    expect(await kitesync(['-a', option, 'src/', 'dst'], { cwd, env })).toMatchObject(FINE);
    const [{ 'dangling~': backup, ...copy }, source] = ['dst', 'src'].map((top) =>
      snapshot(`${cwd}/${top}`, { nanos: false }),
    );
    expect(copy).toEqual({ ...source, '.': copy['.'], two: source.one });
    expect(backup).toBe(option === '--backup' ? source.one : undefined);
  },
);

testAsRoot('the user has a name, though /etc/passwd lacks it', async () => {
  const cwd = build(sandbox(), { f: { data: '', owner: [501, 0] } });
  const hook = withHook(
    `require('node:os').userInfo = () => ({ username: 'nobody', uid: 501, gid: 0, homedir: '/' });`,
  );
  const env = { ...hook, KITESYNC_NO_FFI: '1' };
  expect(await kitesync(['-o', ...via(RSYNC), 'f', 'host:g'], { cwd, env })).toMatchObject(FINE);
  expect(await sh('stat -c %U g', cwd)).toBe('nobody\n');
});
