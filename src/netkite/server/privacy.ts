// What the server's other users may not read never goes to a guest.
import { realpathSync, statSync } from 'node:fs';
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { isDirectory, isSymlink } from '../../engine/core/mode.ts';
import { lineOf } from '../../engine/core/path.ts';
import { ACCESS_ACL, parseAcl } from '../../engine/storage/acl.ts';
import { tolerating } from '../../engine/storage/error.ts';
import type { Inode, Stat } from '../../engine/storage/storage.ts';

const READ = 0o4;
const ENTER = 0o1;

/** Whether anyone is kept from reading it: its group, others, or someone whom its ACL names. */
export function isPrivate({ mode }: Stat, inode: Inode): boolean {
  if (isSymlink(mode)) return false;
  const needed = isDirectory(mode) ? READ | ENTER : READ;
  const lacks = (bits: number) => (bits & needed) !== needed;
  if (lacks(mode) || lacks(mode >> 3)) return true;
  const stored = tolerating(() => inode.getXattr(ACCESS_ACL), 'ENOTSUP');
  const acl = stored ? parseAcl(stored) : undefined;
  return acl !== undefined && [acl.group ?? needed, ...acl.named.map(({ bits }) => bits)].some(lacks);
}

/** Whether a directory on the way to `root` keeps other users out. */
export function isOutOfReach(root: ByteString): boolean {
  const isClosed = (path: ByteString) => (statSync(toBuffer(`/${path}`)).mode & 0o011) !== 0o011;
  return lineOf(realpathSync(toBuffer(root), 'latin1').slice(1)).some(isClosed);
}
