import { readFileSync, writeFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { expect, test } from 'vitest';
import { extra, MAX_32, pack, relocated } from '../../../src/engine/stores/zip/format.ts';
import { kitesync, sandbox, sh } from '../../support/run.js';
import { build, names, read } from '../../support/tree.js';

const bytes = (text) => Buffer.from(text, 'latin1');
const utf8 = (text) => Buffer.from(text).toString('latin1');
const unicodePath = (raw, name) => extra(0x7075, [1, 1], [4, crc32(bytes(raw))], Buffer.from(name));
/** In Shift-JIS the first character of each ends in the byte of a backslash, or comes just before one that does. */
const [TABLE, AFTER_KANA] = ['\x95\\\x8e\xa6.txt', '\xb1\x95\\.txt'];
const STUB = bytes('MZ a program that unpacks what follows it');

/** A stored member as Windows programs write it. */
function member(name, { fields = pack(), comment = '', flags = 0 } = {}) {
  const data = bytes('content');
  const sums = pack([4, crc32(data)], [4, data.length], [4, data.length]);
  const head = pack([2, 20], [2, flags], [2, 0], [4, 0x50a16000]);
  const lengths = pack([2, name.length], [2, fields.length]);
  const [early, late] = flags & 8 ? [Buffer.alloc(12), pack([4, 0x08074b50], sums)] : [sums, pack()];
  const upToOffset = pack(
    [4, 0x02014b50],
    [2, 20],
    head,
    sums,
    lengths,
    [2, comment.length],
    [2, 0],
    [2, 1],
    [4, 0x21],
  );
  return {
    local: pack([4, 0x04034b50], head, early, lengths, bytes(name), fields, data, late),
    central: (offset) => pack(upToOffset, [4, offset], bytes(name), fields, bytes(comment)),
  };
}

function archive(members, prefix = pack()) {
  const offsetOf = (index) => pack(prefix, ...members.slice(0, index).map(({ local }) => local)).length;
  const directory = pack(...members.map(({ central }, index) => central(offsetOf(index))));
  const count = [2, members.length];
  const end = pack([4, 0x06054b50], [4, 0], count, count, [4, directory.length], [4, offsetOf()], [2, 2], bytes('hi'));
  return pack(prefix, ...members.map(({ local }) => local), directory, end);
}

const KEPT = [
  member('z\\deep\\first', { comment: 'a remark', flags: 8 }),
  member('caf\x82', { fields: pack(extra(0xcafe, [4, 7]), unicodePath('caf\x82', 'café')) }),
  member('stale', { fields: unicodePath('before', 'ignored') }),
  member(TABLE),
  member(`\x93\xfa\\${AFTER_KANA}`),
  member('z/last', { flags: 8 }),
];

test('names from Windows are read as they were meant', async () => {
  const cwd = build(sandbox(), { 'a.zip': archive(KEPT) });
  expect((await kitesync(['-r', '--source-fs=zip:a.zip', '/', 'out'], { cwd })).stderr).toBe('');
  expect(names(cwd, 'out')).toEqual([utf8('café'), 'stale', 'z', '\x93\xfa', TABLE]);
  expect([names(cwd, 'out/\x93\xfa'), read(cwd, 'out/z/deep/first')]).toEqual([[AFTER_KANA], 'content']);
});

test('a Unicode name is checked like any other', async () => {
  const cwd = build(sandbox(), { 'a.zip': archive([member('f', { fields: unicodePath('f', '..\\f') })]) });
  expect((await kitesync(['-r', '--source-fs=zip:a.zip', '/', 'out'], { cwd })).stderr).toContain('has an unsafe name');
});

test.each([
  ['a plain archive', archive],
  ['a self-extractor', (members) => archive(members, STUB)],
  ['a self-extractor whose offsets were not adjusted', (members) => pack(STUB, archive(members))],
])('in %s, what a transfer does not touch stays byte for byte', async (_, make) => {
  const cwd = build(sandbox(), { 'a.zip': make([member('gone'), ...KEPT]), 'src/new': 'new', 'empty/': {} });
  const into = async (...args) =>
    expect((await kitesync(['-r', '--dest-fs=zip:a.zip', ...args, '/'], { cwd })).stderr).toBe('');
  await into('src/');
  expect(await sh('unzip -qqp a.zip new gone 2>/dev/null || [ $? = 1 ]', cwd)).toBe('contentnew');
  await into('--delete', '--include=/gone', '--include=/new', '--exclude=*', 'empty/');
  expect(read(cwd, 'a.zip')).toBe(make(KEPT).toString('latin1'));
});

test('a member is replaced under its Unicode name, and in its place', async () => {
  const cwd = build(sandbox(), { 'a.zip': archive(KEPT.slice(1, 3)), [utf8('src/café')]: 'other' });
  await kitesync(['-r', '--dest-fs=zip:a.zip', 'src/', '/'], { cwd });
  expect(await sh('unzip -qqp a.zip 2>/dev/null || true', cwd)).toBe('othercontent');
  expect(read(cwd, 'a.zip')).toContain(utf8('café'));
});

test('an encrypted member is kept, but not changed', async () => {
  const cwd = build(sandbox(), { 'src/secret': 'hidden', 'more/new': 'new' });
  await sh('zip -qj -P word a.zip src/secret', cwd);
  expect((await kitesync(['-r', '--dest-fs=zip:a.zip', 'more/', '/'], { cwd })).stderr).toBe('');
  expect(await sh('unzip -qp -P word a.zip', cwd)).toBe('hiddennew');
  const before = read(cwd, 'a.zip');
  const { stderr } = await kitesync(['-rtp', '--chmod=F700', '--dest-fs=zip:a.zip', 'src/', '/'], { cwd });
  expect([stderr, read(cwd, 'a.zip')]).toEqual([expect.stringContaining('"secret" is encrypted'), before]);
});

test('a Zip64 archive behind a prefix is rewritten', async () => {
  const cwd = build(sandbox(), { one: '1', two: '2', 'src/one': 'longer' });
  await sh('zip -q -fz a.zip one two', cwd);
  writeFileSync(`${cwd}/a.zip`, pack(STUB, readFileSync(`${cwd}/a.zip`)));
  expect((await kitesync(['-r', '--dest-fs=zip:a.zip', 'src/', '/'], { cwd })).stderr).toBe('');
  expect(await sh(`tail -c +${STUB.length + 1} a.zip >b.zip; unzip -qp b.zip`, cwd)).toBe('longer2');
});

test('a member that moves past 4 GiB gains a Zip64 field, and keeps the others', () => {
  const other = extra(0xcafe, [4, 7]);
  const record = (offset, ...fields) => member('f', { fields: pack(...fields), comment: 'c' }).central(offset);
  const far = relocated(record(5, other), 2 ** 33);
  expect(far).toEqual(record(MAX_32, extra(1, [8, 2 ** 33]), other).fill(45, 6, 7));
  expect(relocated(record(MAX_32, other, extra(1, [8, 2 ** 33])), 9)).toEqual(record(MAX_32, other, extra(1, [8, 9])));
});
