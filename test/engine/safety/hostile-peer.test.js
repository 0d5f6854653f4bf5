import { readFileSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createEntry, NO_METADATA, Role } from '../../../src/engine/core/entry.ts';
import { dialectOf } from '../../../src/engine/wire/dialect.ts';
import { frame, Message } from '../../../src/engine/wire/frames.ts';
import { ListEncoder } from '../../../src/engine/wire/list/encoder.ts';
import { Writer } from '../../../src/engine/wire/writer.ts';
import { STALE } from '../../support/fixtures.js';
import { kitesync, RSYNC, run, sandbox } from '../../support/run.js';
import { build, names, read, snapshot } from '../../support/tree.js';

const PROTOCOL = 31;
const TRANSFER = 0x8000;

const entry = (path, mode, more) => ({ ...createEntry('', path, { ...NO_METADATA, mode, size: 1 }), ...more });
const file = (path) => entry(path, 0o100644);
const folder = (path) => entry(path, 0o40755, { role: Role.withContents });
const link = (path, target) => entry(path, 0o120777, { extras: { target } });

function bytesOf(write) {
  const writer = new Writer();
  write(writer);
  return writer.buffer.subarray(0, writer.length);
}

/** What a sender says, up to and after its file list. */
function stream(entries, then = () => {}) {
  const data = bytesOf((writer) => {
    const config = { dialect: dialectOf(PROTOCOL, 0), fields: { links: true }, toWire: (name) => name };
    const encoder = new ListEncoder(writer, config);
    for (const [index, listed] of entries.entries()) encoder.writeEntry(listed, index, 0);
    if (entries.length > 0) encoder.endList(0);
    then(writer);
  });
  const greeting = bytesOf((writer) => [writer.int32(PROTOCOL), writer.varint(0), writer.int32(1)]);
  return Buffer.concat([greeting, frame(Message.data, data)]);
}

/** Answers a request for the list's first entry, up to the end of the signature's head. */
const answer = (writer, head) => [writer.byte(1), writer.uint16(TRANSFER), ...head.map((value) => writer.int32(value))];

/** The peer stays connected, so that only the client can end the run. */
async function pullFrom(bytes, { source = 'src/', options = [], tree = {} } = {}) {
  const cwd = build(sandbox(), { 'outside/victim': 'safe', 'dst/': {}, stream: bytes, ...tree });
  const before = snapshot(`${cwd}/outside`);
  const result = await kitesync(
    ['-rl', ...options, '-e', 'sh -c "cat stream; cat >/dev/null"', `h:${source}`, 'dst/'],
    { cwd },
  );
  expect(snapshot(`${cwd}/outside`)).toEqual(before);
  expect(result.stderr).not.toMatch(/internal error|\n\s+at /);
  return { ...result, cwd };
}

test.each([
  ['a path that climbs', [folder('.'), file('../outside/victim')], {}, /unsafe pathname/],
  ['an absolute path', [file('/outside')], {}, /unsafe pathname/],
  ['a name with a NUL', [file('a\0b')], {}, /unsafe pathname/],
  ['a file below its own symlink', [folder('.'), link('l', '../outside'), file('l/victim')], {}, /invalid path/],
  [
    'the same under -R',
    [link('src', '../outside'), file('src/victim')],
    { options: ['-R'] },
    /invalid path|unrequested/,
  ],
  [
    'a file that was not asked for',
    [file('wanted'), file('.profile')],
    { source: 'wanted' },
    /unrequested file-list name: .profile/,
  ],
  ['a file that was excluded', [folder('.'), file('a.o')], { options: ['--exclude=*.o'] }, /excluded file-list name/],
  ['a type of file that does not exist', [entry('odd', 0o170644)], {}, /invalid file mode/],
  ['a path longer than the limit', [file('x'.repeat(5000))], {}, /limit is 4095/],
])('refuses %s', async (_, entries, scene, message) => {
  const { code, stderr, cwd } = await pullFrom(stream(entries), scene);
  expect({ code, stderr, arrived: names(cwd, 'dst') }).toEqual({
    code: 2,
    stderr: expect.stringMatching(message),
    arrived: [],
  });
});

test.each([
  ['an announced signature of two billion blocks', (writer) => answer(writer, [2 ** 31 - 1, 700, 16, 0])],
  ['a block that the basis lacks', (writer) => answer(writer, [0, 0, 0, 0, -5])],
  ['an index outside the list', (writer) => [writer.byte(90), writer.uint16(TRANSFER)]],
  ['an end before the file', (writer) => writer.bytes('\0\0\0')],
])('refuses %s', async (_, then) => {
  const { code, cwd } = await pullFrom(stream([file('a')], then), { tree: { 'dst/a': 'old' }, options: ['-W'] });
  expect([code, names(cwd, 'dst'), read(cwd, 'dst/a')]).toEqual([2, ['a'], 'old']);
});

test.each([
  ['an unknown tag', '\x04\0\0\x60abcd'],
  ['a message of 16 MB', '\xff\xff\xff\x09'],
])('%s ends the run at once', async (_, garbage) => {
  expect((await pullFrom(Buffer.concat([stream([]), Buffer.from(garbage, 'latin1')]))).code).toBe(12);
});

test("the peer's text cannot steer the terminal", async () => {
  const messages = [
    frame(Message.info, Buffer.from('\x1b[2Jhello\n')),
    frame(Message.exit, Buffer.from([12, 0, 0, 0])),
  ];
  expect((await pullFrom(Buffer.concat([stream([]), ...messages]))).stdout).toBe('\\#033[2Jhello\n');
});

test('a damaged stream never ends in a crash, a hang or a file that is half new', async () => {
  const origin = build(sandbox(), { ...STALE, 'src/large': 'small', 'dst/large': 'less' });
  await run(RSYNC, ['-aH', '--only-write-batch=batch', 'src/', 'dst/'], { cwd: origin });
  const sound = readFileSync(`${origin}/batch`);
  for (const [at, flip] of fc.sample(fc.tuple(fc.nat(sound.length - 1), fc.nat(255)), { seed: 7, numRuns: 40 })) {
    const cwd = build(sandbox(), { 'dst/large': 'less' });
    writeFileSync(
      `${cwd}/batch`,
      flip < 32 ? sound.subarray(0, at) : sound.map((byte, index) => (index === at ? byte ^ flip : byte)),
    );
    const { code, stderr } = await kitesync(['-a', '--read-batch=batch', 'dst/'], { cwd });
    expect([0, 1, 2, 12, 23, 24, 25], `${at} ${flip} ${stderr}`).toContain(code);
    expect(stderr).not.toContain('internal error');
    expect(names(cwd)).toEqual(['batch', 'dst']);
    expect(['less', 'small']).toContain(read(cwd, 'dst/large'));
  }
});
