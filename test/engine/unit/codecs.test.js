import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { WeakSums } from '../../../src/engine/delta/weak-sum.ts';
import { PlainLoops } from '../../../src/engine/delta/weak-sum-loops.ts';
import { checked } from '../../../src/engine/sys/library.ts';
import { packagedLz4, systemLz4 } from '../../../src/engine/sys/lz4.ts';
import { hasWasmSimd } from '../../../src/engine/sys/webassembly.ts';
import { loadXxhash } from '../../../src/engine/sys/xxhash.ts';
import { systemZstd } from '../../../src/engine/sys/zstd/system.ts';
import { wasmZstd } from '../../../src/engine/sys/zstd/wasm.ts';
import { zstdCodec } from '../../../src/engine/wire/tokens/zstd-lz4.ts';
import { testUnless } from '../../support/needs.js';
import { noise } from '../../support/tree.js';

const present = (choices) => Object.entries(choices).filter(([, loaded]) => loaded);
const ZSTDS = present({ system: systemZstd(), wasm: await wasmZstd() });
const LZ4S = present({ system: systemLz4(), packaged: packagedLz4() });
const pairsOf = (all) => all.flatMap(([from, a]) => all.map(([to, b]) => [from, to, a, b]));

/** Noise does not shrink, and zeros shrink as far as the format allows. */
const content = (longest) =>
  fc
    .tuple(fc.integer({ min: 1, max: longest }), fc.constantFrom('noise', 'zeros', 'text'))
    .map(([length, kind]) =>
      kind === 'noise' ? noise(length, length) : Buffer.alloc(length, kind === 'text' ? 'to be or not ' : 0),
    );

function stretchThrough(codec, data, pieceLength = data.length) {
  const pieces = [];
  const emit = (output, start, end) => pieces.push(Buffer.from(output.subarray(start, end)));
  for (let at = 0; at < data.length; at += pieceLength) codec.write(data.subarray(at, at + pieceLength), emit);
  codec.endStretch(emit);
  return Buffer.concat(pieces);
}

test.each(pairsOf(ZSTDS))('each stretch from the %s zstd is whole at once in the %s one', (_, __, from, to) => {
  const levels = fc.constantFrom(-5, 1, 3, 9);
  const property = fc.property(fc.array(content(700_000), { maxLength: 4 }), levels, (stretches, level) => {
    const codecs = [zstdCodec(from.compressor(level, 0), true), zstdCodec(to.decompressor(), false)];
    for (const data of stretches)
      expect(stretchThrough(codecs[1], stretchThrough(codecs[0], data), 0x3fff).equals(data)).toBe(true);
    for (const codec of codecs) codec.dispose();
  });
  fc.assert(property, { seed: 1, numRuns: 8 });
});

describe.each(ZSTDS)('the %s zstd', (_, zstd) => {
  const pack = (level, data) => stretchThrough(zstdCodec(zstd.compressor(level, 0), true), data);
  const unpack = (data) => stretchThrough(zstdCodec(zstd.decompressor(), false), data);

  test('remembers earlier stretches', () => {
    const codec = zstdCodec(zstd.compressor(3, 0), true);
    expect(stretchThrough(codec, noise(20_000)).length).toBeGreaterThan(20_000);
    expect(stretchThrough(codec, noise(20_000)).length).toBeLessThan(100);
  });

  test('heeds the level', () => {
    const text = Buffer.from(Array.from({ length: 20_000 }, (_, number) => number ** 2).join(' '));
    expect(pack(12, text).length).toBeLessThan(pack(-20, text).length * 0.8);
  });

  test('gives all of a chunk that grows thirty thousand times', () => {
    const zeros = Buffer.alloc(20_000_000);
    expect(unpack(pack(1, zeros)).equals(zeros)).toBe(true);
  });

  test('refuses garbage, and a window above 128 MiB', () => {
    const withWindow = (log) => Buffer.from([0x28, 0xb5, 0x2f, 0xfd, 0, (log - 10) << 3, 1 << 3, 0, 0, 0x78]);
    expect(unpack(withWindow(27)).toString()).toBe('x');
    for (const data of [withWindow(28), noise(100)]) expect(() => unpack(data)).toThrow('the zstd data is garbled');
  });
});

test.each(pairsOf(LZ4S))('a block from the %s lz4 is read by the %s one', (_, __, from, to) => {
  const [packed, unpacked] = [Buffer.alloc(0x3fff), Buffer.alloc(0x10000)];
  const property = fc.property(content(16_000), (data) => {
    const length = from.compress(data, packed, data.length, packed.length);
    expect(unpacked.subarray(0, to.decompress(packed, unpacked, length, unpacked.length)).equals(data)).toBe(true);
    expect(to.decompress(packed, unpacked, length, data.length - 1)).toBeLessThan(1);
    expect(to.decompress(packed, unpacked, length - 1, unpacked.length)).toBeLessThan(1);
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test('the plain weak sum agrees with the one in SIMD', () => {
  const sums = new WeakSums();
  sums.reserve(70_000);
  noise(70_000).copy(sums.bytes);
  const plain = new PlainLoops(sums.bytes.buffer);
  expect([hasWasmSimd(), sums.calls instanceof PlainLoops]).toEqual([true, false]);
  const agrees = (start, length) => plain.weakSum(start, length) === sums.calls.weakSum(start, length);
  fc.assert(fc.property(fc.nat(4000), fc.nat(66_000), agrees), { seed: 1 });
});

describe('a system library', () => {
  const installed = execFileSync('sh', ['-c', '/sbin/ldconfig -p || true'], { encoding: 'latin1' });

  const isMissing = !installed.includes('libxxhash.so.0') || !installed.includes('libzstd.so.1');
  testUnless(isMissing && 'libxxhash or libzstd is not installed')('passes its check', () => {
    for (const name of ['xxh64', 'xxh3', 'xxh128']) expect(loadXxhash()(name)).toBeDefined();
    expect(systemZstd()).toBeDefined();
  });

  test('is not used if it answers wrongly or throws', () => {
    const fails = () => JSON.parse('');
    expect([
      checked(
        () => 5,
        (sum) => sum === 4,
      ),
      checked(() => 4, fails),
      checked(fails, Boolean),
    ]).toEqual(Array(3).fill(undefined));
  });

  test.each([
    { place: 'glibc, alone', symbols: ['gnu_get_libc_version'], opened: [{ deep: false }] },
    { place: "glibc, beside Node's", symbols: ['gnu_get_libc_version', 'ZSTD_compress'], opened: [{ deep: true }] },
    { place: 'musl, alone', symbols: [], opened: [{ deep: false }] },
    { place: "musl, beside Node's", symbols: ['ZSTD_compress'], opened: [] },
  ])('is opened only where its calls stay its own: $place', async ({ symbols, opened }) => {
    const seen = [];
    const func = (symbol) => expect(symbols).toContain(symbol);
    const load = (file, options) => (file === null ? { func } : seen.push(options));
    vi.resetModules();
    vi.doMock('../../../src/engine/sys/ffi.ts', () => ({ loadFfi: () => ({ load }) }));
    const library = await import('../../../src/engine/sys/library.ts');
    library.bindLibrary({ name: 'zstd', abi: 1, symbol: 'ZSTD_compress' }, () => {});
    vi.doUnmock('../../../src/engine/sys/ffi.ts');
    expect(seen).toEqual(opened);
  });
});
