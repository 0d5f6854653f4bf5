import type { ByteString } from '../engine/core/bytes.ts';
import { Exit, SyncError } from '../engine/core/errors.ts';
import { FileType, isDirectory, isRegular, isSymlink } from '../engine/core/mode.ts';
import { cached } from '../engine/core/once.ts';
import { joinPath, partsOf, splitPath } from '../engine/core/path.ts';
import { explaining, ifPresent, tolerating } from '../engine/storage/error.ts';
import { lookAt } from '../engine/storage/io.ts';
import { isSameFile } from '../engine/storage/stamp.ts';
import type { Stat, Timestamp } from '../engine/storage/storage.ts';
import { maySet, mtimeOf, readXattrs } from './attributes.ts';
import { differenceIn, type FileSpec } from './file-spec.ts';
import { describePlace, type Place, placeKey, type Volumes } from './volumes.ts';

const MAX_SYMLINKS = 40;

/** What has a name. `stat` is given if it is on the disk as it is, and not just planned. */
export type FoundFile = FileSpec & { readonly stat?: Stat };

export interface Change extends Place {
  readonly before: FileSpec | undefined;
  readonly after: FileSpec | undefined;
  /** The file stays, and only its mode, owner, extended attributes or time change. */
  readonly inPlace: boolean;
}

export class InstallError extends SyncError {
  override readonly name = 'InstallError';

  constructor(place: Place, cause: ByteString) {
    super(Exit.fileIo, `${describePlace(place)}: ${cause}`);
  }
}

/** Runs `action`, and names the place if that fails. */
export const blaming = <T>(place: Place, action: () => T): T =>
  explaining(action, ({ description }) => new InstallError(place, description));

const parentOf = ({ volume, path }: Place): Place => ({ volume, path: splitPath(path)[0] });

/** The changes of one round, in the order that they will be made. Each question is answered as if the earlier ones were. */
export class Plan {
  private readonly planned = new Map<string, Change>();
  /** How many more names each directory will have than it has. */
  private readonly growth = new Map<string, number>();
  private readonly routes = new Map<string, ByteString>();
  /** The first name that was asked about, of each file that has several. */
  private readonly firstNames = new Map<string, string>();
  /** They are set once the round is over, since each name that comes or goes changes them. */
  readonly directoryTimes = new Map<string, Place & { readonly mtime: Timestamp }>();

  constructor(
    private readonly volumes: Volumes,
    private readonly uid: number,
  ) {}

  get changes(): Change[] {
    return [...this.planned.values()];
  }

  /** Follows the symlinks on the way to an absolute name as if the volume were `/`, but not the name itself. */
  locate(volume: ByteString, name: ByteString): Place {
    const [directory, last] = splitPath(name);
    const route = cached(this.routes, placeKey({ volume, path: directory }), () => this.resolve(volume, directory));
    return { volume, path: joinPath(route, last) };
  }

  look(place: Place): FoundFile | undefined {
    if (this.planned.size > 0) {
      const change = this.planned.get(placeKey(place));
      if (change) return change.after;
      if (this.isReplaced(parentOf(place))) return undefined;
    }
    return this.lookOnDisk(place);
  }

  /** Makes the directories on the way, if they are missing. */
  put(place: Place, spec: FileSpec): void {
    const parent = parentOf(place);
    const holder = this.look(parent);
    if (!holder) this.put(parent, { mode: FileType.directory | 0o755, uid: -1, gid: -1 });
    else if (!isDirectory(holder.mode)) throw new InstallError(parent, 'Not a directory');
    if (isDirectory(spec.mode) && isDirectory(this.look(place)?.mode ?? 0)) this.setAccess(place, spec);
    else this.replace(place, spec);
    this.noteTime(place, spec);
  }

  remove(place: Place): void {
    if (this.look(place)) this.replace(place, undefined);
  }

  /** Returns whether the mode, the owner, the extended attributes or the time differ. */
  setAccess(place: Place, spec: FileSpec, found = this.look(place)): boolean {
    if (!found) return false;
    this.noteTime(place, spec);
    if (!this.differenceIn(place, found, spec)) return false;
    const current = this.describe(place, found);
    const { mode, uid, gid, xattrs, mtime } = this.withUnsettable(spec, current);
    const earlier = this.planned.get(placeKey(place));
    const before = earlier ? earlier.before : current;
    const after = { ...current, mode, uid, gid, xattrs, mtime };
    this.planned.set(placeKey(place), { ...place, before, after, inPlace: earlier?.inPlace ?? true });
    return true;
  }

  differenceIn(place: Place, found: FoundFile, spec: FileSpec): ReturnType<typeof differenceIn> {
    const current = spec.xattrs ? this.describe(place, found) : found;
    return differenceIn(current, this.withUnsettable(spec, current));
  }

