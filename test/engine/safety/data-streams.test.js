// Wine has no alternate data streams, so Windows' three calls are imitated here.
import { basename } from 'node:path/win32';
import { expect, test, vi } from 'vitest';
import '../../support/backends-as-stores.js';
import { portableStorage } from '../../../src/engine/storage/backends/portable.ts';
import { checkCarried } from '../../../src/engine/storage/backends/windows/streams.ts';
import { sync } from '../../../src/index.ts';
import { sandbox } from '../../support/run.js';
import { build, names } from '../../support/tree.js';

const [DENIED, NO_MORE, NO_STREAMS_HERE] = [5, 38, 87];
/** What each call finds in turn, and the error that ends the search. */
const FILES = {
  plain: ['::$DATA', NO_MORE],
  downloaded: ['::$DATA', ':Zone.Identifier:$DATA', NO_MORE],
  annotated: ['::$DATA', ':Zone.Identifier:$DATA', ':notes:$DATA', NO_MORE],
  'on-fat': [NO_STREAMS_HERE],
  closed: [DENIED],
};

vi.mock('../../../src/engine/sys/windows/kernel.ts', () => {
  let left;
  const next = (_, found) => (typeof left[0] === 'string' ? found.write(`${left.shift()}\0`, 8, 'utf16le') : 0);
  const first = (path, _, found) => {
    left = [...FILES[basename(path)]];
    return next(0, found) || -1;
  };
  return { windowsCalls: () => () => ({ first, next, close() {}, lastError: () => left[0] }) };
});

test('a move keeps each source that may have a stream of its own', async () => {
  const cwd = build(sandbox(), Object.fromEntries(Object.keys(FILES).map((name) => [`src/${name}`, name])));
  const limits = { refusalOf() {}, fitMetadata() {}, longNameOf: (_, name) => name, checkCarried };
  const options = { archive: true, removeSourceFiles: true, sourceStorage: { ...portableStorage(), limits } };
  const failure = await sync(`${cwd}/src/`, `${cwd}/dst/`, options).catch((error) => error);
  expect(failure).toMatchObject({ exitCode: 23, message: expect.stringMatching(/annotated.*stream "notes"/) });
  expect(names(`${cwd}/src`)).toEqual(['annotated', 'closed']);
  expect(names(`${cwd}/dst`)).toEqual(Object.keys(FILES).sort());
});
