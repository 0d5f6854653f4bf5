import type { ByteString } from '../engine/core/bytes.ts';
import { closing } from '../engine/core/closing.ts';
import { isDirectory, isRegular, isSymlink } from '../engine/core/mode.ts';
import { cached } from '../engine/core/once.ts';
import { splitPath } from '../engine/core/path.ts';
import { bestEffort, tolerating } from '../engine/storage/error.ts';
import type { Directory, File } from '../engine/storage/storage.ts';
import type { Pace } from '../engine/transfer/pace.ts';
import { hasTime, mtimeOf } from './attributes.ts';
import { readSums, sumFile } from './contents.ts';
import { applyAccess, type FileSpec } from './file-spec.ts';
import { type Journal, SAVED_PREFIX, type Step, stagedPath } from './journal.ts';
import { InstallError } from './plan.ts';
import { originalName, type Reserves } from './reserves.ts';
import type { Volumes } from './volumes.ts';

const SET_GROUP_ID = 0o2000;

/** Where a file is to be made. The directory's handle does not outlast an `await`, so it is asked for each time. */
type Site = readonly [directory: () => Directory, name: ByteString];

/** Where new content comes from. */
export interface ContentSources {
  /** Holds each object under its SHA-256. They may be moved away. */
  readonly objects?: Directory | undefined;
  /** Holds what an earlier round saved. */
  readonly saved?: Directory | undefined;
}

/** Makes each new file under a hidden name, and saves what it will replace. Nothing that is in use changes. */
export class Stager {
  /** The steps that make a file to which later ones are linked, by volume and path. */
  private readonly linked = new Map<ByteString, number>();
  /** The last step to need each object that is a file of its own, which may take it. */
  private readonly lastUses = new Map<string, number>();
  /** By the directories' paths. */
  private readonly inheritances = new Map<ByteString, boolean>();
  /** Where the first copy went of each file that has several names. */
  private readonly copies = new Map<string, Site>();

  /** With `syncsEach`, every file is on the disk when it has been made. */
  constructor(
    private readonly volumes: Volumes,
    private readonly reserves: Reserves,
    private readonly journal: Journal,
    private readonly sources: ContentSources,
    private readonly syncsEach: boolean,
    private readonly pace: Pace,
  ) {
    const { steps } = journal;
    const named = new Set(sources.objects?.list());
    for (const [index, { after, inPlace }] of steps.entries())
      if (after?.sha256 && !inPlace && named.has(after.sha256)) this.lastUses.set(after.sha256, index);
    const wanted = new Set(steps.flatMap(({ volume, after }) => (after?.link ? `${volume}\0${after.link}` : [])));
    for (const [index, { volume, path, inPlace }] of wanted.size > 0 ? steps.entries() : [])
      if (!inPlace && wanted.has(`${volume}\0${path}`)) this.linked.set(`${volume}\0${path}`, index);
  }

  async stage(step: Step, index: number): Promise<void> {
    const { after } = step;
    if (!after || step.inPlace) return;
    const [parent, name] = stagedPath(this.journal, index);
    const beside = () => this.volumes.directory(step.volume, parent);
    const site: Site = [beside, name];
    if (after.link !== undefined && this.link(step.volume, after.link, site)) return;
    const { objects, saved } = this.sources;
    if (after.saved !== undefined && saved) return this.restore(saved, after.saved, site, after);
    const directory = beside();
    if (after.sha256 !== undefined && objects) {
      const sum = await this.install(objects, after.sha256, index, site, after);
      if (sum !== after.sha256)
        throw new InstallError(step, 'what arrived does not have the SHA-256 that was promised');
    } else if (isRegular(after.mode)) throw new InstallError(step, 'its content is missing');
    else {
      if (isSymlink(after.mode)) directory.makeSymlink(name, after.target ?? '');
      else if (isDirectory(after.mode)) directory.makeDirectory(name, 0o700);
      else directory.makeNode(name, after.mode & ~0o7777, after.major ?? 0, after.minor ?? 0);
      // A directory has yet to be moved and filled, and gets its own mode last.
      applyAccess(directory.inode(name), isDirectory(after.mode) ? { ...after, mode: after.mode | 0o700 } : after);
    }
  }

  /** Gives the bytes that a rollback would have to write. The journal says all there is to say of any other type. */
  async save(step: Step, index: number, store: Directory): Promise<number> {
    const { before, inPlace, volume, path } = step;
    if (!before || inPlace || !isRegular(before.mode)) return 0;
    const [parent, name] = splitPath(path);
    const home = () => this.volumes.directory(volume, parent);
    // A file that has other links could be changed through them.
    if (home().stat(name)?.links === 1 && tryLink(home(), name, store, `${index}`)) return 0;
    await this.duplicate(home(), name, [() => store, `${index}`], before);
    const reserve = this.reserves.of(step);
    return reserve && tryLink(home(), name, reserve, originalName(this.journal.id, index)) ? 0 : (before.size ?? 0);
  }