  /** With its extended attributes. */
  describe(place: Place, found: FoundFile): FileSpec {
    if (!found.stat) return found;
    const [parent, name] = splitPath(place.path);
    const read = () => readXattrs(this.volumes.directory(place.volume, parent).inode(name || '.'));
    return { ...withoutStat(found), xattrs: tolerating(read, 'EACCES', 'ENOTSUP') };
  }

  /**
   * Whether a regular file is a hard link to `link` or, without one, to none of the files that were asked about before.
   * If not, it has to be `put` again. No link can be made between file systems, so none is asked for there.
   */
  hasLinks(place: Place, { stat, mode }: FoundFile, link: ByteString | undefined): boolean {
    if (!stat || !isRegular(mode)) return true;
    if (link !== undefined) {
      const first = { volume: place.volume, path: link };
      const other = this.isReplaced(first) ? undefined : this.lookOnDisk(first)?.stat;
      return other !== undefined && (other.device !== stat.device || isSameFile(other, stat));
    }
    if (stat.links === 1) return true;
    return cached(this.firstNames, `${stat.device} ${stat.inode}`, () => placeKey(place)) === placeKey(place);
  }

  isEmpty(directory: Place): boolean {
    const held = this.isReplaced(directory)
      ? 0
      : this.volumes.directory(directory.volume, directory.path).list().length;
    return held + (this.growth.get(placeKey(directory)) ?? 0) === 0;
  }

  /** The nearest directory above that is there both before and after the round. */
  stableParentOf(place: Place): ByteString {
    const parent = parentOf(place);
    return this.isReplaced(parent) ? this.stableParentOf(parent) : parent.path;
  }

  private lookOnDisk(place: Place): FoundFile | undefined {
    const [parent, name] = splitPath(place.path);
    const stat = blaming(place, () =>
      ifPresent(() => lookAt(this.volumes.directory(place.volume, parent), name || '.')),
    );
    if (!stat) return undefined;
    const { mode, uid, gid, major, minor, target, size } = stat;
    return { mode, uid, gid, major, minor, target, size, mtime: mtimeOf(stat), stat };
  }

  private replace(place: Place, after: FileSpec | undefined): void {
    const current = this.look(place);
    if (place.path === '' || (current && isDirectory(current.mode) && !this.isEmpty(place))) {
      throw new InstallError(place, 'Directory not empty');
    }
    const key = placeKey(place);
    const parentKey = placeKey(parentOf(place));
    const added = Number(after !== undefined) - Number(current !== undefined);
    this.growth.set(parentKey, (this.growth.get(parentKey) ?? 0) + added);
    const before = this.planned.has(key)
      ? this.planned.get(key)?.before
      : current && this.describeReplaced(place, current);
    this.planned.delete(key);
    this.directoryTimes.delete(key);
    if (before || after) this.planned.set(key, { ...place, before, after, inPlace: false });
    if (isSymlink(current?.mode ?? 0) || isSymlink(after?.mode ?? 0)) this.routes.clear();
  }

  /** A regular file's attributes are saved with its content. */
  private describeReplaced(place: Place, current: FoundFile): FileSpec {
    return isRegular(current.mode) ? withoutStat(current) : this.describe(place, current);
  }

  private noteTime(place: Place, { mode, mtime }: FileSpec): void {
    if (mtime && isDirectory(mode)) this.directoryTimes.set(placeKey(place), { ...place, mtime });
  }

  /** What only root could remove is no difference to anyone else. */
  private withUnsettable(spec: FileSpec, { xattrs = {} }: FileSpec): FileSpec {
    const fixed = Object.entries(xattrs).filter(([name]) => !maySet(name, this.uid));
    return spec.xattrs && fixed.length > 0
      ? { ...spec, xattrs: { ...spec.xattrs, ...Object.fromEntries(fixed) } }
      : spec;
  }

  private isReplaced(place: Place): boolean {
    return this.planned.get(placeKey(place))?.inPlace === false;
  }

  private resolve(volume: ByteString, directory: ByteString): ByteString {
    const steps = partsOf(directory);
    let route = '';
    for (let links = 0, step = steps.shift(); step !== undefined; step = steps.shift()) {
      const place = { volume, path: step === '..' ? splitPath(route)[0] : joinPath(route, step) };
      const { target, uid = 0 } = this.look(place) ?? {};
      if (target === undefined) route = place.path;
      else if (++links > MAX_SYMLINKS) throw new InstallError(place, 'Too many levels of symbolic links');
      else if (uid > 0 && uid !== this.uid)
        throw new InstallError(place, "it is another user's symlink, which is not followed");
      else {
        steps.unshift(...partsOf(target));
        if (target.startsWith('/')) route = '';
      }
    }
    return route;
  }
}

function withoutStat({ stat: _, ...spec }: FoundFile): FileSpec {
  return spec;
}
