import type { ByteString } from '../engine/core/bytes.ts';
import { Exit, SyncError } from '../engine/core/errors.ts';
import { FileType, isDirectory, isSymlink } from '../engine/core/mode.ts';
import { joinPath, partsOf, splitPath } from '../engine/core/path.ts';
import { failedWith } from '../engine/storage/error.ts';
import type { Stat } from '../engine/storage/storage.ts';
import { look } from '../engine/transfer/receiver/destination-tree.ts';
import { describePlace, type Place, type Volumes } from './volumes.ts';

const MAX_SYMLINKS = 40;

/** A file of any type, as it is or is to be. An id of -1 is left to the system. */
export interface FileSpec {
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly major?: number;
  readonly minor?: number;
  readonly target?: ByteString | undefined;
  /** A regular file's content: the SHA-256 of an object, or the name of a file that an earlier round saved. */
  readonly sha256?: string;
  readonly saved?: ByteString;
  readonly size?: number;
}

/** What has a name. `stat` is given if it is on the disk as it is, and not just planned. */
export type FoundFile = FileSpec & { readonly stat?: Stat };

export interface Change extends Place {
  readonly before: FileSpec | undefined;
  readonly after: FileSpec | undefined;
  /** Only the mode and the owner change. */
  readonly inPlace: boolean;
}

export class InstallError extends SyncError {
  override readonly name = 'InstallError';

  constructor(place: Place, cause: ByteString) {
    super(Exit.fileIo, `${describePlace(place)}: ${cause}`);
  }
}

const keyOf = ({ volume, path }: Place) => (volume === '' ? path : `${volume}\0${path}`);
const parentOf = ({ volume, path }: Place): Place => ({ volume, path: splitPath(path)[0] });

/** The changes of one round, in the order that they will be made. Each question is answered as if the earlier ones were. */
export class Plan {
  private readonly planned = new Map<string, Change>();
  /** How many more names each directory will have than it has. */
  private readonly growth = new Map<string, number>();
  private readonly routes = new Map<string, ByteString>();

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
    const key = keyOf({ volume, path: directory });
    const route = this.routes.get(key) ?? this.resolve(volume, directory);
    this.routes.set(key, route);
    return { volume, path: joinPath(route, last) };
  }

  look(place: Place): FoundFile | undefined {
    if (this.planned.size > 0) {
      const change = this.planned.get(keyOf(place));
      if (change) return change.after;
      if (this.isReplaced(parentOf(place))) return undefined;
    }
    const [parent, name] = splitPath(place.path);
    try {
      const stat = look(this.volumes.directory(place.volume, parent), name || '.');
      if (!stat) return undefined;
      const { mode, uid, gid, major, minor, target, size } = stat;
      return { mode, uid, gid, major, minor, target, size, stat };
    } catch (error) {
      if (failedWith(error, 'ENOENT', 'ENOTDIR')) return undefined;
      throw failedWith(error) ? new InstallError(place, error.description) : error;
    }
  }

  /** Makes the directories on the way, if they are missing. */
  put(place: Place, spec: FileSpec): void {
    const parent = parentOf(place);
    const holder = this.look(parent);
    if (!holder) this.put(parent, { mode: FileType.directory | 0o755, uid: -1, gid: -1 });
    else if (!isDirectory(holder.mode)) throw new InstallError(parent, 'Not a directory');
    if (isDirectory(spec.mode) && isDirectory(this.look(place)?.mode ?? 0)) this.setAccess(place, spec);
    else this.replace(place, spec);
  }

  remove(place: Place): void {
    if (this.look(place)) this.replace(place, undefined);
  }

  /** Returns whether the mode or the owner differs. */
  setAccess(place: Place, spec: FileSpec): boolean {
    const current = this.look(place);
    if (!current || !needsAccess(current, spec)) return false;
    const { mode, uid, gid } = spec;
    const earlier = this.planned.get(keyOf(place));
    const before = earlier ? earlier.before : withoutStat(current);
    const after = { ...withoutStat(current), mode, uid, gid };
    this.planned.set(keyOf(place), { ...place, before, after, inPlace: earlier?.inPlace ?? true });
    return true;
  }

  isEmpty(directory: Place): boolean {
    const held = this.isReplaced(directory)
      ? 0
      : this.volumes.directory(directory.volume, directory.path).list().length;
    return held + (this.growth.get(keyOf(directory)) ?? 0) === 0;
  }

  /** The nearest directory above that is there both before and after the round. */
  stableParentOf(place: Place): ByteString {
    const parent = parentOf(place);
    return this.isReplaced(parent) ? this.stableParentOf(parent) : parent.path;
  }

  private replace(place: Place, after: FileSpec | undefined): void {
    const current = this.look(place);
    if (place.path === '' || (current && isDirectory(current.mode) && !this.isEmpty(place))) {
      throw new InstallError(place, 'Directory not empty');
    }
    const key = keyOf(place);
    const parentKey = keyOf(parentOf(place));
    const added = Number(after !== undefined) - Number(current !== undefined);
    this.growth.set(parentKey, (this.growth.get(parentKey) ?? 0) + added);
    const before = this.planned.has(key) ? this.planned.get(key)?.before : current && withoutStat(current);
    this.planned.delete(key);
    if (before || after) this.planned.set(key, { ...place, before, after, inPlace: false });
    if (isSymlink(current?.mode ?? 0) || isSymlink(after?.mode ?? 0)) this.routes.clear();
  }

  private isReplaced(place: Place): boolean {
    return this.planned.get(keyOf(place))?.inPlace === false;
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

export function needsAccess(current: FileSpec, { mode, uid, gid }: FileSpec): boolean {
  const differs = (wanted: number, actual: number) => wanted !== -1 && wanted !== actual;
  return (mode !== current.mode && !isSymlink(mode)) || differs(uid, current.uid) || differs(gid, current.gid);
}
