import type { LibraryHandle } from 'koffi';
import { probing } from '../core/failures.ts';
import { once } from '../core/once.ts';
import type { Ffi } from './ffi.ts';
import { bindLibrary, checked, window } from './library.ts';

export type XxhName = 'xxh64' | 'xxh3' | 'xxh128';

/** One of the three hashes. Digests are little-endian, the low half first, and are valid until the next call. */
export interface NativeXxh {
  reset(): void;
  update(data: Buffer, start: number, end: number): void;
  digest(): Buffer;
  /** A seeded hash in one call, which leaves the running one alone. */
  sum(data: Buffer, start: number, end: number, seed: number): Buffer;
  dispose(): void;
}

type Quarters = Record<'a' | 'b' | 'c' | 'd', number>;

/** Long enough to pass through the vector loops. */
const SAMPLE = Buffer.alloc(2000, 'sample');
const SAMPLE_DIGESTS = {
  xxh64: 'bfa7081bfa6cc4a8',
  xxh3: 'b971dc1016f1ce76',
  xxh128: 'b971dc1016f1ce760ae2adaeb6caab27',
};

/** Where the system has libxxhash, gives a maker of hash states. That makes none of a hash whose answers are wrong. */
export const loadXxhash = once(() =>
  bindLibrary({ name: 'xxhash', abi: 0, symbol: 'XXH_versionNumber' }, (library, ffi) => {
    // XXH3 settled in 0.8.
    if (library.func('uint XXH_versionNumber()')() < 800) throw new Error('libxxhash is too old');
    const lazily = (name: XxhName) =>
      once(() =>
        checked(
          () => bindHash(library, ffi, name),
          (create) => isSound(create(), SAMPLE_DIGESTS[name]),
        ),
      );
    const makers = { xxh64: lazily('xxh64'), xxh3: lazily('xxh3'), xxh128: lazily('xxh128') };
    return (name: XxhName): NativeXxh | undefined => makers[name]()?.();
  }),
);

function isSound(hash: NativeXxh, expected: string): boolean {
  hash.reset();
  hash.update(SAMPLE, 0, SAMPLE.length);
  const digests = [hash.digest().toString('hex'), hash.sum(SAMPLE, 0, SAMPLE.length, 0).toString('hex')];
  hash.dispose();
  return digests.every((digest) => digest === expected);
}

function bindHash(library: LibraryHandle, ffi: Ffi, name: XxhName): () => NativeXxh {
  const fastest = (symbol: string, result: Parameters<typeof ffi.sizeof>[0], parameters: string[]) =>
    probing(() => library.func(`${symbol}_dispatch`, result, parameters)) ?? library.func(symbol, result, parameters);
  const prefix = { xxh64: 'XXH64', xxh3: 'XXH3_64bits', xxh128: 'XXH3_128bits' }[name];
  const family = name === 'xxh64' ? 'XXH64' : 'XXH3';
  // Results are taken as 32-bit fields: that is the same to the ABI, and makes no BigInt.
  const result = ffi.struct({ a: 'uint32', b: 'uint32', ...(name === 'xxh128' && { c: 'uint32', d: 'uint32' }) });
  const reset = library.func(`${prefix}_reset`, 'int', ['void *', 'int64']);
  const update = fastest(`${prefix}_update`, 'int', ['void *', 'void *', 'size_t']);
  const digest = library.func(`${prefix}_digest`, result, ['void *']);
  const sum = fastest(name === 'xxh64' ? prefix : `${prefix}_withSeed`, result, ['void *', 'size_t', 'int64']);
  const create = library.func(`${family}_createState`, 'void *', []);
  const free = library.func(`${family}_freeState`, 'int', ['void *']);

  return () => {
    const state = create();
    const output = Buffer.alloc(name === 'xxh128' ? 16 : 8);
    const words = new Uint32Array(output.buffer);
    const store = ({ a, b, c, d }: Quarters) => {
      words[0] = a;
      words[1] = b;
      if (words.length > 2) {
        words[2] = c;
        words[3] = d;
      }
      return output;
    };
    return {
      reset: () => reset(state, 0),
      update: (data, start, end) => update(state, window(data, start, end - start), end - start),
      digest: () => store(digest(state)),
      sum: (data, start, end, seed) => store(sum(window(data, start, end - start), end - start, seed)),
      dispose: () => free(state),
    };
  };
}
