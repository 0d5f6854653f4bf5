import type { FileHandle } from 'node:fs/promises';
import { type ByteString, toBuffer } from '../../core/bytes.ts';
import { isDirectory, isSymlink } from '../../core/mode.ts';
import type { MemoryNode } from '../memory/node.ts';
import { contentOffset, Flag, readExactly, readPieces, Signature } from './format.ts';
import type { Contents, Member } from './members.ts';
import { packedPieces, ZipNode } from './node.ts';
import { ZipWriter } from './writer.ts';

const COPY_BYTES = 1024 * 1024;
/** A signature, a CRC and two sizes. Nothing says which of the shorter forms a member has. */
const LONGEST_DESCRIPTOR = 24;

/** An archive as it was read. */
export interface Original extends Contents {
  readonly fd: number;
  /** The path of each member. */
  readonly paths: readonly ByteString[];
  /** What each path held, be it a member or a directory that only the names of members imply. */
  readonly nodes: ReadonlyMap<ByteString, { readonly node: MemoryNode; readonly attributes: string }>;
}

/** Those that an archive records. */
export function attributesOf(node: MemoryNode): string {
  const { mode, mtime, uid, gid } = node.stat();
  return `${mode} ${mtime} ${uid} ${gid}`;
}

/** Writes the tree at `root`. Members keep their order, which some formats rely on, and untouched ones keep their bytes. */
export async function rewrite(original: Original, root: MemoryNode, file: FileHandle): Promise<void> {
  const { fd, members, paths, nodes } = original;
  const present = new Map(nodesBelow(root, ''));
  const isUntouched = (path: ByteString, node = present.get(path)) => {
    const old = nodes.get(path);
    const hasItsContent = !(node instanceof ZipNode) || node.packed !== undefined;
    return old !== undefined && old.node === node && hasItsContent && old.attributes === attributesOf(node);
  };
  const starts = [...members.map(({ headerOffset }) => headerOffset), original.directoryOffset].sort((a, b) => a - b);
  const nextStart = new Map(starts.map((start, index) => [start, starts[index + 1] ?? start]));
  const writer = new ZipWriter(file, original.origin);
  const written = new Set<ByteString>();

  await writer.addPrefix(readPieces(fd, 0, starts[0] ?? 0, COPY_BYTES));
  for (const [index, member] of members.entries()) {
    const path = paths[index] ?? '';
    const node = present.get(path);
    if (path === '' || isUntouched(path)) await copyMember(writer, fd, member, nextStart.get(member.headerOffset) ?? 0);
    else if (node && !written.has(path)) await addNode(writer, fd, path, node);
    written.add(path);
  }
  for (const [path, node] of present) {
    const isImplied = node.children.size > 0 && isUntouched(path);
    if (!written.has(path) && !isImplied) await addNode(writer, fd, path, node);
  }
  await writer.end(original.comment);
}

export function* nodesBelow(directory: MemoryNode, prefix: ByteString): Generator<[ByteString, MemoryNode]> {
  for (const [name, node] of directory.children) {
    yield [prefix + name, node];
    yield* nodesBelow(node, `${prefix}${name}/`);
  }
}

async function copyMember(writer: ZipWriter, fd: number, member: Member, nextStart: number): Promise<void> {
  const { headerOffset, packedSize, flags } = member;
  const record = readExactly(fd, member.recordLength, member.recordOffset);
  if (record.readUInt32LE() !== Signature.central) throw new Error('its directory is not where it is said to be');
  const end = contentOffset(fd, headerOffset) + packedSize;
  const descriptor = flags & Flag.descriptor ? Math.min(LONGEST_DESCRIPTOR, Math.max(0, nextStart - end)) : 0;
  await writer.addVerbatim(record, readPieces(fd, headerOffset, end + descriptor - headerOffset, COPY_BYTES));
}

async function addNode(writer: ZipWriter, fd: number, path: ByteString, node: MemoryNode): Promise<void> {
  const stat = node.stat();
  const name = isDirectory(stat.mode) ? `${path}/` : path;
  const packed = node instanceof ZipNode && node.packed;
  if (!packed) return writer.add(name, stat, isSymlink(stat.mode) ? toBuffer(node.target) : node.bytes);
  if (packed.flags & Flag.encrypted)
    throw new Error(`the member ${JSON.stringify(name)} is encrypted, so its name and attributes cannot be changed`);
  await writer.addPacked(name, stat, packed, packedPieces(fd, packed, COPY_BYTES));
}
