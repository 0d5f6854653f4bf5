import type { Hash } from 'node:crypto';
import { Exit, SyncError } from '../core/errors.ts';
import { loadCrypto, loadHashWasm } from '../sys/packages.ts';
import { hasWasm } from '../sys/webassembly.ts';
import { loadXxhash, type XxhName } from '../sys/xxhash.ts';

/** A running hash that can be used again after `reset`. A digest is in the wire's byte order, and valid until then. */
export interface Hasher {
  readonly length: number;
  reset(): void;
  update(data: Buffer, start: number, end: number): void;
  digest(): Buffer;
  /** The same as the three calls above, in one, where that is faster. */
  sum?(data: Buffer, start: number, end: number, seed: 0): Buffer;
  dispose?(): void;
}

/** The strong sum of one block, valid until the next call. */
export type BlockSum = (data: Buffer, start: number, end: number) => Buffer;

const LENGTHS: Record<string, number> = {
  xxh128: 16,
  xxh3: 8,
  xxh64: 8,
  md5: 16,
  md4: 16,
  sha1: 20,
  sha256: 32,
  sha512: 64,
};

export function checksumLength(name: string): number {
  return LENGTHS[name] ?? 1;
}

function isXxh(name: string): name is XxhName {
  return name.startsWith('xxh');
}

export function hasChecksum(name: string): boolean {
  return isXxh(name) ? loadXxhash() !== undefined || hasWasm() : name !== 'md4' || hasWasm();
}

/** The fastest at hand: the system's libxxhash, Node's OpenSSL, or WebAssembly. */
export async function createHasher(name: string): Promise<Hasher> {
  const length = LENGTHS[name];
  if (length === undefined) return { length: 1, reset() {}, update() {}, digest: () => Buffer.alloc(1) };
  const native = isXxh(name) ? loadXxhash()?.(name) : undefined;
  if (native) return { length, ...native };
  return isXxh(name) || name === 'md4' ? wasmHasher(name, length, 0) : cryptoHasher(name, length);
}

/** Each xxh block sum is seeded. The older hashes take the seed as four more bytes, before the block or after it. */
export async function createBlockSum(name: string, seed: number, seedFirst: boolean): Promise<[BlockSum, Hasher]> {
  const length = checksumLength(name);
  const native = isXxh(name) ? loadXxhash()?.(name) : undefined;
  if (native) return [(data, start, end) => native.sum(data, start, end, seed), { length, ...native }];
  const hasher = isXxh(name) ? await wasmHasher(name, length, seed) : await createHasher(name);
  const extra = isXxh(name) || seed === 0 ? undefined : seedBytes(seed);
  const leads = name === 'sha1' || (name === 'md5' && seedFirst);
  const sum: BlockSum = (data, start, end) => {
    hasher.reset();
    if (extra && leads) hasher.update(extra, 0, extra.length);
    hasher.update(data, start, end);
    if (extra && !leads) hasher.update(extra, 0, extra.length);
    return hasher.digest();
  };
  return [sum, hasher];
}

export function seedBytes(seed: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32LE(seed);
  return bytes;
}

export function cryptoHasher(name: string, length: number): Hasher {
  const { createHash } = loadCrypto();
  let hash: Hash | undefined;
  return {
    length,
    reset() {
      hash = createHash(name);
    },
    update: (data, start, end) => void hash?.update(data.subarray(start, end)),
    digest: () => (hash ?? createHash(name)).digest(),
  };
}

async function wasmHasher(name: XxhName | 'md4', length: number, seed: number): Promise<Hasher> {
  if (!hasWasm())
    throw new SyncError(
      Exit.unsupported,
      `the checksum ${name} needs WebAssembly, which --jitless or ulimit -v denies`,
    );
  const library = loadHashWasm();
  const { createXXHash64: xxh64, createXXHash3: xxh3, createXXHash128: xxh128 } = library;
  const hash = await (name === 'md4'
    ? library.createMD4()
    : { xxh64, xxh3, xxh128 }[name](seed >>> 0, (seed >> 31) >>> 0));
  return {
    length,
    reset: () => void hash.init(),
    update: (data, start, end) => void hash.update(data.subarray(start, end)),
    digest() {
      const digest = Buffer.from(hash.digest('binary'));
      return name === 'md4' ? digest : digest.reverse();
    },
  };
}
