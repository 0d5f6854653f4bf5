import type { ByteString } from '../../../core/bytes.ts';
import { foldedKey } from '../../../core/folding.ts';
import { addTo } from '../../../core/group-by.ts';
import { joinPath, splitPath } from '../../../core/path.ts';
import type { Directory } from '../../../storage/storage.ts';
import { tryNames } from './habits.ts';

/**
 * The paths of a run's backups within a --backup-dir, which may take two of the destination's names for one. The later
 * of the two is then kept as `name~2`.
 */
export class BackupNames {
  private readonly paths = new Map<ByteString, ByteString>();
  /** The names that have been given out, by their directory and folded key. */
  private readonly given = new Map<ByteString, ByteString[]>();

  constructor(private readonly top: () => Directory) {}

  /** A path always gets the same answer. */
  of(path: ByteString): ByteString {
    const known = path === '' ? path : this.paths.get(path);
    if (known !== undefined) return known;
    const [parent, wanted] = splitPath(path);
    const directory = this.of(parent);
    let name = wanted;
    for (let number = 2; !this.claim(directory, name); number++) name = `${wanted}~${number}`;
    this.paths.set(path, joinPath(directory, name));
    return joinPath(directory, name);
  }

  private claim(directory: ByteString, name: ByteString): boolean {
    const key = `${directory}/${foldedKey(name)}`;
    const namesakes = this.given.get(key);
    const isFree = !namesakes || tryNames(this.top(), [...namesakes, name])?.get(name) === namesakes.length;
    if (isFree) addTo(this.given, key, name);
    return isFree;
  }
}
