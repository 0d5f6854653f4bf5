// Where two directory trees are one: because one lies in the other, or because a directory is mounted twice.
import type { ByteString } from '../core/bytes.ts';
import { foldedKey } from '../core/folding.ts';
import { isWithin, joinPath, partsOf } from '../core/path.ts';
import { type Mount, readMounts } from '../sys/mounts.ts';

/** A directory or file that two trees have, by its path from the top of each. */
export type Overlap = readonly [inFirst: ByteString, inSecond: ByteString];

/** The part of a tree that one mount supplies. */
interface Region {
  readonly device: string;
  /** From the top of the file system. */
  readonly names: readonly ByteString[];
  /** From the top of the tree. */
  readonly path: ByteString;
  readonly mount?: Mount;
}

/** It goes by paths, which must be free of symlinks. Names that some disk takes for one count as one. */
export class Overlaps {
  private readonly mounts = [
    ...new Map(readMounts({ mayBeMissing: true }).map((mount) => [mount.point, mount])).values(),
  ];

  between(first: ByteString, second: ByteString): Overlap[] {
    const others = this.regionsOf(second);
    return this.regionsOf(first).flatMap((one) =>
      others.flatMap((other): Overlap[] => {
        if (one.device !== other.device) return [];
        const [down, up] = [wayDown(one, other), wayDown(other, one)];
        if (down !== undefined) return [[joinPath(one.path, down), other.path]];
        return up === undefined ? [] : [[one.path, joinPath(other.path, up)]];
      }),
    );
  }

  /** The paths by which others may know a directory: this one, and its path in its file system or on its server. */
  aliasesOf(path: ByteString): ByteString[] {
    const [{ names, mount }] = this.regionsOf(path) as [Region];
    const exported = mount && isView(mount) ? mount.source.replace(/^[^/]*:/, '') : '';
    return [path, `/${[...partsOf(exported), ...names].join('/')}`];
  }

  /** Whether these trees lie on several file systems, of which one may show the files of another. */
  mayHideOne(tops: readonly ByteString[]): boolean {
    const regions = tops.flatMap((top) => this.regionsOf(top));
    return (
      regions.some(({ mount }) => mount && isView(mount)) && regions.some(({ device }) => device !== regions[0]?.device)
    );
  }

  private regionsOf(top: ByteString): Region[] {
    const regions: Region[] = [];
    let holder: Mount | undefined;
    for (const mount of this.mounts) {
      if (isWithin(top, mount.point)) holder = holder && holder.point.length > mount.point.length ? holder : mount;
      else if (isWithin(mount.point, top))
        regions.push(regionAt(mount, mount.point, partsOf(mount.point.slice(top.length)).join('/')));
    }
    return [holder ? regionAt(holder, top, '') : { device: '', names: partsOf(top), path: '' }, ...regions];
  }
}

/** Its files are kept elsewhere: by a server, or by a program in other directories. */
const isView = ({ type }: Mount) => /^(fuse$|fuse\.|nfs4?$|cifs|smb|9p|virtiofs|vboxsf|ceph|afs|lustre)/.test(type);

function regionAt(mount: Mount, place: ByteString, path: ByteString): Region {
  const { major, minor, root, point } = mount;
  return { device: `${major}:${minor}`, names: [...partsOf(root), ...partsOf(place.slice(point.length))], path, mount };
}

/** Undefined unless `inner` lies in `outer`. */
function wayDown(outer: Region, inner: Region): ByteString | undefined {
  const isInside = outer.names.every((name, at) => foldedKey(name) === foldedKey(inner.names[at] ?? '/'));
  return isInside ? inner.names.slice(outer.names.length).join('/') : undefined;
}
