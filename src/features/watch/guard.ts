// What has gone from view has not been removed. So when a source, or a disk in one, is no longer the directory that it
// was, a dry run tells what its copy would lose, and just that is kept until the source has it again.
import type { ByteString } from '../../engine/core/bytes.ts';
import { joinPath, splitPath } from '../../engine/core/path.ts';
import { shownPath } from '../../engine/core/windows.ts';
import type { Settings } from '../../engine/options/settings.ts';
import type { SourceArgument } from '../../engine/transfer/sender/scan/argument.ts';
import { isBareDirectory, likelyPathOf, statOf } from './disk.ts';
import type { Mounts } from './mounts.ts';
import { Extent, Scope } from './scope.ts';

/** Each kept path takes filter rules, so past this many all of the place is kept. */
const MAX_KEPT = 500;

interface View {
  readonly mount: string;
  /** Undefined if nothing is there. */
  readonly id: string | undefined;
  /** Missing or empty. */
  readonly isBare: boolean;
  /** Changes whenever it may have been away for a moment. */
  readonly mark: string;
}

/** Where other files can come into view. */
interface Place {
  readonly kind: 'source' | 'mount' | 'link';
  readonly file: ByteString;
  /** In the transfer. */
  readonly path: ByteString;
  readonly follows: boolean;
  view?: View;
  /** The latest view that was not bare. */
  filled?: Pick<View, 'mount' | 'id'>;
  /** That directory is known to have been removed, as by a build. */
  wasRemoved?: boolean;
  /** Another directory has come, and no dry run has been made since. */
  isReplaced?: boolean;
  needsDryRun?: boolean;
  /** Kept for as long as the place is bare. */
  emptied: ByteString[];
  /** Kept until they are seen again. */
  hidden: ByteString[];
}

export interface GuardListener {
  onChange(path: ByteString): void;
  warn(text: ByteString): void;
}

/** What a pass over this scope would delete; undefined if that cannot be told. */
export type DryRun = (scope: Scope) => Promise<ByteString[] | undefined>;

export class SourceGuard {
  private readonly sources: Place[];
  private readonly places = new Map<string, Place>();
  private hasBegun = false;

  constructor(
    sources: readonly SourceArgument[],
    settings: Settings,
    private readonly deletes: boolean,
    private readonly mounts: Mounts,
    private readonly listener: GuardListener,
  ) {
    this.sources = sources.map(({ base, parts, wantsContents }) => {
      const follows = wantsContents || settings.copyLinks || settings.copyDirlinks;
      return this.add('source', joinPath(base, parts.join('/')), parts.join('/'), follows);
    });
  }

  /** Those of the source arguments that are there. */
  present<T>(sources: readonly T[]): T[] {
    return sources.filter((_, index) => this.sources[index]?.view?.id !== undefined);
  }

  isPlace(path: ByteString): boolean {
    return [...this.places.values()].some((place) => place.path === path);
  }

  /** For a directory that a symlink stands for, or that is on another device than its parent. */
  follow(file: ByteString, path: ByteString): void {
    const place = this.add(statOf(file, false)?.isSymbolicLink() ? 'link' : 'mount', file, path);
    if (place.view) return;
    place.view = this.mounts.steadily(() => this.viewOf(place));
    if (!place.view.isBare) place.filled = place.view;
  }

  noteRemoved(file: ByteString): void {
    for (const place of this.sources) place.wasRemoved ||= place.file === file;
  }

