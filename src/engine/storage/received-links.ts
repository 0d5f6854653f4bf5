import type { ByteString } from '../core/bytes.ts';
import { foldedKey } from '../core/folding.ts';
import { addTo } from '../core/group-by.ts';
import { joinPath, splitPath } from '../core/path.ts';
import { bestEffort } from './error.ts';
import type { Directory } from './storage.ts';

/** The symlinks that a peer has made, known under every spelling that leads to them. */
export class ReceivedLinks {
  /** Absolute paths, by their folded keys. */
  private readonly paths = new Map<ByteString, ByteString[]>();

  add(directory: Directory, name: ByteString): void {
    const path = joinPath(directory.path, name);
    addTo(this.paths, foldedKey(path), path);
  }

  /** Another spelling is another link only if the directory lists both. */
  has(directory: Directory, name: ByteString): boolean {
    const received = this.paths.get(foldedKey(joinPath(directory.path, name)))?.map((path) => splitPath(path)[1]);
    if (!received || received.includes(name)) return received !== undefined;
    const listed = new Set(bestEffort(() => directory.list()));
    return ![name, ...received].every((each) => listed.has(each));
  }
}
