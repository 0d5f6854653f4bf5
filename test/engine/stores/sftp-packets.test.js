import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Client } from '../../../src/engine/stores/sftp/client.ts';
import { Connection } from '../../../src/engine/stores/sftp/connection.ts';
import { download, Window } from '../../../src/engine/stores/sftp/content.ts';
import { decodeReply, encodeRequest, PacketSplitter, Request } from '../../../src/engine/stores/sftp/packets.ts';
import { Survey } from '../../../src/engine/stores/sftp/survey.ts';
import { sample } from '../../support/random-trees.js';

const [VERSION, STATUS, HANDLE, DATA, NAMES, ATTRIBUTES] = [2, 101, 102, 103, 104, 105];
const FILE = { size: 1, mode: 0o100644, times: { atime: 1, mtime: 1 } };
const END = [STATUS, 1];

/** A reply is laid out as a request is. */
const packet = (type, id, ...fields) => Buffer.concat(encodeRequest(type, id, fields));
const listing = (...names) => [NAMES, names.length, ...names.flatMap((name) => [name, '', FILE])];

const uint32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const bytes = fc.uint8Array({ maxLength: 200 }).map((each) => Buffer.from(each));
const text = bytes.map((each) => each.toString('latin1'));
const attributes = fc.record(
  {
    size: fc.maxSafeNat(),
    owner: fc.record({ uid: uint32, gid: uint32 }),
    mode: uint32,
    times: fc.record({ atime: uint32, mtime: uint32 }),
  },
  { requiredKeys: [] },
);
const replies = fc.oneof(
  fc.tuple(uint32, text).map(([code, message]) => [[STATUS, code, message], { type: 'status', code, message }]),
  text.map((handle) => [[HANDLE, handle], { type: 'handle', handle }]),
  bytes.map((data) => [[DATA, data], { type: 'data', data }]),
  attributes.map((each) => [[ATTRIBUTES, each], { type: 'attributes', attributes: each }]),
  fc
    .array(fc.record({ name: text, attributes }))
    .map((names) => [
      [NAMES, names.length, ...names.flatMap((each) => [each.name, 'long', each.attributes])],
      { type: 'names', names },
    ]),
);

describe('the codec', () => {
  test('lays out a request as the draft does', () => {
    expect(packet(Request.open, 7, '/\xe9', 0x2a, { size: 2 ** 32 + 1, mode: 0o644 }).toString('hex')).toBe(
      '0000001f 03 00000007 000000022fe9 0000002a 00000005 0000000100000001 000001a4'.replaceAll(' ', ''),
    );
  });

  test('gives every reply back, however the stream is cut', () => {
    for (const [sent, step] of sample(200, fc.array(fc.tuple(uint32, replies)), fc.integer({ min: 1, max: 300 }))) {
      const stream = Buffer.concat(sent.map(([id, [[type, ...fields]]]) => packet(type, id, ...fields)));
      const [splitter, decoded] = [new PacketSplitter(), []];
      for (let at = 0; at < stream.length; at += step)
        for (const each of splitter.split(stream.subarray(at, at + step))) decoded.push(decodeReply(each));
      expect(decoded).toEqual(sent.map(([id, [, reply]]) => ({ id, ...reply })));
    }
  });

  test('takes a damaged reply for some reply or for a protocol error', () => {
    let refused = 0;
    for (const [[[type, ...fields]], at, value, cut] of sample(2000, replies, fc.nat(), fc.nat(255), fc.nat(3))) {
      const whole = packet(type, 1, ...fields).subarray(4);
      whole[at % whole.length] = value;
      try {
        decodeReply(whole.subarray(0, whole.length - cut));
      } catch (error) {
        expect(error.name).toBe('ProtocolError');
        refused++;
      }
    }
    expect(refused).toBeGreaterThan(0);
  });
});

