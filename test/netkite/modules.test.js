import { createHash } from 'node:crypto';
import { readFileSync, readlinkSync, statSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { NETKITE, netkiteScene, offer } from '../support/netkite.js';
import { isRoot, run, sh, until } from '../support/run.js';
import { names, noise, read } from '../support/tree.js';

const md5 = (text) => createHash('md5').update(text).digest('hex');

test('a module inherits from the directory above it, and a rule may name a directory or a device', async () => {
  const { cwd, client } = await netkiteScene({
    ...offer('father/regular', 'name = /misc/test1\nact = create', 'hello\n'),
    ...offer('father/dir', 'name = /misc/test2/', ''),
    ...offer('father/son/link', 'name = /misc/test3\ndev = /dev/hdb1', { link: '/root' }),
  });
  expect(await client('-m father')).toEqual({
    code: 0,
    stdout: 'upgrade /misc/test2\nupgrade /misc/test1\n',
    stderr: '',
  });
  expect([read(cwd, 'host/misc/test1'), names(cwd, 'host/misc/test2')]).toEqual(['hello\n', []]);
  expect((await client('-m son')).stdout).toBe('upgrade /dev/hdb1->/misc/test3\n');
  expect(readlinkSync(`${cwd}/host/dev/hdb1/misc/test3`)).toBe('/root');
  expect((await client('-m son')).stdout).toBe('');
});

test('each act, and both logs', async () => {
  const rules = ['create', 'update', 'unique', 'remove'].flatMap((act) =>
    ['there', 'absent'].map((state) => offer(`m/${act}-${state}`, `name = /${act}-${state}\nact = ${act}`, 'new')),
  );
  const present = ['create', 'update', 'unique', 'remove'].map((act) => ({ [`host/${act}-there`]: 'old' }));
  const { cwd, client } = await netkiteScene(
    Object.assign(
      { ...offer('m/mode', 'name = /mode', { data: 'same', mode: 0o600 }), 'host/mode': 'same' },
      ...rules,
      ...present,
    ),
  );
  expect((await client('-m m')).code).toBe(0);
  const files = names(cwd, 'host').filter((name) => name !== 'var');
  expect(files.map((name) => `${name} ${read(cwd, `host/${name}`)}`)).toEqual([
    'create-absent new',
    'create-there new',
    'mode same',
    'unique-absent new',
    'unique-there old',
    'update-there new',
  ]);
  const done = [
    'upgrade create-absent',
    'upgrade create-there',
    'change mode',
    'remove remove-there',
    'upgrade unique-absent',
    'upgrade update-there',
  ];
  expect(read(cwd, 'client.log')).toBe(
    `${done.map((line) => `0 ok ${line.replace(' ', ' /')}\n`).join('')}0 ok finish\n`,
  );
  await until(() => read(cwd, 'server.log').includes('finish'));
  expect(read(cwd, 'server.log').replace(/0 finish .* changed 6\n$/, '')).toBe(
    done.map((line) => `0 ${line.replace(' ', ' 127.0.0.1 [m] m/')}\n`).join(''),
  );
});

test('every type of file, with its mode and owner', async () => {
  const files = {
    setuid: { data: 'x', mode: 0o4755, owner: [3, 4] },
    fifo: { node: 'p', mode: 0o640 },
    char: { node: 'c 1 3' },
    block: { node: 'b 7 9' },
    link: { link: 'a b', owner: [5, 6] },
    empty: '',
  };
  const { cwd, client } = await netkiteScene(
    Object.assign({}, ...Object.entries(files).map(([name, file]) => offer(`m/${name}`, `name = /in/${name}`, file))),
  );
  await sh(
    `node -e "require('net').createServer().listen('root/m/socket', () => process.kill(process.pid, 9))" || echo name=/in/socket >root/m/socket.rule`,
    cwd,
  );
  expect((await client('-m m')).code).toBe(0);
  const list = (directory) =>
    sh(`cd ${directory}; stat -c '%N %A %u:%g %t,%T' ${Object.keys(files).join(' ')} socket`, cwd);
  expect(await list('host/in')).toBe(await list('root/m'));
  expect((await client('-m m')).stdout).toBe('');
});

test('the first rule for a target wins, or with -u the last, and either settles', async () => {
  const { cwd, client } = await netkiteScene({
    ...offer('top', 'name = /f'),
    ...offer('a/x', 'name = /f'),
    ...offer('a/b/x', 'name = //f'),
    ...offer('c/b/x', 'name = /g'),
  });
  for (const [options, content] of [
    ['-m a/b', 'a/b/x'],
    ['-u -m /a/b', 'top'],
  ]) {
    await client(options);
    expect([read(cwd, 'host/f'), (await client(options)).stdout]).toEqual([content, '']);
  }
  expect(await client('-m b')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('could be any of /a/b, /c/b'),
  });
});

test('"after" orders files, by upgrade file or by target', async () => {
  const { client } = await netkiteScene({
    ...offer('p/m/a', 'name = /a\nafter = z /b'),
    ...offer('p/m/b', 'name = /b'),
    ...offer('p/m/c', 'name = /c'),
    ...offer('p/z', 'name = /z\nafter = zz # a tree'),
    'root/p/zz/x': '',
    'root/p/zz.rule': 'name = /t\ntree = yes',
  });
  expect((await client('-m m')).stdout.replaceAll('upgrade ', '')).toBe('/t\n/t/x\n/z\n/b\n/a\n/c\n');
});

test('a directory takes the place of a symlink before anything goes into it', async () => {
  const { client, installed } = await netkiteScene({
    ...offer('m/a', 'name = /app/bin/run'),
    ...offer('m/z', 'name = /app/', ''),
    'host/app': { link: 'other' },
    'host/other/': {},
  });
  expect((await client('-m m')).stdout).toBe('upgrade /app\nupgrade /app/bin/run\n');
  expect(Object.keys(installed())).toEqual(['app', 'app/bin', 'app/bin/run', 'other']);
});

