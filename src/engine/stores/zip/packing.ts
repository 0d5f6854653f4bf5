import { pipeline } from 'node:stream';
import { crc32, createDeflateRaw, createInflateRaw } from 'node:zlib';
import { Allowance } from '../../core/allowance.ts';
import type { ByteString } from '../../core/bytes.ts';
import { PortableFile } from '../../storage/backends/portable/file.ts';
import { StorageError } from '../../storage/error.ts';
import { openScratchFile } from '../mount/content.ts';
import { contentOffset, Flag, Method, readPieces } from './format.ts';
import type { Member, Packed } from './members.ts';

const PIECE_BYTES = 256 * 1024;

/** A file's content as an archive holds it. */
export interface PackedContent extends Packed {
  pieces(): Iterable<Buffer>;
}

export const NO_CONTENT: PackedContent = {
  method: Method.stored,
  flags: 0,
  crc: 0,
  size: 0,
  packedSize: 0,
  pieces: () => [],
};

export function contentOf(fd: number, member: Member): PackedContent {
  const pieces = () => readPieces(fd, contentOffset(fd, member.headerOffset), member.packedSize, PIECE_BYTES);
  return { ...member, pieces };
}

/** Fails at the end unless the whole has the right length and CRC. */
export async function* unpack(content: PackedContent): AsyncGenerator<Buffer> {
  const { flags, method, size } = content;
  if (flags & Flag.encrypted || (method !== Method.stored && method !== Method.deflated))
    throw new StorageError('ENOTSUP');
  const pieces = method === Method.stored ? content.pieces() : pipeline(content.pieces(), createInflateRaw(), () => {});
  let [done, crc] = [0, 0];
  try {
    for await (const piece of pieces) {
      done += piece.length;
      if (done > size) break;
      crc = crc32(piece, crc);
      yield piece;
    }
  } catch {
    throw new StorageError('EIO');
  }
  if (done !== size || crc !== content.crc) throw new StorageError('EIO');
}

/** Packs new content into a nameless file beside the archive, where it waits for the archive to be written. */
export class Spool {
  private scratch: { readonly fd: number; readonly file: PortableFile } | undefined;
  private end = 0;
  private readonly turns = new Allowance(1);

  constructor(private readonly archive: ByteString) {}

  add(content: Iterable<Uint8Array> | AsyncIterable<Uint8Array>): Promise<PackedContent> {
    return this.turns.use(() => this.append(content));
  }

  close(): void {
    this.scratch?.file.close();
    [this.scratch, this.end] = [undefined, 0];
  }

  private async append(content: Iterable<Uint8Array> | AsyncIterable<Uint8Array>): Promise<PackedContent> {
    const fd = this.scratch?.fd ?? openScratchFile(this.archive);
    this.scratch ??= { fd, file: new PortableFile(fd) };
    const [{ file }, start] = [this.scratch, this.end];
    let [size, crc] = [0, 0];
    async function* summed() {
      for await (const piece of content) {
        [size, crc] = [size + piece.length, crc32(piece, crc)];
        yield piece;
      }
    }
    for await (const piece of pipeline(summed, createDeflateRaw(), () => {})) {
      file.write(piece, 0, piece.length, this.end);
      this.end += piece.length;
    }
    const packedSize = this.end - start;
    const pieces = () => readPieces(fd, start, packedSize, PIECE_BYTES);
    return { method: Method.deflated, flags: 0, crc, size, packedSize, pieces };
  }
}