/** `answers` has a function for each type of request, which gives a reply's type and fields, or raw bytes. */
function serverThat(answers) {
  const link = { input: new PassThrough(), output: new PassThrough() };
  const splitter = new PacketSplitter();
  const usual = { init: () => [VERSION], open: () => [HANDLE, 'h'], opendir: () => [HANDLE, 'h'] };
  link.output.on('data', (chunk) => {
    for (const request of splitter.split(chunk)) {
      const name = Object.keys(Request).find((key) => Request[key] === request[0]);
      const answer = (answers[name] ?? usual[name])?.(request) ?? [STATUS, 0];
      link.input.write(
        Buffer.isBuffer(answer) ? answer : packet(answer[0], request.readUInt32BE(1), ...answer.slice(1)),
      );
    }
  });
  return Client.greet(new Connection({ link, close: async () => 0 }));
}

const inTurn =
  (...answers) =>
  () =>
    answers.shift() ?? END;

async function all(items) {
  const taken = [];
  for await (const item of items) taken.push(item);
  return taken;
}

const list = async (client) => (await all(new Survey(client, []).list('/'))).map(({ path }) => path);
const read = async (client, size = 3) =>
  `${Buffer.concat(await all(download(client, new Window(), '/f', { size, mtime: 1 })))}`;
const ofSize = (size) => () => [ATTRIBUTES, { ...FILE, size }];

describe('a server that is refused', () => {
  test.each([
    ['prints text', { init: () => Buffer.from('Welcome\x1b[2J\n') }, /said "Welcome" in place of SFTP/],
    ['has another version', { init: () => packet(VERSION, 6) }, /version 6/],
    ['announces a huge packet', { opendir: () => Buffer.from('7fffffff', 'hex') }, /limit is 1048576/],
    ['answers what was not asked', { opendir: () => packet(HANDLE, 999, 'h') }, /nothing asked for/],
    ['answers with the wrong type', { opendir: () => [STATUS, 0] }, /nothing asked for/],
    ['gives a long handle', { opendir: () => [HANDLE, 'h'.repeat(257)] }, /limit is 256/],
    ['counts more names than it gives', { readdir: () => [NAMES, 2 ** 32 - 1] }, /cut short/],
    ['lists a path', { readdir: inTurn(listing('../x')) }, /unsafe name/],
    ['lists an empty name', { readdir: inTurn(listing('')) }, /unsafe name/],
    ['lists a long name', { readdir: inTurn(listing('n'.repeat(4096))) }, /limit is 4095/],
    ['gives a file no type', { readdir: inTurn([NAMES, 1, 'f', '', {}]), lstat: () => [ATTRIBUTES, {}] }, /no type/],
  ])('%s', async (_, answers, message) => {
    await expect(serverThat(answers).then(list)).rejects.toMatchObject({
      exitCode: 2,
      message: expect.stringMatching(message),
    });
  });

  test('gives more data than was asked for', async () => {
    const client = await serverThat({ read: () => [DATA, 'four'], fstat: ofSize(3) });
    await expect(read(client)).rejects.toThrow('more data');
  });
});

describe('a server that is odd', () => {
  test('reads a byte at a time', async () => {
    const client = await serverThat({ read: inTurn([DATA, 'a'], [DATA, 'b'], [DATA, 'c']), fstat: ofSize(3) });
    expect(await read(client)).toBe('abc');
  });

  test.each([
    ['shrinks', [DATA, 'ab'], 3],
    ['grows', [DATA, 'abc'], 4],
  ])('has a file that %s', async (_, data, size) => {
    const client = await serverThat({ read: inTurn(data), fstat: ofSize(size) });
    await expect(read(client)).rejects.toMatchObject({ code: 'ENODATA' });
  });

  test('lists without attributes, and refuses to be asked past the end', async () => {
    const client = await serverThat({ readdir: inTurn([NAMES, 1, 'f', '', {}], END, [STATUS, 4]), lstat: ofSize(1) });
    expect(await list(client)).toEqual(['/f']);
  });

  test('fails half-way through a listing', async () => {
    const client = await serverThat({ readdir: inTurn(listing('a'), [STATUS, 4, 'disk\nerror']) });
    await expect(list(client)).rejects.toMatchObject({ code: 'EIO', description: 'the host says "disk"' });
  });
});
