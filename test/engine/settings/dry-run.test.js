import { basename } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { parseCommand } from '../../../src/engine/options/parse.ts';
import { createRun, Setup } from '../../../src/engine/session/setup.ts';
import { loadLibc } from '../../../src/engine/sys/libc.ts';
import { AS_OURSELVES, startDaemon } from '../../support/daemons.js';
import { runInside, runtime } from '../../support/inside.js';
import { KITESYNC, RSYNC, sandbox, via } from '../../support/run.js';
import { build, snapshot } from '../../support/tree.js';

const TREE = {
  'src/new': 'new',
  'src/changed': 'longer',
  'src/mode': { data: 'same', mode: 0o600 },
  'src/directory/link': { link: '../new' },
  'dst/changed': 'old',
  'dst/mode': 'same',
  'dst/.part/mode': 'sa',
  'dst/extra/file': 'extra',
};

describe('a dry run that is asked for from inside', () => {
  let daemon;
  beforeAll(async () => {
    daemon = await startDaemon(KITESYNC, `${AS_OURSELVES}[all]\npath = ${process.env.TEST_ROOT}\nread only = no\n`);
  });
  afterAll(() => daemon.stop());

  const inModule = (root) => `${daemon.url}/all/${basename(root)}`;
  const ROLES = {
    local: (root) => [`${root}/src/`, `${root}/dst/`],
    'local, with -M': (root) => ['-M--size-only', ...ROLES.local(root)],
    'local, over a wire': (root) => ['--no-W', ...ROLES.local(root)],
    'local, with a batch file': (root) => [`--write-batch=${root}/batch`, ...ROLES.local(root)],
    push: (root) => [...via(KITESYNC), `${root}/src/`, `host:${root}/dst/`],
    pull: (root) => [...via(KITESYNC), `host:${root}/src/`, `${root}/dst/`],
    'push to rsync': (root) => [...via(RSYNC), `${root}/src/`, `host:${root}/dst/`],
    'pull from rsync': (root) => [...via(RSYNC), `host:${root}/src/`, `${root}/dst/`],
    'push to a daemon': (root) => [`${root}/src/`, `${inModule(root)}/dst/`],
    'pull from a daemon': (root) => [`${inModule(root)}/src/`, `${root}/dst/`],
  };

  test.for(Object.keys(ROLES))('changes nothing, and says what it would: %s', async (role) => {
    const root = build(sandbox(), TREE);
    const before = snapshot(root);
    const words = ['-ai', '--delete', '--remove-source-files', '--partial-dir=.part', ...ROLES[role](root)];
    const { exitCode, events } = await runInside(words, { dryRun: true });
    expect(exitCode).toBe(0);
    expect(snapshot(root)).toEqual(before);
    expect(events.filter(({ type }) => type === 'deleted').map(({ path }) => path)).toEqual(['extra/file', 'extra']);
    expect(events.some(({ type, entry }) => type === 'item' && entry.name === 'new')).toBe(true);
  });
});

describe('the storage of a dry run', () => {
  async function within(option, side, use) {
    const root = build(sandbox(), TREE);
    const before = snapshot(root);
    const end = new Setup(parseCommand([option, 'a', 'b'], runtime).options, runtime);
    const context = end.begin(side, createRun(expect.unreachable, runtime.signal));
    const directory = context.paths.operator.openDirectory(context.paths.home, root);
    const below = await context.io.openDirectory(directory, 'dst');
    try {
      await use(context.io, below);
    } finally {
      for (const each of [below, directory, end]) each.close();
    }
    expect(snapshot(root)).toEqual(before);
  }

  test.for([
    ['-n', 'receiver'],
    ['-n', 'sender'],
    ['--only-write-batch=x', 'receiver'],
  ])('refuses each write of code that forgets to check: %s, as the %s', ([option, side]) =>
    within(option, side, async (io, directory) => {
      const file = await io.openFile(directory, 'changed');
      const time = { seconds: 1, nanos: 0 };
      const writes = [
        () => io.createFile(directory, 'x', 0o644),
        () => io.openFile(directory, 'changed', { write: true }),
        () => io.openFile(directory, 'x', { append: true }),
        () => io.makeDirectory(directory, 'x', 0o755),
        () => io.makeSymlink(directory, 'x', 'y'),
        () => io.makeHardLink(directory, 'x', directory, 'changed'),
        () => directory.makeNode('x', 0o10644, 0, 0),
        () => io.rename(directory, 'changed', directory, 'x'),
        () => io.removeFile(directory, 'changed'),
        () => io.removeDirectory(directory, 'extra'),
        () => io.write(file, Buffer.from('x'), 1, 0),
        () => io.truncate(file, 0),
        ...[file, directory.inode('changed')].flatMap((inode) => [
          () => io.setMode(inode, 0o600),
          () => io.setOwner(inode, 1, 1),
          () => io.setTimes(inode, time, time),
          () => io.setXattr(inode, 'user.x', 'y'),
        ]),
      ];
      for (const write of writes)
        await expect(async () => write(), `${write}`).rejects.toMatchObject({ code: 'EROFS' });
      const whole = { directory, name: 'x', temporaryName: '.x', content: Buffer.from('x'), size: 1 };
      expect(await io.placeWhole({ ...whole, birthMode: 0o644, access: { uid: -1, gid: -1 } })).toBe(false);
      await io.close(file);
    }),
  );

  test.runIf(loadLibc())('is still read in bulk', () =>
    within('-n', 'receiver', async (io, directory) => {
      directory.list = directory.stat = directory.openFile = expect.unreachable;
      expect(await io.list(directory)).toContain('changed');
      expect(await io.lookAll(directory, ['changed'])).toMatchObject([{ size: 3 }]);
      expect((await io.match(directory, directory, ['changed'], 0, {})).sizes[0]).toBe(3);
      expect(await io.readWhole({ directory, name: 'changed' }, Buffer.allocUnsafeSlow(64), 3)).toBe(true);
    }),
  );
});