  check(): void {
    for (const [key, place] of this.places) {
      const { kind, file, path } = place;
      this.look(place);
      const isKeeping = place.needsDryRun || place.emptied.length + place.hidden.length > 0;
      const real = likelyPathOf(file);
      const mayEnd = kind === 'link' || (kind === 'mount' && !isKeeping);
      if (mayEnd && statOf(file, kind !== 'link') === undefined) this.places.delete(key);
      if (kind === 'mount') continue;
      for (const point of this.mounts.below(real)) {
        const rest = point.slice(real.length).replace(/^\//, '');
        const inner = this.add('mount', joinPath(file, rest), joinPath(path, rest));
        // A new mount covers whatever was there.
        if (this.hasBegun && !inner.view) inner.filled = { mount: '', id: undefined };
      }
    }
    this.hasBegun = true;
  }

  /** The paths whose copies must stay, in a pass over `scope`. */
  async keptFrom(scope: Scope, dryRun: DryRun): Promise<ByteString[]> {
    const places = [...this.places.values()];
    for (const place of places) {
      const isBack = (path: ByteString) =>
        path !== place.path &&
        scope.reaches(path) &&
        statOf(joinPath(place.file, path.slice(place.path.length)), false);
      if (place.needsDryRun || place.hidden.some(isBack)) await this.findKept(place, dryRun);
    }
    return places.flatMap(({ emptied, hidden }) => [...emptied, ...hidden]);
  }

  /** For a destination that has changed: it may have other files to lose. */
  reconsider(): void {
    for (const place of this.places.values()) place.needsDryRun ||= this.deletes && place.view?.isBare === true;
  }

  private add(kind: Place['kind'], file: ByteString, path: ByteString, follows = true): Place {
    const key = `${file}\0${path}`;
    const place = this.places.get(key) ?? { kind, file, path, follows, emptied: [], hidden: [] };
    this.places.set(key, place);
    return place;
  }

  private viewOf({ kind, file, follows }: Place): View {
    // What cannot be looked at is out of view, and so deletes nothing.
    const stat = statOf(file, follows) ?? undefined;
    const isDirectory = stat?.isDirectory() === true;
    const real = likelyPathOf(file);
    const isTop = this.mounts.has(real);
    return {
      mount: this.mounts.keyOf(real),
      // The tops of all disks may have one number. Elsewhere a new birth proves nothing: an overlay's first write gives one.
      id: stat && (isDirectory && kind !== 'link' ? `${stat.ino} ${isTop && stat.birthtimeNs}` : 'any'),
      isBare: !stat || (isDirectory && this.deletes && isBareDirectory(file)),
      mark: `${isDirectory && stat.birthtimeNs} ${isTop && this.mounts.blinks}`,
    };
  }

  private look(place: Place): void {
    const { view: before, filled } = place;
    const view = this.mounts.steadily(() => this.viewOf(place));
    if (JSON.stringify(view) === JSON.stringify(before)) return;
    place.view = view;
    this.listener.onChange(place.path);
    if (place.kind === 'source' && view.id === undefined && before?.id !== undefined)
      this.listener.warn(`"${shownPath(place.file)}" has gone; its copy stays as it is until it is back`);
    if (!view.isBare) {
      // A place that has been bare from the start was waiting for its disk.
      const isExpected = filled
        ? filled.mount === view.mount && (filled.id === view.id || place.wasRemoved)
        : before?.mount !== view.mount;
      place.isReplaced ||= !isExpected;
      Object.assign(place, { filled: view, wasRemoved: false, emptied: [] });
    }
    place.needsDryRun = this.deletes && (view.isBare || place.isReplaced === true || place.hidden.length > 0);
  }

  private async findKept(place: Place, dryRun: DryRun): Promise<void> {
    const { path, view, filled } = place;
    const [tree, scope] = [Scope.of([path], Extent.tree), Scope.of([path], Extent.tree)];
    if (place.kind !== 'source') scope.add(splitPath(path)[0], Extent.listing);
    const doomed = (await dryRun(scope))?.filter((each) => tree.hasTree(each));
    if (view !== place.view) return;
    const all = new Set(doomed);
    const tops = doomed?.filter((each) => !all.has(splitPath(each)[0]));
    const kept = tops && tops.length <= MAX_KEPT ? tops : [path];
    const isNews = kept.length > 0 && (view?.isBare ? place.emptied.length === 0 : place.isReplaced);
    const hidden = Scope.of(place.hidden, Extent.tree);
    place.needsDryRun = false;
    if (view?.isBare) place.emptied = kept;
    else {
      place.hidden = kept.filter((each) => place.isReplaced || each === path || hidden.hasTree(each));
      place.isReplaced = false;
    }
    if (!isNews) return;
    const bare = filled && filled.mount !== view?.mount ? 'has been unmounted' : view?.id ? 'is empty' : 'has gone';
    this.listener.warn(
      `"${shownPath(place.file)}" ${view?.isBare ? bare : 'is another directory than it was'}, so ` +
        `${doomed ? `${doomed.length} file${doomed.length === 1 ? '' : 's'} in its copy` : 'its copy'} will be kept; ` +
        'to delete what is missing, run the same command once without --watch',
    );
  }
}
