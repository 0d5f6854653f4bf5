import { Exit, SyncError } from '../../core/errors.ts';
import { loadLz4 } from '../../sys/lz4.ts';
import { loadZstd } from '../../sys/zstd.ts';
import type { Writer } from '../writer.ts';
import { type Codec, CompressedDecoder, CompressedEncoder } from './compressed.ts';
import { PlainDecoder, plainEncoder } from './plain.ts';
import type { TokenDecoder, TokenEncoder } from './tokens.ts';
import { deflater, inflater } from './zlib.ts';
import { lz4Codec, zstdCodec } from './zstd-lz4.ts';

export interface Compression {
  readonly name: string;
  readonly level: number;
  /** As many as were asked for, or 0 if they cannot be had. */
  readonly threads: number;
  readonly createCodec?: (compresses: boolean, protocol: number) => Codec;
}

/** In order of preference. */
export const COMPRESSION_NAMES: readonly string[] = ['zstd', 'lz4', 'zlibx', 'zlib', 'none'];

const NONE: Compression = { name: 'none', level: 0, threads: 0 };
const ZSTD_LEVELS = { lowest: -131_072, highest: 22, usual: 3 } as const;
const ZLIB_LEVELS = { lowest: 1, highest: 9, usual: 6 } as const;

/** Leaves out what does not work in this process. */
export async function workingCompressions(): Promise<string[]> {
  const libraries: Record<string, unknown> = { zstd: await loadZstd(), lz4: loadLz4() };
  return COMPRESSION_NAMES.filter((name) => !(name in libraries) || libraries[name]);
}

/** Why a name is not among the `workingCompressions`. */
export function whatIsMissingFor(name: string): string {
  const options = name === 'zstd' ? 'WebAssembly with SIMD' : 'the package lz4-napi';
  return `compression with ${name} needs ${options} or the system's lib${name}`;
}

/** Settles the level. For zlib, level 0 means no compression at all. */
export async function loadCompression(name: string, asked: number | undefined, threads: number): Promise<Compression> {
  if (name.startsWith('zlib')) return asked === 0 ? NONE : zlibCompression(name, asked === -1 ? undefined : asked);
  if (name === 'none') return NONE;
  const lz4 = name === 'lz4' && loadLz4();
  if (lz4)
    return {
      ...NONE,
      name,
      createCodec: (compresses) => lz4Codec(lz4[compresses ? 'compress' : 'decompress'], compresses),
    };
  const zstd = name === 'zstd' && (await loadZstd());
  if (!zstd) throw new SyncError(Exit.unsupported, whatIsMissingFor(name));
  const level = levelWithin(ZSTD_LEVELS, asked);
  const granted = threads > 0 && zstd.hasThreads() ? threads : 0;
  const createCodec = (compresses: boolean) =>
    zstdCodec(compresses ? zstd.compressor(level, granted) : zstd.decompressor(), compresses);
  return { name, level, threads: granted, createCodec };
}

export function createTokenEncoder(writer: Writer, { createCodec }: Compression, protocol: number): TokenEncoder {
  return createCodec ? new CompressedEncoder(writer, createCodec(true, protocol)) : plainEncoder(writer);
}

export function createTokenDecoder({ createCodec }: Compression, protocol: number): TokenDecoder {
  return createCodec ? new CompressedDecoder(createCodec(false, protocol)) : new PlainDecoder();
}

function zlibCompression(name: string, asked: number | undefined): Compression {
  const level = levelWithin(ZLIB_LEVELS, asked);
  const createCodec = (compresses: boolean, protocol: number) => {
    const priming = name === 'zlib' ? { protocol } : undefined;
    return compresses ? deflater(level, priming) : inflater(priming);
  };
  return { name, level, threads: 0, createCodec };
}

function levelWithin({ lowest, highest, usual }: typeof ZSTD_LEVELS | typeof ZLIB_LEVELS, asked?: number): number {
  return asked ? Math.max(lowest, Math.min(highest, asked)) : usual;
}
