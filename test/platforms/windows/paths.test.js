import { existsSync, mkdirSync, statSync, symlinkSync } from 'node:fs';
import { basename } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { sandbox } from '../../support/run.js';
import { build, names, read, snapshot } from '../../support/tree.js';
import {
  DRIVE_C,
  describeOnWindows,
  NODE_EXE,
  prepareWine,
  runInWine,
  WINDOWS_DIST,
  windowsKitesync,
  windowsPath,
} from '../../support/wine.js';
import { callOnWindows } from '../../support/wine-programs.js';

const LONG = Array(6).fill('long'.repeat(15)).join('/');
const TREE = {
  'src/a.txt': 'a',
  'src/B.TXT': 'b',
  'src/plain': 'plain',
  'src/in [1]/c.log': 'c',
  'rules/patterns': '*.log\r\n',
  'rules/outer': 'merge rules\\inner\r\n',
  'rules/inner': '- *.TXT\r\n',
  [`${LONG}/deep`]: 'deep',
  'changed/a.txt': 'older',
  'tree/.gitignore': '*.o\n*.bak\n',
  'tree/a.o': '',
  'tree/a.bak': '',
  'tree/kept': '',
  'temp/': '',
  'out/': '',
};
const ALL = ['B.TXT', 'a.txt', 'in [1]/c.log', 'plain'];
const without = (...left) => ALL.filter((name) => !left.includes(name));