const MISTAKES = [
  ['no name', { 'root/m/x': '', 'root/m/x.rule': 'act = create' }, /m\/x.rule:1: the rule has no name/],
  ['an unknown act', offer('m/x', '# note\nname = /x\nact = delete'), /m\/x.rule:3: unknown act "delete"/],
  ['a slip in a key', offer('m/x', 'name = /x\natc = remove'), /x.rule:2: unknown key "atc" \(did you mean act\?\)/],
  ['a name that climbs', offer('m/x', 'name = /a/../../x'), /x.rule:1: name/],
  ['a wrong md5', offer('m/x', `name = /x\nmd5 = ${md5('other')}`), /x.rule:2: wrong md5/],
  [
    'a cycle',
    { ...offer('m/x', 'name = /x\nafter = y'), ...offer('m/y', 'name = /y\n\nafter = x') },
    /y.rule:3: "after = x" closes a cycle/,
  ],
  ['no upgrade file', { 'root/m/x.rule': 'name = /x' }, /x.rule:1: there is no upgrade file/],
  ['no tree', offer('m/x', 'name = /x\ntree = yes'), /x.rule:1: there is no directory/],
];

test('each mistake in a rule is reported by --check and to the client, and nothing changes', async () => {
  const modules = MISTAKES.flatMap(([title, tree]) =>
    Object.entries(tree).map(([path, content]) => [path.replace('/', `/${title}/`), content]),
  );
  const { cwd, client, installed } = await netkiteScene({
    ...offer('good', 'name = /good'),
    ...Object.fromEntries(modules),
    conf: 'module = a cycle/m',
  });
  const { code, stderr } = await run(NETKITE, ['--check', '-r', 'root'], { cwd });
  expect(code).toBe(3);
  for (const [title, , message] of MISTAKES)
    expect(stderr.split('\n').find((line) => line.startsWith(`netkite: ${title}/`))).toMatch(message);
  expect(await client('-f conf')).toMatchObject({ code: 3, stderr: expect.stringContaining('closes a cycle') });
  expect(installed()).toEqual({});
});

test.each([
  ['removed', 'name = /full\nact = remove'],
  ['replaced', 'name = /full'],
])('a directory that is not empty is never %s', async (_, rule) => {
  const { client, installed } = await netkiteScene({
    ...offer('m/a', 'name = /a'),
    ...offer('m/x', rule),
    'host/full/precious': '',
  });
  const before = installed();
  expect(await client('-m m')).toMatchObject({
    code: 11,
    stderr: expect.stringContaining('/full: Directory not empty; '),
  });
  expect(installed()).toEqual(before);
});

test('rules as people save them work, and a file without one is skipped with a warning', async () => {
  const rules = [
    `\xef\xbb\xbfNAME=/a\r\nMd5 = ${md5('m/0').toUpperCase()}\r\n`,
    Buffer.from('\ufeffname = /b\nact = Create # new', 'utf16le'),
    '# caf\xe9\n  name\t=  /c #1 ',
  ];
  const { client, installed } = await netkiteScene(
    Object.assign(
      { 'root/m/stray': '', 'root/.git/refs/m/': {}, 'root/.gitignore': '', 'root/.old/m/': {} },
      ...rules.map((rule, number) => offer(`m/${number}`, rule)),
    ),
  );
  expect(await client('-m m')).toMatchObject({
    code: 0,
    stderr: 'netkite: warning: m/stray has no rule, and is skipped; give it a name in stray.rule\n',
  });
  expect(Object.keys(installed())).toEqual(['a', 'b', 'c #1']);
});

test('a changed file comes as a delta against the installed one', async () => {
  const content = noise(2_000_000);
  const { cwd, client } = await netkiteScene({
    ...offer('m/x', 'name = /x', content),
    'host/x': Buffer.concat([Buffer.from('more'), content]),
  });
  const events = (await client('-m m --json')).stdout.trim().split('\n').map(JSON.parse);
  expect(events).toMatchObject([
    { type: 'change', action: 'upgrade', path: '/x' },
    { type: 'finish', exitCode: 0, changes: 1 },
  ]);
  expect(events[1].bytesReceived).toBeLessThan(20_000);
  expect(readFileSync(`${cwd}/host/x`).equals(content)).toBe(true);
});

test('neither end reads an unchanged file twice, and neither misses a change that keeps size and time', async () => {
  const { cwd, client, server } = await netkiteScene({
    ...offer('m/x', 'name = /x', noise(3_000_000)),
    'host/x': noise(3_000_000),
  });
  await setTimeout(3100);
  await client('-m m');
  const worker = (await sh(`pgrep -P ${server.child.pid}`)).trim();
  const bytesRead = () => Number(/rchar: (\d+)/.exec(readFileSync(`/proc/${worker}/io`, 'utf8'))[1]);
  const before = bytesRead();
  await client('-m m');
  expect(bytesRead() - before).toBeLessThan(100_000);
  expect(JSON.parse(read(cwd, 'host/var/lib/netkite/sums')).facts).toHaveLength(1);
  for (const path of ['host/x', 'root/m/x']) {
    const { mtime } = statSync(`${cwd}/${path}`);
    writeFileSync(`${cwd}/${path}`, noise(3_000_000, path.length));
    await sh(`touch -d @${mtime / 1000} ${path}`, cwd);
    expect((await client('-m m')).stdout).toBe('upgrade /x\n');
  }
  if (isRoot) expect(readlinkSync(`/proc/${worker}/root`)).toBe(`${cwd}/root`);
});
