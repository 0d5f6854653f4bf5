import { type ByteString, toBuffer } from '../core/bytes.ts';
import { type BlockSum, createBlockSum, createHasher, cryptoHasher, type Hasher, seedBytes } from './hashers.ts';

/** In order of preference. */
export const CHECKSUM_NAMES: readonly string[] = ['xxh128', 'xxh3', 'xxh64', 'md5', 'md4', 'sha1', 'none'];

export function canonicalChecksum(name: string): string | undefined {
  return name === 'xxhash' ? 'xxh64' : CHECKSUM_NAMES.find((known) => known === name);
}

export interface ChecksumConfig {
  readonly transfer: string;
  readonly list: string;
  readonly seed: number;
  /** The peer puts the seed before an MD5 block. */
  readonly seedFirst: boolean;
  /** MD4 as protocols before 30 use it when nothing was chosen, with the seed before each whole file. */
  readonly seededFiles: boolean;
}

/** The sums of one session. Each hasher serves one file at a time. */
export interface Checksums {
  readonly name: string;
  /** Verifies each file that is transferred. */
  readonly transfer: Hasher;
  /** The sum in the file list, under --checksum. */
  readonly list: Hasher;
  readonly listName: string;
  readonly block: BlockSum;
  dispose(): void;
}

export async function loadChecksums(config: ChecksumConfig): Promise<Checksums> {
  const [plain, list, [block, blockHasher]] = await Promise.all([
    createHasher(config.transfer),
    createHasher(config.list),
    createBlockSum(config.transfer, config.seed, config.seedFirst),
  ]);
  const seed = seedBytes(config.seed);
  const reseed = () => {
    plain.reset();
    plain.update(seed, 0, seed.length);
  };
  return {
    name: config.transfer,
    transfer: config.seededFiles ? { ...plain, reset: reseed } : plain,
    list,
    listName: config.list,
    block,
    dispose() {
      for (const hasher of [plain, list, blockHasher]) hasher.dispose?.();
    },
  };
}

/** What stands for a long xattr value in a file list, whatever else was negotiated. */
export function xattrDigest(value: ByteString): ByteString {
  return digestWith(cryptoHasher('md5', 16), toBuffer(value)).toString('latin1');
}

export async function digestOf(name: string, data: Buffer): Promise<Buffer> {
  return digestWith(await createHasher(name), data);
}

function digestWith(hasher: Hasher, data: Buffer): Buffer {
  hasher.reset();
  hasher.update(data, 0, data.length);
  return hasher.digest();
}
