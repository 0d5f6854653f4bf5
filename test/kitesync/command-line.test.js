import { readdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { BEYOND_RSYNC } from '../../src/engine/options/table/beyond.ts';
import { HISTORY } from '../../src/engine/options/table/history.ts';
import { OPTIONS } from '../../src/engine/options/table.ts';
import { KITESYNC, kitesync, RSYNC, run, SHELL, sandbox, sh, via } from '../support/run.js';
import { build, names } from '../support/tree.js';

test.each([
  ['--delte', 1, /--delte: unknown option \(did you mean --delete\?\)/],
  ['--max-size=1x', 1, /--max-size=1x is invalid/],
  ['--timeout=soon', 1, /invalid numeric value/],
  ['--chmod=u+q', 1, /--chmod \(u\+q\)/],
  ['--usermap=ann', 1, /No colon/],
  ['--stop-at=2001-01-01', 1, /not in the future/],
  ['--info=nothing', 1, /Unknown --info item/],
  ['--inplace --delay-updates', 1, /cannot be used with/],
  ['--del --delete-after', 1, /multiple --delete-WHEN/],
  ['--filter=._rules', 1, /rules:3: invalid modifier 'q' in filter rule: -q bad/],
  ['--filter=._loop', 1, /nest more than 32 deep/],
  ['--files-from=absent', 1, /absent: No such file/],
  ['--protocol=26', 2, /from 27 to 32/],
  ['-X --protocol=28', 2, /--xattrs requires protocol 29/],
  ['--cc=crc', 4, /unknown checksum name: crc/],
  ['--iconv=klingon', 4, /klingon/],
])('%s is refused before anything is touched', async (options, code, message) => {
  const cwd = build(sandbox(), { 'src/a': '', rules: '# fine\r\n- a\r\n-q bad\r\n', loop: '. loop' });
  expect(await kitesync(['-a', ...options.split(' '), 'src/', 'dst/'], { cwd })).toMatchObject({
    code,
    stderr: expect.stringMatching(message),
  });
  expect(names(cwd)).not.toContain('dst');
});

test.each([
  ['rsync alias -Z --delte', /\.popt:2: --delte: unknown option/],
  ['rsync alias -Z -Z', /\.popt:2: -Z: unknown option/],
  ['rsync alias -Z -v path', /\.popt:2: "path" is not an option/],
  ["rsync alias -Z -f 'P x", /\.popt:2: a quote/],
])('the alias line %s is refused', async (line, message) => {
  const cwd = build(sandbox(), { '.popt': `# mine\r\n${line}\r\n` });
  expect(await kitesync(['-Z', 'a', 'b'], { cwd, env: { HOME: cwd } })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(message),
  });
});

test('without the FFI, an option that needs it is refused by name', async () => {
  const result = await kitesync(['-aX', 'a', 'b'], { cwd: sandbox(), env: { KITESYNC_NO_FFI: '1' } });
  expect(result).toMatchObject({ code: 4, stderr: expect.stringContaining('--xattrs is not supported') });
});

test.each([
  [['-e', 'false', 'h:a', 'b'], 12],
  [['-e', 'sh -c "exit 255"', 'h:a', 'b'], 255],
  [['-e', './absent', 'h:a', 'b'], 14],
  [['-e', 'sh -c "echo Welcome; cat >/dev/null"', 'h:a', 'b'], 2],
  [['--', '-oProxyCommand=x:a', 'b'], 1],
  [['-e', 'false', 'h:a', 'i:b'], 12],
  [['', 'b'], 1],
  [[], 1],
])('%j exits with %i', async (args, code) => {
  expect((await kitesync(args, { cwd: sandbox() })).code).toBe(code);
});

test.each(['--blocking-io', '--no-blocking-io'])(
  '%s gives a remote shell the descriptors that rsync does',
  async (option) => {
    const script = `grep -h flags /proc/$$/fdinfo/[01] >flags & wait; exec ${SHELL} "$@"`;
    const seen = [];
    for (const client of [RSYNC, KITESYNC]) {
      const cwd = build(sandbox(), { shell: script, 'src/a': 'x'.repeat(3_000_000) });
      await sh(`${client} -a ${option} -e 'sh shell' host:src/ dst/; cmp src/a dst/a`, cwd);
      seen.push(readFileSync(`${cwd}/flags`, 'utf8'));
    }
    expect(seen[1]).toBe(seen[0]);
  },
);

