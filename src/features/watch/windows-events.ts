import { win32 } from 'node:path';
import { type ByteString, fromText, toText } from '../../engine/core/bytes.ts';
import { joinPath, lineOf, splitPath } from '../../engine/core/path.ts';
import { foldCase, toWindowsPath } from '../../engine/core/windows.ts';
import type { ErrorCode } from '../../engine/sys/errno.ts';
import { In, type InotifyEvent } from '../../engine/sys/inotify.ts';
import {
  type DirectoryChange,
  type DirectoryChanges,
  openDirectoryChanges,
} from '../../engine/sys/windows/directory-changes.ts';
import { realPathOf, statOf } from './disk.ts';

const READ_MILLISECONDS = 25;
const BITS = {
  added: In.create,
  removed: In.delete,
  modified: In.modify,
  movedFrom: In.movedFrom,
  movedTo: In.movedTo,
};
const SHORT_NAME = /~\d+(\.[^.]{1,3})?$/;
const OVERFLOW: InotifyEvent = { watch: -1, bits: In.overflow, name: '' };

interface Place {
  readonly id: number;
  /** Free of links. */
  readonly path: ByteString;
  readonly inode: bigint;
  readonly isDirectory: boolean;
  /** Undefined where one further up serves. A file's are those of its directory. */
  changes?: DirectoryChanges | undefined;
}

/**
 * Gives Windows' changes as inotify would. One handle serves a whole tree, since a directory cannot be renamed while
 * one below it is open.
 */
export class WindowsEvents {
  private readonly byPath = new Map<ByteString, Place>();
  private readonly byId = new Map<number, Place>();
  private readonly open = new Set<Place>();
  private readonly timer: NodeJS.Timeout;
  private nextId = 1;
  private hasGap = false;

  constructor(read: () => void) {
    this.timer = setInterval(read, READ_MILLISECONDS);
  }

  /** Follows links. With `isShallow`, no directory in it is going to be added. */
  add(written: ByteString, isShallow: boolean): number | ErrorCode {
    const path = realPathOf(written);
    const stat = statOf(path);
    if (!stat) return 'ENOENT';
    const key = foldCase(path);
    const known = this.byPath.get(key);
    const isDirectory = stat.isDirectory();
    const isSame = known?.isDirectory === isDirectory && (!isDirectory || known.inode === stat.ino);
    if (known && !isSame) this.remove(known.id);
    const place = known && isSame ? known : { id: this.nextId++, path, inode: stat.ino, isDirectory };
    const needsTree = isDirectory && !isShallow;
    const isInTree = lineOf(key.slice(1)).some((above) => this.byPath.get(`/${above}`)?.changes?.isTree);
    if (!isInTree && (needsTree || !place.changes)) {
      const changes = openDirectoryChanges(win32.toNamespacedPath(toText(toWindowsPath(holderOf(place)))), needsTree);
      if (typeof changes === 'string') return changes;
      this.hasGap ||= place.changes !== undefined;
      place.changes?.close();
      place.changes = changes;
      this.open.add(place);
    }
    this.byPath.set(key, place);
    this.byId.set(place.id, place);
    return place.id;
  }

  remove(id: number): void {
    const place = this.byId.get(id);
    if (!place) return;
    this.byId.delete(id);
    this.byPath.delete(foldCase(place.path));
    if (this.open.delete(place)) place.changes?.close();
    // What it served must be added anew.
    this.hasGap ||= place.changes?.isTree === true;
  }

  read(): { events: InotifyEvent[]; isDrained: boolean } {
    const events = [...this.open].flatMap((place) => this.eventsOf(place));
    if (this.hasGap) events.push(OVERFLOW);
    this.hasGap = false;
    return { events, isDrained: events.length === 0 };
  }

  close(): void {
    clearInterval(this.timer);
    for (const { id } of this.open) this.remove(id);
  }

  private eventsOf(place: Place): InotifyEvent[] {
    const changes = place.changes?.read() ?? [];
    if (changes === 'overflow') return [OVERFLOW];
    if (changes !== 'lost') return changes.flatMap((change) => this.translate(holderOf(place), change));
    this.remove(place.id);
    return [In.deleteSelf, In.ignored].map((bits) => ({ watch: place.id, bits, name: '' }));
  }

  private translate(top: ByteString, change: DirectoryChange): InotifyEvent[] {
    const [directory, reported] = splitPath(joinPath(top, fromText(change.path).replaceAll('\\', '/')));
    // A path is reported as its writer spelled it, which may be in another case, or with short names.
    const hasShortName = directory.split('/').some((part) => SHORT_NAME.test(part));
    const holderPath = hasShortName ? realPathOf(directory) : directory;
    const holder = this.byPath.get(foldCase(holderPath));
    const name = holder && change.action === 'modified' ? storedName(holder.path, reported) : reported;
    const own = this.byPath.get(foldCase(joinPath(holderPath, name)));
    const bits = own?.isDirectory && change.action === 'modified' ? In.attrib | In.isDirectory : BITS[change.action];
    return [
      ...(holder ? [{ watch: holder.id, bits, name }] : []),
      ...(own && !own.isDirectory ? [{ watch: own.id, bits: In.modify, name: '' }] : []),
    ];
  }
}

const holderOf = ({ path, isDirectory }: Place) => (isDirectory ? path : splitPath(path)[0]);

function storedName(directory: ByteString, name: ByteString): ByteString {
  const [, stored] = splitPath(realPathOf(joinPath(directory, name)));
  return foldCase(stored) === foldCase(name) || SHORT_NAME.test(name) ? stored : name;
}
