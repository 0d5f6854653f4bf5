// Small contents travel many to a file, since each file of a transfer costs both ends far more than its bytes do.
import type { ByteString } from '../engine/core/bytes.ts';
import { isRegular } from '../engine/core/mode.ts';
import type { MemoryNode } from '../engine/storage/backends/memory/node.ts';
import { memoryRoot } from '../engine/storage/backends/memory.ts';
import type { ManifestItem } from './manifest.ts';

export const MAX_MEMBER_BYTES = 64 * 1024;
export const MAX_PACK_BYTES = 1024 * 1024;
export const MAX_PACK_MEMBERS = 4096;

export interface PackMember {
  readonly sha256: string;
  readonly size: number;
}

/** Each small content of a manifest, once and in order. A pack is a run of these, end to end. */
export function packMembers(items: readonly ManifestItem[]): PackMember[] {
  const members = new Map<string, PackMember>();
  for (const [, act, , , mode, , , size, , sha256] of items)
    if (act !== 'remove' && isRegular(mode) && size <= MAX_MEMBER_BYTES) members.set(sha256, { sha256, size });
  return [...members.values()];
}

export const packName = (revision: string, first: number, count: number): ByteString => `${revision}.${first}.${count}`;
export const sizeOfPack = (members: readonly PackMember[]): number => members.reduce((sum, { size }) => sum + size, 0);

/** Undefined unless it names a pack of this revision, within the limits. */
export function membersOfPack(
  name: ByteString,
  revision: string,
  all: () => readonly PackMember[],
): PackMember[] | undefined {
  const [, wanted, first, count] = /^([0-9a-f]+)\.(\d{1,9})\.(\d{1,4})$/.exec(name) ?? [];
  if (wanted !== revision || Number(count) > MAX_PACK_MEMBERS) return undefined;
  const members = all().slice(Number(first), Number(first) + Number(count));
  return members.length === Number(count) && sizeOfPack(members) <= MAX_PACK_BYTES ? members : undefined;
}

export function fileHolding(content: Buffer): MemoryNode {
  const file = memoryRoot().createFile('content', 0o600);
  file.adopt(content);
  return file;
}