test.each([
  ['--debug=hlink,filter,io2', ['hlink', 'io']],
  ['--debug=hlink --debug=none', []],
  ['--debug=all4', []],
  ['-M--debug=del', ['del']],
])('%s warns of the topics %j, and copies', async (options, topics) => {
  const cwd = build(sandbox(), { 'src/a': '' });
  const { code, stderr } = await kitesync(['-a', ...options.split(' '), ...via(KITESYNC), 'src/', 'host:dst/'], {
    cwd,
  });
  expect([code, names(cwd, 'dst')]).toEqual([0, ['a']]);
  expect(stderr.match(/(?<=--debug=)\w+(?= is not supported)/g) ?? []).toEqual(topics);
});

test('--info=stats3 adds the peak memory', async () => {
  const cwd = build(sandbox(), { a: '' });
  expect((await kitesync(['--info=stats3', 'a', 'b'], { cwd })).stdout).toMatch(/^Peak memory: [\d,]{10,} bytes$/m);
});

test('--version starts as callers expect, then names us', async () => {
  expect((await kitesync(['--version'])).stdout).toMatch(
    /^rsync {2}version 3\.5\.0 {2}protocol version 32\nkitesync \d/,
  );
  const [ours, theirs] = await Promise.all(
    [KITESYNC, RSYNC].map(async (program) => JSON.parse((await run(program, ['-VV'])).stdout)),
  );
  expect(theirs.capabilities).toMatchObject(ours.capabilities);
  expect(ours.checksum_list).toEqual(theirs.checksum_list);
});

test("the table has every option of rsync's --help", async () => {
  const known = OPTIONS.flatMap(({ names, unset }) => names.flatMap((name) => (unset ? [name, `no-${name}`] : [name])));
  const heads = (await run(RSYNC, ['--help'])).stdout.match(/^-\S+(, -\S+)?/gm).join(' ');
  const theirs = [...heads.matchAll(/(?:^| )--?([\w@][\w-]*)/g)].map(([, name]) => name);
  expect(theirs.filter((name) => !known.includes(name))).toEqual(['no-OPTION']);
});

test('--help and the manual page list the table', async () => {
  const help = (await kitesync(['-h'])).stdout;
  const manual = readFileSync(`${dirname(KITESYNC)}/man/kitesync.1`, 'utf8').replaceAll('\\-', '-');
  const documented = OPTIONS.filter((option) => option.help).map(({ names: [name] }) => `-${name}`);
  expect(documented.filter((name) => !help.includes(name) || !manual.includes(name))).toEqual([]);
});

test('each option that rsync has is in a test against real rsync', () => {
  const folder = new URL('../engine/differential/', import.meta.url);
  const text = readdirSync(folder)
    .map((file) => readFileSync(new URL(file, folder), 'utf8'))
    .join();
  const isUsed = (name) =>
    new RegExp(name.length > 1 ? `--(no-)?${name}(?![\\w-])` : `[' ]-[A-Za-z0-9]*${name}`).test(text);
  const untested = OPTIONS.filter((option) => option.help && !option.names.some(isUsed));
  expect(untested.map(({ names: [name] }) => name)).toEqual([
    'db',
    'db-lax',
    'bar',
    'json',
    'why',
    'version',
    'help',
    ...[...BEYOND_RSYNC.options, ...HISTORY.options].flatMap(({ names: [name], help }) =>
      help && !['streams', 'jobs'].includes(name) ? name : [],
    ),
  ]);
});

const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');

test.each([
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['a UTF-8 mark', (text) => `\ufeff${text}`],
  ['UTF-16LE', utf16],
  ['UTF-16BE', (text) => utf16(text).swap16()],
  ['no final newline', (text) => text.trimEnd()],
  ['a legacy comment', (text) => Buffer.concat([Buffer.from('# caf\xe9\n', 'latin1'), Buffer.from(text)])],
])('lists saved with %s', async (_, save) => {
  const lists = { exclude: 'a\né #1\n', files: 'a\né #1\nb\nc\nd\n', 'src/.rsync-filter': '- b\n- c\n' };
  const files = Object.fromEntries(['a', '\xc3\xa9 #1', 'b', 'c', 'd'].map((name) => [`src/${name}`, '']));
  const cwd = build(sandbox(), {
    ...files,
    ...Object.fromEntries(Object.entries(lists).map(([name, text]) => [name, Buffer.from(save(text))])),
  });
  await sh(`${KITESYNC} -aFF --exclude-from=exclude src/ one; ${KITESYNC} -a --files-from=files src/ two`, cwd);
  expect([names(cwd, 'one'), names(cwd, 'two')]).toEqual([['d'], ['a', 'b', 'c', 'd', '\xc3\xa9 #1']]);
});
