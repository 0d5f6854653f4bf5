import type { ByteString } from '../../core/bytes.ts';
import { foldedKey } from '../../core/folding.ts';
import { addTo, groupBy } from '../../core/group-by.ts';
import { keepLatest } from '../../core/once.ts';
import { splitPath } from '../../core/path.ts';
import { eventuallyTolerating, StorageError } from '../../storage/error.ts';
import type { Client } from './client.ts';

/** A directory that has been forgotten is listed again. */
const REMEMBERED = 2048;

/** A directory's names, by their folded keys once one is asked for. */
type Names = { readonly listed: readonly ByteString[]; byKey?: Map<ByteString, ByteString[]> };

/**
 * The host's disk may take two spellings for one name, and a rename would then replace another file in silence. So a new
 * name that is much like one that is there is looked up first: if it is found though it was not listed, it is refused.
 */
export class Namesakes {
  private readonly directories = new Map<ByteString, Names | Promise<Names>>();
  private readonly busy = new Map<ByteString, Promise<unknown>>();

  constructor(private readonly client: Client) {}

  noteListing(directory: ByteString, listed: readonly ByteString[]): void {
    if (!this.directories.has(directory)) keepLatest(this.directories, directory, { listed }, REMEMBERED);
  }

  /** Runs `make`, which gives something the name `path`, unless that is another's name too. */
  async claim<T>(path: ByteString, make: () => Promise<T>): Promise<T> {
    const key = foldedKey(path);
    const turn = Promise.allSettled([this.busy.get(key)]).then(async () => {
      const [directory, name] = splitPath(path);
      const byKey = await this.namesIn(directory);
      const alike = byKey.get(foldedKey(name)) ?? [];
      if (alike.includes(name)) return make();
      if (alike.length > 0 && (await this.client.lstat(path)))
        throw new StorageError('EEXIST', undefined, `the host cannot tell its name from "${alike[0]}"`);
      const made = await make();
      await this.noteMade(path);
      return made;
    });
    this.busy.set(key, turn);
    return turn.finally(() => this.busy.get(key) === turn && this.busy.delete(key));
  }

  async noteMade(path: ByteString): Promise<void> {
    const [directory, name] = splitPath(path);
    if (this.directories.has(directory)) addTo(await this.namesIn(directory), foldedKey(name), name);
  }

  async noteRemoved(path: ByteString): Promise<void> {
    const [directory, name] = splitPath(path);
    this.directories.delete(path);
    if (!this.directories.has(directory)) return;
    const [byKey, key] = [await this.namesIn(directory), foldedKey(name)];
    byKey.set(key, byKey.get(key)?.filter((each) => each !== name) ?? []);
  }

  private async namesIn(directory: ByteString): Promise<Map<ByteString, ByteString[]>> {
    const known = this.directories.get(directory) ?? this.list(directory);
    const names = await keepLatest(this.directories, directory, known, REMEMBERED);
    names.byKey ??= groupBy(names.listed, foldedKey);
    return names.byKey;
  }

  /** A drop directory takes files, though it cannot be listed. */
  private async list(directory: ByteString): Promise<Names> {
    const names = await eventuallyTolerating(() => this.client.readDirectory(directory), 'EACCES');
    return { listed: names?.map(({ name }) => name) ?? [] };
  }
}