describeOnWindows('paths on Windows', () => {
  const cwd = build(sandbox(), TREE);
  const here = windowsPath(cwd);
  build(cwd, { 'rules/names': `in [1]\\c.log\r\n${here.toUpperCase()}\\src\\a.txt\r\n` });
  const share = `\\\\${basename(cwd)}\\share`;
  const filesIn = (path) =>
    Object.entries(snapshot(`${cwd}/${path}`)).flatMap(([name, facts]) => (facts.startsWith('100') ? name : []));
  const below = (path, files = ALL) => files.map((name) => `${path}/${name}`);

  /** The sources, the files that they give, and any options. */
  const ROWS = {
    drive: [`${here}\\src`, below('src')],
    'final backslash': [`${here}\\src\\`, ALL],
    slashes: [`z:${cwd}/src/`, ALL],
    "drive's working directory": ['Z:src\\', ALL],
    'top of the current drive': [`${here.slice(2)}\\src\\`, ALL],
    namespace: [`\\\\?\\${here}\\src\\`, ALL],
    share: [`${share}\\src\\`, ALL],
    'share in the namespace': [`\\\\?\\UNC${share.slice(1)}\\src\\`, ALL],
    cygdrive: [`/cygdrive/z${cwd}/src/`, ALL],
    long: [`${here}\\${LONG.replaceAll('/', '\\')}\\`, ['deep']],
    wildcard: [`${here}\\src\\*.txt`, ['B.TXT', 'a.txt']],
    'wildcard for all': ['src\\*.*', ALL],
    'wildcard below brackets': ['s?c\\IN [1]\\*', ['c.log']],
    'relative with a dot': [`${here}\\.\\src\\a.txt`, ['src/a.txt'], { relative: true }],
    'relative without its drive': [`${here}\\src\\a.txt`, [`${cwd.slice(1)}/src/a.txt`], { relative: true }],
    'relative without its share': [`${share}\\src\\a.txt`, ['src/a.txt'], { relative: true }],
    "relative to a drive's working directory": ['Z:src\\a.txt', ['src/a.txt'], { relative: true }],
    'relative in cygdrive': [`/cygdrive/z${cwd}/src/a.txt`, [`cygdrive/z${cwd}/src/a.txt`], { relative: true }],
    'exclude-from': ['src\\', without('in [1]/c.log'), { excludeFrom: `${here}\\rules\\patterns` }],
    'include-from': ['src\\*\\', ['c.log'], { includeFrom: `${share}\\rules\\patterns`, exclude: '*' }],
    'files-from': [`${here}\\src`, ['a.txt', 'in [1]/c.log'], { filesFrom: `${here}\\rules\\names` }],
    merge: ['src\\', without('B.TXT'), { filter: `merge ${here}\\rules\\outer` }],
    gitignore: [`${here}\\tree\\`, ['kept'], { gitignore: true, exclude: '.git*' }],
    'compare-dest': ['src\\', [], { compareDest: `${here}\\src` }],
    'copy-dest': ['src\\', ALL, { copyDest: '..\\..\\src' }],
    'link-dest': ['src\\', ALL, { linkDest: `${here}\\src` }],
    'temp-dir': ['src\\', ALL, { tempDir: `${here}\\temp`, partialDir: `${here}\\temp`, confineRoot: here }],
    'write-batch': ['src\\', ALL, { writeBatch: `${here}\\batch` }],
  };
  let results;

  beforeAll(async () => {
    await prepareWine();
    // Wine's own way to make a folder a share.
    const server = `${DRIVE_C}/../dosdevices/unc/${basename(cwd)}`;
    mkdirSync(server, { recursive: true });
    symlinkSync(cwd, `${server}/share`);
    const sync = (source, destination, options) => ['sync', source, destination, { archive: true, ...options }];
    const rows = Object.entries(ROWS).map(([name, [source, , more]]) => [
      name,
      sync(source, `${here}\\out\\${name}\\`, more),
    ]);
    const calls = {
      ...Object.fromEntries(rows),
      backup: sync('src\\', `${share}\\changed`, { backupDir: `${here}\\kept` }),
      toLong: sync('src\\', `\\\\?\\${here}\\${LONG.replaceAll('/', '\\')}\\more`),
      toZip: sync('src\\', '/top', { destFs: `zip:${here}\\a.zip` }),
      fromZip: sync('/top/', 'Z:unzipped', { sourceFs: `zip:/cygdrive/z${cwd}/a.zip` }),
      listed: ['list', 'src\\*.txt'],
      missing: sync(`${here}\\*.none`, 'out'),
      noRules: sync('src', 'out', { excludeFrom: `${here}\\none` }),
      quote: sync('src" out', 'out'),
      drives: sync([`${here}\\src`, 'C:\\users'], 'out', { relative: true }),
      device: sync('\\\\.\\pipe\\x', 'out'),
    };
    results = await callOnWindows(calls, { cwd });
  });

  test.each(Object.keys(ROWS))('%s', (name) => {
    expect(results[name].failure).toBeUndefined();
    expect(filesIn(`out/${name}`)).toEqual(ROWS[name][1]);
  });

  test('--link-dest links, and --backup-dir keeps', () => {
    expect(statSync(`${cwd}/out/link-dest/a.txt`).ino).toBe(statSync(`${cwd}/src/a.txt`).ino);
    expect([read(cwd, 'kept/a.txt'), read(cwd, 'changed/a.txt')]).toEqual(['older', 'a']);
  });

  test('a destination may be long, and a path in a zip file is not one of Windows', () => {
    expect([filesIn(`${LONG}/more`), filesIn('unzipped')]).toEqual([ALL, ALL]);
  });

  test('what cannot be meant is named as Windows writes it', () => {
    expect(results.missing).toMatchObject({ exitCode: 23, failure: expect.stringContaining(`"${here}\\*.none"`) });
    expect(results.noRules.failure).toContain(`exclude file ${here}\\none:`);
    expect(results.quote.failure).toContain('a path cannot hold a quote');
    expect(results.drives.failure).toContain('sources on several would be mixed');
    expect(results.device.failure).toContain('a path must be on a drive or a share');
  });

  test('a lone wildcard is listed, and its last match is no destination', async () => {
    expect(results.listed.map(({ path }) => path)).toEqual(['B.TXT', 'a.txt']);
    const { code, stdout } = await windowsKitesync(['src\\*.txt'], { cwd });
    expect([code, stdout.match(/\S+$/gm), read(cwd, 'src/a.txt')]).toEqual([0, ['B.TXT', 'a.txt'], 'a']);
  });

  test('the command replays a batch, logs, and prints names in UTF-8 without a locale', async () => {
    const logs = [`--log-file=${here}\\log`, `-M--log-file=${here}\\far.log`];
    const replay = await windowsKitesync(['-a', `--read-batch=${here}\\batch`, `${here}\\replayed`], { cwd });
    expect([replay.stderr, filesIn('replayed')]).toEqual(['', ALL]);
    build(cwd, { 'named/\xc3\xa9': '' });
    const { stdout } = await windowsKitesync(['-rv', ...logs, 'named\\', 'copy'], {
      cwd,
      env: { LC_ALL: '', LANG: '', LC_CTYPE: 'C.UTF-8' },
    });
    for (const text of [stdout, read(cwd, 'log'), read(cwd, 'far.log')]) expect(text).toContain('\xc3\xa9\n');
  });

  test('the checksum database knows drives', async () => {
    build(cwd, { 'db.conf': `dbname: ${here}\\sums.db\r\n` });
    const db = `--db=${here}\\db.conf`;
    const env = { NODE_NO_WARNINGS: '1' };
    const kitesyncdb = (...args) =>
      runInWine(NODE_EXE, [windowsPath(`${WINDOWS_DIST}/kitesyncdb.js`), db, ...args], { cwd, env });
    expect(await kitesyncdb('--init', '--mounts')).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('mounted: Volume'),
    });
    expect(await kitesyncdb(`${here}\\src`)).toMatchObject({ code: 0, stdout: expect.stringContaining('a.txt') });
    expect(await windowsKitesync(['-rc', db, 'src\\', 'changed'], { cwd, env })).toMatchObject({ code: 0, stderr: '' });
    expect(existsSync(`${cwd}/sums.db`) && names(cwd, 'temp')).toEqual([]);
  });
});
