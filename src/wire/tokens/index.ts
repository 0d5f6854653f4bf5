import { loadLz4 } from '../../sys/lz4.ts';
import { loadZstd } from '../../sys/zstd.ts';
import type { Writer } from '../writer.ts';
import { type Codec, CompressedDecoder, CompressedEncoder } from './compressed.ts';
import { lz4Codec, zstdCodec } from './native.ts';
import { PlainDecoder, plainEncoder } from './plain.ts';
import type { TokenDecoder, TokenEncoder } from './tokens.ts';
import { deflater, inflater } from './zlib.ts';

export interface Compression {
  /** One of `compressionNames()`. */
  readonly name: string;
  readonly level: number;
  readonly threads: number;
}

const ZSTD_LEVELS = { lowest: -131_072, highest: 22, usual: 3 } as const;
const ZLIB_LEVELS = { lowest: 1, highest: 9, usual: 6 } as const;

/** In order of preference, leaving out what this machine has no library for. */
export function compressionNames(): string[] {
  return [...(loadZstd() ? ['zstd'] : []), ...(loadLz4() ? ['lz4'] : []), 'zlibx', 'zlib', 'none'];
}

/** Settles the level. For zlib, level 0 means no compression at all. */
export function compressionFor(name: string, asked: number | undefined, threads: number): Compression {
  const isZlib = name.startsWith('zlib');
  if (name === 'none' || name === 'lz4' || (isZlib && asked === 0))
    return { name: isZlib ? 'none' : name, level: 0, threads };
  const { lowest, highest, usual } = isZlib ? ZLIB_LEVELS : ZSTD_LEVELS;
  const level = !asked || (isZlib && asked === -1) ? usual : Math.max(lowest, Math.min(highest, asked));
  return { name, level, threads };
}

export function createTokenEncoder(writer: Writer, compression: Compression, protocol: number): TokenEncoder {
  const codec = codecFor(compression, protocol, true);
  return codec ? new CompressedEncoder(writer, codec) : plainEncoder(writer);
}

export function createTokenDecoder(compression: Compression, protocol: number): TokenDecoder {
  const codec = codecFor(compression, protocol, false);
  return codec ? new CompressedDecoder(codec) : new PlainDecoder();
}

function codecFor({ name, level, threads }: Compression, protocol: number, compresses: boolean): Codec | undefined {
  const zstd = name === 'zstd' && loadZstd();
  if (zstd) return zstdCodec(compresses ? zstd.compressor(level, threads) : zstd.decompressor(), compresses);
  const lz4 = name === 'lz4' && loadLz4();
  if (lz4) return lz4Codec(compresses ? lz4.compress : lz4.decompress, compresses);
  if (name === 'none') return undefined;
  const priming = name === 'zlib' ? { protocol } : undefined;
  return compresses ? deflater(level, priming) : inflater(priming);
}