  /** The very file that was replaced comes back, with its other names, unless it has been changed through those. */
  private async restore(store: Directory, saved: ByteString, [to, name]: Site, spec: FileSpec): Promise<void> {
    const original = originalName(splitPath(store.path)[1].slice(SAVED_PREFIX.length), saved);
    for (const reserve of this.reserves.directories) {
      const stat = reserve.stat(original);
      const isUnchanged = stat && stat.size === spec.size && spec.mtime && hasTime(mtimeOf(stat), spec.mtime);
      if (isUnchanged && tryLink(reserve, original, to(), name)) return;
    }
    if (!tryLink(store, saved, to(), name)) await this.duplicate(store, saved, [to, name], spec);
  }

  /** Gives the sum of what was staged. An object that is needed no more is moved, if that comes to the same as a copy. */
  private async install(objects: Directory, sha256: string, index: number, [to, name]: Site, spec: FileSpec) {
    const directory = to();
    const stat = this.lastUses.get(sha256) === index ? objects.stat(sha256) : undefined;
    const isPrivate = stat?.links === 1 && isRegular(stat.mode) && (stat.mode & 0o077) === 0;
    const mayMove = isPrivate && !this.passesOn(objects) && !this.passesOn(directory);
    if (!mayMove || !tolerating(() => objects.rename(sha256, directory, name) ?? true, 'EXDEV'))
      return this.copy(objects.openFile(sha256), [to, name], spec.mtime, (file) =>
        applyAccess(file, { ...spec, mtime: undefined }),
      );
    return closing(directory.openFile(name), async (source) => {
      const { sums } = await readSums(source, ['sha256'], this.pace);
      if (sums[0] !== sha256) return sums[0];
      const isOwned = spec.uid === stat.uid && spec.gid === stat.gid;
      applyAccess(source, isOwned ? { ...spec, uid: -1, gid: -1 } : spec);
      if (this.syncsEach) source.sync();
      return sha256;
    });
  }

  /** Whether a file that is made in it gets something from it: a group, an ACL or a security label. */
  private passesOn(directory: Directory): boolean {
    return cached(this.inheritances, directory.path, () => {
      const xattrs = bestEffort(() => directory.inode('.').listXattrs());
      return xattrs?.length !== 0 || ((directory.stat('.')?.mode ?? 0) & SET_GROUP_ID) !== 0;
    });
  }

  /** Between file systems, or on one without hard links, it gives false, and the file is copied. */
  private link(volume: ByteString, path: ByteString, [to, name]: Site): boolean {
    const index = this.linked.get(`${volume}\0${path}`);
    const [parent, first] = index === undefined ? splitPath(path) : stagedPath(this.journal, index);
    const from = this.volumes.directory(volume, parent);
    return tryLink(from, first, to(), name);
  }

  /** Names that were links to one file are so again. */
  private async duplicate(from: Directory, name: ByteString, [to, toName]: Site, spec: FileSpec): Promise<void> {
    const stat = from.stat(name);
    const id = `${stat?.device} ${stat?.inode}`;
    const first = this.copies.get(id);
    if (first && tryLink(first[0](), first[1], to(), toName)) return;
    this.copies.set(id, [to, toName]);
    const source = from.openFile(name);
    const xattrs = source.listXattrs().map((key) => [key, source.getXattr(key) ?? ''] as const);
    await this.copy(source, [to, toName], mtimeOf(source.stat()), (file) => {
      tolerating(() => file.setOwner(spec.uid, spec.gid), 'EPERM');
      for (const [key, value] of xattrs) tolerating(() => file.setXattr(key, value), 'ENOTSUP', 'EPERM');
      file.setMode(spec.mode);
    });
  }

  private async copy(source: File, [to, name]: Site, mtime: FileSpec['mtime'], setAccess: (file: File) => void) {
    return closing(to().createFile(name, 0o600), async (file) => {
      const { sha256 } = await sumFile(source, this.pace, file);
      setAccess(file);
      if (this.syncsEach) file.sync();
      file.close();
      // A network file system may write as the file is closed, which would change its time again.
      if (mtime) to().inode(name).setTimes(mtime, undefined);
      return sha256;
    });
  }
}

export function tryLink(from: Directory, name: ByteString, to: Directory, toName: ByteString): boolean {
  return tolerating(() => to.makeHardLink(toName, from, name) ?? true, 'EXDEV', 'EPERM', 'ENOTSUP', 'EMLINK') ?? false;
}
