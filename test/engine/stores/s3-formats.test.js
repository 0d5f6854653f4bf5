import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Names, Packer } from '../../../src/engine/stores/mount/names.ts';
import { Lister } from '../../../src/engine/stores/s3/listing.ts';
import { attributesOf, contentTypeOf, headersOf } from '../../../src/engine/stores/s3/metadata.ts';
import { partBytesFor } from '../../../src/engine/stores/s3/writer.ts';

const SEEDED = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 200) };

test('attributes come back from their metadata', () => {
  const [id, time] = [fc.nat(2 ** 32 - 2), fc.integer()];
  const mode = fc.tuple(fc.constantFrom(0o100000, 0o120000), fc.nat(0o7777)).map(([type, bits]) => type | bits);
  const any = fc.record({ mode, mtime: time, mtimeNanos: fc.nat(999_999_999), atime: time, uid: id, gid: id });
  fc.assert(
    fc.property(any, (attributes) => void expect(attributesOf('k', headersOf(attributes), 0)).toEqual(attributes)),
    SEEDED,
  );
});

test.each(['', 'soon', '33188', '20666', '1e99'])('the metadata %j makes a plain file', (text) => {
  const headers = { 'x-amz-meta-mode': text, 'x-amz-meta-mtime': `${text}x` };
  expect(attributesOf('k', headers, 7500)).toMatchObject({ mode: 0o100644, mtime: 7, mtimeNanos: 0 });
});

test('a type follows from the extension alone', () => {
  expect(['a/b.CSS', 'html', 'a.js/b'].map(contentTypeOf)).toEqual([
    'text/css',
    'application/octet-stream',
    'application/octet-stream',
  ]);
});

test('the largest object fits 10,000 parts', () => {
  for (const size of [1, 80e9, 5 * 1024 ** 4]) expect(Math.ceil(size / partBytesFor(size))).toBeLessThan(10_000);
});

test('a tree too large to read ahead is listed a directory at a time', async () => {
  const object = (Key) => ({ Key, Size: '0', LastModified: '2020-01-01T00:00:00Z' });
  let pages = 0;
  const send = async ({ query }) => {
    const level = { Contents: [object('p/'), object('p/f')], CommonPrefixes: [{ Prefix: 'p/d/' }, { Prefix: 'p//' }] };
    if (query.delimiter) return { xml: { ...level, IsTruncated: 'false' } };
    const Contents = Array.from({ length: 1000 }, (_, at) => object(`p/d/${pages}-${at}`));
    return { xml: { Contents, IsTruncated: 'true', NextContinuationToken: `${++pages}` } };
  };
  const { marker, files, folders, strays } = await new Lister({ send }).list('p/');
  expect([pages, marker.key, files.length, [...folders], strays]).toEqual([
    21,
    'p/',
    1,
    [['p/d/', undefined]],
    ['p//'],
  ]);
});

test('the names of an idle directory are packed, and come back', () => {
  const [packer, idle, node] = [new Packer(), new Names(), {}];
  packer.use(idle).set('a\xff', 0).set('b', 7).set('d', node);
  for (let sweeps = 0; sweeps < 2; sweeps++) packer.use(new Names(), 1e6);
  expect(idle.children.size).toBe(1);
  expect(Object.fromEntries(packer.use(idle))).toEqual({ 'a\xff': 0, b: 7, d: node });
});
