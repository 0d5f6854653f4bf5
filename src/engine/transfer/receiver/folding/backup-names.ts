import type { ByteString } from '../../../core/bytes.ts';
import { foldedKey, isSameText } from '../../../core/folding.ts';
import { addTo, groupBy } from '../../../core/group-by.ts';
import { cached } from '../../../core/once.ts';
import { joinPath, splitPath } from '../../../core/path.ts';
import { tolerating } from '../../../storage/error.ts';
import type { Directory } from '../../../storage/storage.ts';
import { keepsForms, tryNames } from './habits.ts';

/**
 * The paths of a run's backups within a --backup-dir, which may take two of the destination's names for one. The later
 * of the two is then kept as `name~2`, whether the earlier is from this run or not.
 */
export class BackupNames {
  private readonly paths = new Map<ByteString, ByteString>();
  /** The names that have been given out, by their directory and folded key. */
  private readonly given = new Map<ByteString, ByteString[]>();
  /** What earlier runs have left in each directory, by folded key. */
  private readonly found = new Map<ByteString, Map<ByteString, ByteString[]>>();

  constructor(private readonly open: (path: ByteString) => Directory) {}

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
    const isUnclaimed = !namesakes || tryNames(this.open(''), [...namesakes, name])?.get(name) === namesakes.length;
    const isFree = isUnclaimed && !this.leadsToAnother(directory, name);
    if (isFree) addTo(this.given, key, name);
    return isFree;
  }

  /** Whether the name leads to an earlier backup that has another spelling, and so is of another file. */
  private leadsToAnother(directory: ByteString, name: ByteString): boolean {
    const list = () => tolerating(() => this.open(directory).list(), 'ENOENT', 'ENOTDIR', 'ELOOP', 'EACCES') ?? [];
    const namesakes = cached(this.found, directory, () => groupBy(list(), foldedKey)).get(foldedKey(name));
    if (!namesakes || namesakes.includes(name) || !this.open(directory).stat(name)) return false;
    return !namesakes.some((each) => isSameText(each, name)) || keepsForms(this.open(''));
  }
}
