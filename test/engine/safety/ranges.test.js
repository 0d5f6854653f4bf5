// A client that writes ranges by hand, to our daemon.
import { expect, test } from 'vitest';
import { frame, Message } from '../../../src/engine/wire/frames.ts';
import { Writer } from '../../../src/engine/wire/writer.ts';
import { AS_OURSELVES, rawClient, serving } from '../../support/daemons.js';
import { read, snapshot } from '../../support/tree.js';

const KEY = 'k'.repeat(16);
const SEALED = `........\0kitesync ranges\0${KEY}`;
const TREE = {
  'm/.open': SEALED,
  'm/.plain': '.'.repeat(99),
  'm/seen': SEALED,
  'm/hidden/.open': SEALED,
  'm/.linked': SEALED,
  'm/other name': { hardLink: 'm/.linked' },
  'm/.symlink': { link: '../out/.open' },
  'm/way': { link: '../out' },
  'out/.open': SEALED,
};
const CONFIG = `${AS_OURSELVES}path = $HERE/m\nexclude = hidden/\n[m]\nread only = no\n[ro]\n[wo]\nwrite only = yes\nread only = no\n`;

function ask(port, module, words, write) {
  const writer = new Writer();
  write(writer);
  const request = ['--server', ...words, '--ranges=some', '.', `${module}/`, ''].join('\0');
  const data = frame(Message.data, writer.buffer.subarray(0, writer.length));
  const bytes = Buffer.concat([Buffer.from(`@RSYNCD: 31.0\n${module}\n${request}\0`), data]);
  return rawClient(port, bytes).closed;
}

function writeRanges(writer, ranges, count = ranges.length) {
  writer.int32(count);
  for (const number of ranges.flat()) writer.int64(number);
}

test('ranges are written only into a sealed file of the module, and read only from what it shows', async () => {
  const { port, directory } = await serving(CONFIG, TREE);
  const push = ({ module = 'm', path = '/.open', key = KEY, ranges = [[2, 3]], count, token = 3, words = [] }) =>
    ask(port, module, words, (writer) => {
      writer.shortString(path);
      writer.shortString(key);
      writeRanges(writer, ranges, count);
      writer.int32(token);
      writer.bytes('new');
      writer.int32(0);
    });
  const pull = ({ module = 'm', name = 'seen', ranges = [[9, 8]] }) =>
    ask(port, module, ['--sender', '-Re.', '--files-from=-', '--from0'], (writer) => {
      writer.int32(0);
      writer.bytes(`${name}\0\0`);
      writeRanges(writer, ranges);
    });
  const trees = () => ['m', 'out'].map((name) => snapshot(`${directory}/${name}`));
  const before = trees();
  const paths = ['/.plain', '/seen', '/hidden/.open', '/.linked', '/.symlink', '/way/.open', '../out/.open', '/.none'];
  const cases = [
    ...paths.map((path) => [push, { path }, /no such file is waiting/]),
    [push, { key: 'x'.repeat(16) }, /no such file is waiting/],
    [push, { words: ['-n'] }, /no such file is waiting/],
    [push, { module: 'ro' }, /read only/],
    [push, { ranges: [[6, 3]] }, /length of a range/],
    [push, { ranges: [[2 ** 40, 3]] }, /gap before a range/],
    [
      push,
      {
        ranges: [
          [2, 3],
          [4, 1],
        ],
      },
      /gap before a range/,
    ],
    [push, { count: 257 }, /count of ranges/],
    [push, { ranges: [[2, 2]] }, /does not fit/],
    [push, { token: -1 }, /does not fit/],
    [pull, { name: 'hidden/.open' }, /no such file/],
    [pull, { name: 'way/.open' }, /no such file/],
    [pull, { module: 'wo' }, /write only/],
    [pull, { ranges: [[9, 99]] }, /length of a range/],
  ];
  const answers = await Promise.all(cases.map(([attempt, request]) => attempt(request)));
  expect(answers).toEqual(cases.map(([, , answer]) => expect.stringMatching(answer)));
  expect(trees()).toEqual(before);
  expect(await pull({})).toContain('\x08\0\0\0kitesync');
  await push({});
  expect(read(directory, 'm/.open')).toBe(SEALED.replace('.....', '..new'));
});
