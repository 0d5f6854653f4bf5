import type { FileHandle } from 'node:fs/promises';
import { fromLosslessText } from '../../core/bytes.ts';
import { isDirectory } from '../../core/mode.ts';
import type { Indexed } from '../indexed.ts';
import type { StoreEntry } from '../store.ts';
import { contentOffset, Flag, readExactly, readPieces, Signature } from './format.ts';
import type { Contents, Member } from './members.ts';
import { NO_CONTENT, type PackedContent } from './packing.ts';
import { ZipWriter } from './writer.ts';

const COPY_BYTES = 1024 * 1024;
/** A signature, a CRC and two sizes. Nothing says which of the shorter forms a member has. */
const LONGEST_DESCRIPTOR = 24;

type Files = ReadonlyMap<string, Indexed<PackedContent>>;

/** An archive as it was read. */
export interface Original extends Contents {
  readonly fd: number;
  /** The path of each member. */
  readonly paths: readonly string[];
  /** What each path held, be it a member or a directory that only the names of members imply. */
  readonly files: Files;
}

/** Those that an archive records. */
const attributesOf = ({ mode, mtime, uid = 0, gid = 0 }: StoreEntry) => `${mode} ${mtime} ${uid} ${gid}`;

function isUntouched(path: string, original: Original, files: Files): boolean {
  const [old, now] = [original.files.get(path), files.get(path)];
  if (!old || !now) return false;
  // The top has no member to hold its attributes.
  return path === '/' || (old.content === now.content && attributesOf(old.entry) === attributesOf(now.entry));
}

export const isChanged = (original: Original, files: Files): boolean =>
  files.size !== original.files.size || [...files.keys()].some((path) => !isUntouched(path, original, files));

/** Writes `files`. Members keep their order, which some formats rely on, and untouched ones keep their bytes. */
export async function rewrite(original: Original, files: Files, output: FileHandle): Promise<void> {
  const { fd, members, paths } = original;
  const starts = [...members.map(({ headerOffset }) => headerOffset), original.directoryOffset].sort((a, b) => a - b);
  const nextStart = new Map(starts.map((start, index) => [start, starts[index + 1] ?? start]));
  const writer = new ZipWriter(output, original.origin);
  const written = new Set(['/']);

  await writer.addBytes(readPieces(fd, 0, starts[0] ?? 0, COPY_BYTES));
  for (const [index, member] of members.entries()) {
    const path = paths[index] ?? '/';
    const file = files.get(path);
    if (isUntouched(path, original, files))
      await copyMember(writer, fd, member, nextStart.get(member.headerOffset) ?? 0);
    else if (file && !written.has(path)) await addFile(writer, path, file);
    written.add(path);
  }
  for (const [path, file] of files) {
    const isImplied = file.children.size > 0 && isUntouched(path, original, files);
    if (!written.has(path) && !isImplied) await addFile(writer, path, file);
  }
  await writer.end(original.comment);
}

async function copyMember(writer: ZipWriter, fd: number, member: Member, nextStart: number): Promise<void> {
  const { headerOffset, packedSize, flags } = member;
  const record = readExactly(fd, member.recordLength, member.recordOffset);
  if (record.readUInt32LE() !== Signature.central) throw new Error('its directory is not where it is said to be');
  const end = contentOffset(fd, headerOffset) + packedSize;
  const descriptor = flags & Flag.descriptor ? Math.min(LONGEST_DESCRIPTOR, Math.max(0, nextStart - end)) : 0;
  await writer.addVerbatim(record, readPieces(fd, headerOffset, end + descriptor - headerOffset, COPY_BYTES));
}

async function addFile(writer: ZipWriter, path: string, { entry, content = NO_CONTENT }: Indexed<PackedContent>) {
  const name = path.slice(1) + (isDirectory(entry.mode) ? '/' : '');
  if (content.flags & Flag.encrypted)
    throw new Error(`the member ${JSON.stringify(name)} is encrypted, so its name and attributes cannot be changed`);
  await writer.add(fromLosslessText(name), entry, content);
}
