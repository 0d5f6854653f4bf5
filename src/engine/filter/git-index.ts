// The paths in git's index, versions 2 to 4, as gitformat-index(5) describes it.
import type { ByteString } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import { MAX_PATH } from '../core/path.ts';

const HEADER_BYTES = 12;
const STAT_BYTES = 40;
const EXTENDED_FLAG = 0x4000;

export interface GitIndex {
  readonly paths: ByteString[];
  /** The file beside a split index that holds its other entries. */
  readonly sharedFile: ByteString | undefined;
}

export function parseGitIndex(content: Buffer, file: ByteString, hashBytes: number): GitIndex {
  const damaged = () => new SyncError(Exit.fileIo, `${file}: not a git index of version 2 to 4, or damaged`);
  const version =
    content.length >= HEADER_BYTES && content.toString('latin1', 0, 4) === 'DIRC' ? content.readUInt32BE(4) : 0;
  if (version < 2 || version > 4) throw damaged();
  const paths: ByteString[] = [];
  let at = HEADER_BYTES;
  for (let count = content.readUInt32BE(8); count > 0; count--) {
    const start = at;
    at += STAT_BYTES + hashBytes + 2;
    if (at > content.length) throw damaged();
    if (content.readUInt16BE(at - 2) & EXTENDED_FLAG) at += 2;
    // Version 4 says how much of the path before is to be dropped.
    const previous = version === 4 ? (paths.at(-1) ?? '') : '';
    let dropped = version === 4 ? -1 : 0;
    for (let byte = 0x80; version === 4 && byte & 0x80; ) {
      byte = content[at++] ?? 0;
      dropped = (dropped + 1) * 0x80 + (byte & 0x7f);
    }
    const end = content.indexOf(0, at);
    if (end < 0 || dropped > previous.length || previous.length - dropped + end - at > MAX_PATH) throw damaged();
    paths.push(previous.slice(0, previous.length - dropped) + content.toString('latin1', at, end));
    at = version === 4 ? end + 1 : start + 8 * Math.ceil((end + 1 - start) / 8);
  }
  for (; at + 8 + hashBytes <= content.length; at += 8 + content.readUInt32BE(at + 4)) {
    if (content.toString('latin1', at, at + 4) === 'link')
      return { paths, sharedFile: `sharedindex.${content.toString('hex', at + 8, at + 8 + hashBytes)}` };
  }
  return { paths, sharedFile: undefined };
}
