import type { ByteString } from '../engine/core/bytes.ts';
import type { Stat } from '../engine/core/entry.ts';
import { cached } from '../engine/core/once.ts';
import { joinPath, splitPath } from '../engine/core/path.ts';
import type { Directory, File } from '../engine/storage/storage.ts';
import { DirectoryCache } from '../engine/transfer/directory-cache.ts';

/** A name in an install's root, or with a `volume` on that device. The path has no leading slash and no symlink. */
export interface Place {
  readonly volume: ByteString;
  readonly path: ByteString;
}

/** For a map. */
export const placeKey = ({ volume, path }: Place): ByteString => (volume === '' ? path : `${volume}\0${path}`);

export function describePlace({ volume, path }: Place): ByteString {
  return `${volume && `${volume}->`}${joinPath('/', path)}`;
}

/** The directories that an install works in. Each volume is opened when it is first needed. */
export class Volumes {
  private readonly opened = new Map<ByteString, { readonly top: Directory; readonly cache: DirectoryCache }>();
  private wrap = (directory: Directory) => directory;

  constructor(private readonly openTop: (volume: ByteString) => Directory) {}

  /** Valid as briefly as any handle of a `DirectoryCache`. */
  directory(volume: ByteString, path: ByteString): Directory {
    const open = () => {
      const top = this.openTop(volume);
      return { top, cache: new DirectoryCache(() => this.wrap(top.openDirectory('.'))) };
    };
    return cached(this.opened, volume, open).cache.get(path);
  }

  /** The directory that holds a place, and its name there. */
  holder({ volume, path }: Place): [Directory, ByteString] {
    const [parent, name] = splitPath(path);
    return [this.directory(volume, parent), name];
  }

  stat(place: Place): Stat | undefined {
    const [home, name] = this.holder(place);
    return home.stat(name);
  }

  openFile(place: Place): File {
    const [home, name] = this.holder(place);
    return home.openFile(name);
  }

  /** Every directory is given through `wrap` from now on. */
  wrapIn(wrap: (directory: Directory) => Directory): void {
    this.wrap = wrap;
    this.forget();
  }

  /** Call after a directory has been moved: a handle would follow it. */
  forget(): void {
    for (const { cache } of this.opened.values()) cache.close();
  }

  close(): void {
    this.forget();
    for (const { top } of this.opened.values()) top.close();
    this.opened.clear();
  }
}
