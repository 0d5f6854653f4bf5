import { lstatSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, startDaemon } from '../../support/daemons.js';
import { EDITED, LARGE } from '../../support/fixtures.js';
import { RSYNC, run, sandbox, sh, until, via } from '../../support/run.js';
import { build, names, noise, OLD, read, snapshot } from '../../support/tree.js';
import { describeOnWindows, NODE_EXE, startInWine, startResident, windowsKitesync } from '../../support/wine.js';

const CLEAN = { code: 0, stdout: '', stderr: '' };
const earlier = (data, mode) => ({ data, mode, time: OLD - 100 });
const modeOf = (cwd, name) => lstatSync(`${cwd}/${name}`).mode & 0o777;
const complaints = ({ stderr }) => stderr.split('\n').filter((line) => /^rsync: /.test(line));

let resident;
let daemon;

/** In each, Windows has `dst`. */
const RECEIVING = {
  'a local copy': (cwd, words) => run(resident.program, [...words, 'src/', 'dst/'], { cwd }),
  'a pull': (cwd, words) =>
    run(resident.program, [...words, `${daemon.url}/all${inModule(cwd)}/src/`, 'dst/'], { cwd }),
  'a server': (cwd, words) => run(RSYNC, [...via(resident.program), ...words, 'src/', 'host:dst/'], { cwd }),
};
/** And in these, `src`. */
const SENDING = {
  'a push': (cwd, words) =>
    run(resident.program, [...words, 'src/', `${daemon.url}/all${inModule(cwd)}/dst/`], { cwd }),
  'a server': (cwd, words) => run(RSYNC, [...via(resident.program), ...words, 'host:src/', 'dst/'], { cwd }),
};
const { 'a local copy': copy, 'a pull': pull, 'a server': serve } = RECEIVING;
const FROM_LINUX = Object.entries({ 'a pull': pull, 'a server': serve });
const inModule = (cwd) => cwd.slice(cwd.lastIndexOf('/'));

/** Starts another Windows program, which runs `script` and then stays. `hold` opens a file and lets nobody else. */
async function holding(cwd, script) {
  const code = `const hold = (name) => fs.openSync(name, 0x10000000);
    ${script};
    fs.writeSync(1, 'held'); setInterval(Date, 1e3)`;
  const { child, output, finished } = await startInWine(NODE_EXE, ['-e', code], { cwd });
  const release = () => {
    child.kill('SIGKILL');
    return finished;
  };
  onTestFinished(release);
  await until(() => output.stdout === 'held' || output.stderr !== '');
  expect(output.stderr).toBe('');
  return release;
}

