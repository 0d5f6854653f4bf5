import type { ByteString } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { isDirectory, isRegular, isSymlink } from '../../engine/core/mode.ts';
import { tolerating } from '../../engine/storage/error.ts';
import { hasSameStamp, isSettled } from '../../engine/storage/stamp.ts';
import type { Directory, Inode, Stat } from '../../engine/storage/storage.ts';
import type { Pace } from '../../engine/transfer/pace.ts';
import { readXattrs, type Xattrs } from '../../installer/attributes.ts';
import { readSums } from '../../installer/contents.ts';
import type { Act, ItemExtras, ManifestItem } from '../manifest.ts';

/** A file of any type that is to be delivered, as it was when it was read. */
export type UpgradeFile = Awaited<ReturnType<typeof readUpgradeFile>>;

export async function readUpgradeFile(directory: Directory, name: ByteString, stat: Stat, pace: Pace) {
  // It has settled unless it changed so recently that a further change could go unseen.
  const seen = { stat, isSettled: isSettled(stat) };
  if (!isRegular(stat.mode)) {
    const target = isSymlink(stat.mode) ? directory.readLink(name) : undefined;
    return { ...seen, md5OrTarget: target, sha256: '', xattrs: xattrsOf(directory.inode(name)) };
  }
  return closing(directory.openFile(name), async (file) => {
    const xattrs = xattrsOf(file);
    const { sums } = await readSums(file, ['md5', 'sha256'], pace);
    return { ...seen, md5OrTarget: sums[0], sha256: sums[1] ?? '', xattrs };
  });
}

function xattrsOf(inode: Inode): Xattrs | undefined {
  const xattrs = tolerating(() => readXattrs(inode), 'ENOTSUP');
  return xattrs && Object.keys(xattrs).length > 0 ? xattrs : undefined;
}

export function isCurrent(file: UpgradeFile | undefined, stat: Stat | undefined): boolean {
  return file?.isSettled === true && hasSameStamp(file.stat, stat);
}

export function itemOf(
  [source, act, dev, name]: readonly [source: ByteString, act: Act, dev: ByteString, name: ByteString],
  { stat, md5OrTarget, sha256, xattrs }: UpgradeFile,
  tree?: ByteString,
): ManifestItem {
  const { mode, uid, gid, size, major, minor, mtime, mtimeNanos, links } = stat;
  const extras: ItemExtras = Object.assign(
    { mtime: [mtime, mtimeNanos] as const },
    xattrs && { xattrs },
    tree !== undefined && { tree },
    isRegular(mode) && links > 1 && { inode: `${stat.device}:${stat.inode}` },
    isDirectory(mode) && { follows: act },
  );
  const sizeOrMajor = isRegular(mode) ? size : major;
  const shownAct = isDirectory(mode) ? 'unique' : act;
  return [source, shownAct, dev, name, mode, uid, gid, sizeOrMajor, md5OrTarget ?? minor, sha256, extras];
}