describeOnWindows('files on Windows', () => {
  beforeAll(async () => {
    resident = await startResident();
    daemon = await startDaemon(RSYNC, `${AS_OURSELVES}[all]\npath = ${process.env.TEST_ROOT}\nread only = no\n`);
  });
  afterAll(() => Promise.all([resident?.stop(), daemon?.stop()]));

  test('a move removes a source that has no alternate data stream', async () => {
    const cwd = build(sandbox(), { 'src/a': 'a' });
    expect(await copy(cwd, ['-a', '--remove-source-files'])).toMatchObject(CLEAN);
    expect([names(`${cwd}/src`), names(`${cwd}/dst`)]).toEqual([[], ['a']]);
  });

  describe('no handle of ours is in the way', () => {
    test.each([
      '-a',
      '-ab',
      '-ab --inplace',
      '-a --defer-write',
      '-a --delay-updates',
      '-a --partial-dir=.part',
      '-a --temp-dir=../tmp',
      '-ac --fuzzy --jobs=8',
    ])('%s', async (words) => {
      const old = { 'dst/a': earlier(EDITED), 'dst/.part/a': EDITED.subarray(0, 9000), 'dst/b1': earlier(EDITED) };
      const cwd = build(sandbox(), {
        'src/a': LARGE,
        'src/b0': LARGE,
        'src/b1': LARGE,
        'src/b2': LARGE,
        'tmp/': {},
        ...old,
      });
      expect(await pull(cwd, words.split(' '))).toEqual(CLEAN);
      expect(snapshot(`${cwd}/dst`)).toMatchObject({ ...snapshot(`${cwd}/src`), '.': expect.any(String) });
      expect(names(cwd, 'dst').filter((name) => !/^([ab]\d?~?|\.part)$/.test(name))).toEqual([]);
    });

    test('--streams, with a file in ranges', async () => {
      const cwd = build(sandbox(), { 'src/huge': { data: noise(6e6), mode: 0o444 }, 'src/a': LARGE, 'dst/a': EDITED });
      expect(await pull(cwd, ['-a', '--streams=3'])).toEqual(CLEAN);
      expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));
    });

    test('a file that this run still has open', async () => {
      const cwd = build(sandbox(), { 'src/log': 'new', 'dst/': {} });
      expect(await windowsKitesync(['-a', '--log-file=dst/log', 'src/', 'dst'], { cwd })).toEqual(CLEAN);
      // The old file goes when its handle is closed, which wine does a moment after the process has ended.
      await until(() => names(cwd, 'dst').length === 1);
      expect([names(cwd, 'dst'), read(cwd, 'dst/log')]).toEqual([['log'], 'new']);
    });

    test('a zip file is updated', async () => {
      const cwd = build(sandbox(), { 'src/new': 'new', kept: 'kept' });
      await sh('zip -q a.zip kept; chmod 600 a.zip', cwd);
      expect(await run(resident.program, ['-r', '--dest-fs=zip:a.zip', 'src/', '.'], { cwd })).toEqual(CLEAN);
      expect(await sh('unzip -p a.zip', cwd)).toBe('keptnew');
      expect([names(cwd), modeOf(cwd, 'a.zip') & 0o4]).toEqual([['a.zip', 'kept', 'src'], 0]);
    });
  });

  // wine keeps what an ACL allows Everyone in the mode's last three bits.
  test.each(['-rt', '-a --defer-write', '-a --delay-updates', '-a --temp-dir=../tmp', '-ab --inplace'])(
    'an updated file and its backup keep the ACL, under %s',
    async (words) => {
      const old = { 'dst/private': earlier('old', 0o600), 'dst/public': earlier('old', 0o644) };
      const cwd = build(sandbox(), { 'src/private': LARGE, 'src/public': LARGE, 'tmp/': {}, ...old });
      expect(await pull(cwd, words.split(' '))).toEqual(CLEAN);
      for (const name of names(cwd, 'dst'))
        expect([name, modeOf(cwd, `dst/${name}`) & 0o4]).toEqual([name, name.startsWith('private') ? 0 : 0o4]);
      expect([read(cwd, 'dst/private') === read(cwd, 'src/private'), names(cwd, 'tmp')]).toEqual([true, []]);
    },
  );

  test('files that another program holds are named and left whole, and the rest goes on', async () => {
    const changed = ['free', 'locked', 'read-only', 'shared', 'unreadable', 'z'];
    const tree = changed.flatMap((name) => [
      [`src/${name}`, 'new'],
      [`dst/${name}`, earlier('old', name === 'read-only' ? 0o444 : 0o644)],
    ]);
    const cwd = build(sandbox(), { ...Object.fromEntries(tree), 'dst/extra': 'extra' });
    const release = await holding(
      cwd,
      `['dst/locked', 'dst/extra', 'dst/read-only', 'src/unreadable'].map(hold); fs.openSync('dst/shared')`,
    );
    const result = await copy(cwd, ['-a', '--delete', '--remove-source-files']);
    expect(complaints(result)).toEqual(
      ['extra', 'locked', 'read-only', 'shared', 'unreadable'].map((name) =>
        expect.stringMatching(new RegExp(`${name}.*nother program has it open`)),
      ),
    );
    expect(result.code).toBe(23);
    expect(names(cwd, 'dst').map((name) => read(cwd, `dst/${name}`))).toEqual(
      'extra new old old old old new'.split(' '),
    );
    expect(modeOf(cwd, 'dst/read-only')).toBe(0o444);
    expect(names(cwd, 'src')).toEqual(['locked', 'read-only', 'shared', 'unreadable']);
    await release();
    expect(await copy(cwd, ['-a', '--delete'])).toEqual(CLEAN);
    expect(snapshot(`${cwd}/dst`)).toEqual({ ...snapshot(`${cwd}/src`), '.': expect.any(String) });
  });

  test('a file that is held for a moment is waited for', async () => {
    const cwd = build(sandbox(), { 'src/a': 'new', 'dst/a': earlier('old') });
    const isWaiting = `fs.readdirSync('dst')
      .some((name) => name !== 'a' && fs.statSync('dst/' + name).mtimeMs < 16e11)`;
    await holding(
      cwd,
      `const fd = hold('dst/a');
      const timer = setInterval(() => ${isWaiting} && (fs.closeSync(fd), clearInterval(timer)), 50)`,
    );
    expect(await windowsKitesync(['-a', 'src/', 'dst'], { cwd })).toEqual(CLEAN);
    expect(read(cwd, 'dst/a')).toBe('new');
  });

  test.each(['-a', '-a --inplace', '-ab'])('read-only files are replaced and deleted with %s', async (words) => {
    const cwd = build(sandbox(), {
      'src/stays': { data: 'new', mode: 0o444 },
      'src/opens': 'new',
      'dst/stays': earlier('old', 0o444),
      'dst/opens': earlier('old', 0o444),
      'dst/gone/extra': earlier('old', 0o444),
    });
    expect(
      await pull(cwd, [...words.split(' '), '--delete', ...(words === '-ab' ? ['--backup-dir=../kept'] : [])]),
    ).toEqual(CLEAN);
    expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));
  });

  describe('modes, owners and times', () => {
    const TREE = {
      'src/private': { data: '1', mode: 0o600, owner: [1, 2], time: OLD + 0.123456 },
      'src/script': { data: '2', mode: 0o4775 },
      'src/shut/': { mode: 0o555, owner: [3, 4] },
      'src/shut/read-only': { data: '3', mode: 0o400 },
      'src/open/': { mode: 0o1777 },
    };

    test.each(Object.entries(SENDING))('go out as 644, 444 and 755 in %s, once', async (_, send) => {
      const cwd = build(sandbox(), TREE);
      expect(await send(cwd, ['-a'])).toEqual(CLEAN);
      const modes = ['.', 'private', 'script', 'shut', 'shut/read-only', 'open'].map((name) =>
        modeOf(cwd, `dst/${name}`),
      );
      expect(modes).toEqual([0o755, 0o644, 0o644, 0o755, 0o444, 0o755]);
      expect(await send(cwd, ['-ai', '-@-1'])).toEqual(CLEAN);
    });

    test.each(Object.entries(RECEIVING))('leave a second run nothing to do in %s', async (_, receive) => {
      const cwd = build(sandbox(), TREE);
      const dates = [
        '2020-01-01T00:00:00.999999999',
        '1969-12-31',
        '2040-01-01T00:00:00.5',
        '1950-01-01',
        '2200-01-01',
      ];
      await sh(dates.map((date, number) => `touch -d ${date} src/${number}`).join('\n'), cwd);
      expect(await receive(cwd, ['-a'])).toEqual(CLEAN);
      for (const more of ['--delete', '-c', '-@-1', '--chmod=g+w'])
        expect(await receive(cwd, ['-ai', more])).toEqual(CLEAN);
      expect(await sh('stat -c %Y dst/[012]', cwd)).toBe(await sh('stat -c %Y src/[012]', cwd));
      expect(modeOf(cwd, 'dst/shut/read-only')).toBe(0o444);
    });

    test('a snapshot is linked to the last, whose read-only file outlasts an update', async () => {
      const cwd = build(sandbox(), TREE);
      await pull(cwd, ['-a']);
      await sh('mv dst old', cwd);
      expect(await pull(cwd, ['-a', '--link-dest=../old'])).toEqual(CLEAN);
      expect(await sh('find dst -type f -links 1', cwd)).toBe('');
      await sh('cd src/shut; chmod u+w . *; echo new >read-only', cwd);
      expect(await pull(cwd, ['-a'])).toEqual(CLEAN);
      expect(['old', 'dst'].map((top) => read(cwd, `${top}/shut/read-only`))).toEqual(['3', 'new\n']);
      expect(names(cwd, 'dst/shut')).toEqual(['read-only']);
    });
  });

  describe('names', () => {
    const UNFIT = [
      ...['con', 'nul.txt', 'COM1', 'Lpt9 .a.b', 'com\xc2\xb2', 'conout$', 'file.', 'file ', '...'],
      ...['file:stream', 'file::$DATA', 'C:file', 'sub\\file', '..\\outside', 'fil*', 'fil?', '"', '<', '>', '|'],
      ...['tab\t', 'caf\xe9', 'sub\xc1\x9cfile', '\xed\xa0\x80'],
    ];
    const FIT = ['console', 'com10', '.con', 'a.nul', ' a', 'a~1', 'caf\xc3\xa9', '\xf0\x9f\xaa\x81', 'n'.repeat(255)];
    const filesAt = (top, list) => Object.fromEntries(list.map((name) => [`${top}/${name}`, 'sent']));

    test.each(FROM_LINUX)('that Windows cannot hold are refused one by one in %s', async (_, receive) => {
      const bystanders = { outside: 'safe', 'dst/file': 'safe', 'dst/sub/file': 'safe' };
      const unfit = { ...filesAt('src', UNFIT), ...filesAt('src/new', UNFIT), 'src/aux/inner': 'sent' };
      const cwd = build(sandbox(), { ...unfit, ...filesAt('src', FIT), ...bystanders });
      for (const more of ['-n', '--inplace', '--remove-source-files']) {
        const result = await receive(cwd, ['-a', more]);
        expect(result.code).toBe(23);
        expect(complaints(result)).toEqual(
          Object.keys(unfit).map(() => expect.stringMatching(/cannot store ".*": Windows /)),
        );
      }
      expect(names(cwd, 'dst')).toEqual([...FIT, 'file', 'new', 'sub'].sort());
      expect(names(cwd, 'dst/new')).toEqual([]);
      for (const name of Object.keys(bystanders)) expect(read(cwd, name)).toBe('safe');
      expect(names(cwd, 'src')).toEqual([...UNFIT, 'aux', 'new'].sort());
      for (const name of Object.keys(unfit)) expect(read(cwd, name)).toBe('sent');
    });

    test('that other systems have left on the disk are sent and deleted as themselves', async () => {
      const cwd = build(sandbox(), { 'src/nul': 'device', 'src/a.': 'dot', 'src/a': 'plain' });
      expect(await SENDING['a push'](cwd, ['-a'])).toEqual(CLEAN);
      expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));
      await sh('rm src/nul src/a.', cwd);
      expect(await pull(cwd, ['-a', '--delete'])).toEqual(CLEAN);
      expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));
    });

    test('a backup is not given one', async () => {
      const cwd = build(sandbox(), { 'src/a': 'new', 'dst/a': earlier('old') });
      const result = await pull(cwd, ['-ab', '--suffix=:old']);
      expect(complaints(result)).toEqual([expect.stringMatching(/keep_backup.*no ':' in a name/)]);
      expect([names(cwd, 'dst'), read(cwd, 'dst/a')]).toEqual([['a'], 'old']);
    });

    test('a short name reaches its file only as an operand', async () => {
      const cwd = build(sandbox(), { 'dst/a long file.txt': 'safe', 'dst/a long folder/inner': 'safe' });
      const listing = (await (await startInWine('cmd', ['/c', 'dir', '/x', 'dst'], { cwd })).finished).stdout;
      const [file, folder] = ['file', 'folder'].map(
        (kind) => new RegExp(`(\\S+~\\S+) +a long ${kind}`).exec(listing)[1],
      );
      build(cwd, { [`src/${file}`]: 'sent', [`src/${folder}/inner`]: 'sent' });
      const before = snapshot(`${cwd}/dst`);
      const result = await pull(cwd, ['-a', '--remove-source-files']);
      expect(complaints(result)).toEqual([file, folder].map((name) => expect.stringMatching(`${name}.*short name`)));
      expect(snapshot(`${cwd}/dst`)).toEqual(before);
      expect(names(cwd, 'src')).toEqual([file, folder].sort());
      expect(await run(resident.program, ['-a', `dst\\${folder}\\inner`, `dst\\${folder}\\copy`], { cwd })).toEqual(
        CLEAN,
      );
      expect(read(cwd, 'dst/a long folder/copy')).toBe('safe');
    });

    test('a path may have more than 260 characters', async () => {
      const deep = `${'d'.repeat(100)}/`.repeat(6);
      const cwd = build(sandbox(), { [`src/${deep}a`]: LARGE, [`dst/${deep}a`]: EDITED, [`dst/${deep}gone/b`]: 'b' });
      expect(await pull(cwd, ['-a', '--delete'])).toEqual(CLEAN);
      expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));
    });
  });

  test.each(FROM_LINUX)('a symlink that cannot be made gives one message in %s, and stays', async (_, receive) => {
    const targets = {
      a: 'file',
      b: 'file',
      c: 'file:stream',
      d: '../nul',
      e: '..\\x',
      f: '//./pipe/x',
      g: '/UNC/./C:',
    };
    const links = Object.entries(targets).map(([name, link]) => [`src/${name}`, { link }]);
    const cwd = build(sandbox(), { ...Object.fromEntries(links), 'src/file': 'file', 'dst/b': 'old' });
    const result = await receive(cwd, ['-a', '--remove-source-files']);
    const reasons = ['no symlinks', 'no symlinks', "no ':'", 'a device', "no '\\\\'", 'needs a drive', 'needs a drive'];
    expect(complaints(result)).toEqual(
      reasons.map((reason) => expect.stringMatching(`symlink .* failed: .*${reason}`)),
    );
    expect(result.code).toBe(23);
    expect([names(cwd, 'src'), names(cwd, 'dst'), read(cwd, 'dst/b')]).toEqual([
      Object.keys(targets),
      ['b', 'file'],
      'old',
    ]);
  });

  test.each(['acls', 'xattrs'])('--%s is refused by name', async (option) => {
    const cwd = build(sandbox(), { 'src/a': 'a' });
    const stderr = expect.stringContaining(`--${option} is not supported`);
    expect(await copy(cwd, ['-a', `--${option}`])).toEqual({ code: 4, stdout: '', stderr });
    expect(names(cwd)).toEqual(['src']);
  });
});
