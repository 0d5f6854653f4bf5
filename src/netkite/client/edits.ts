import { randomBytes } from 'node:crypto';
import type { ByteString } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { isRegular } from '../../engine/core/mode.ts';
import { joinPath, partsOf, splitPath } from '../../engine/core/path.ts';
import { bestEffort, failedWith, ifPresent, tolerating } from '../../engine/storage/error.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import type { Pace } from '../../engine/transfer/pace.ts';
import { sumFile } from '../../installer/contents.ts';
import type { Journal } from '../../installer/journal.ts';
import { FULL } from '../../installer/room.ts';
import type { State } from '../../installer/state.ts';
import type { Place, Volumes } from '../../installer/volumes.ts';

/** What has been written on this host in the files of a round, which undoing that round would lose. */
export class Edits {
  /** The clock may stand still, or go back. */
  private readonly label = `${new Date().toISOString()}-${randomBytes(2).toString('hex')}`;

  constructor(
    private readonly state: State,
    private readonly volumes: Volumes,
    private readonly pace: Pace,
  ) {}

  async find({ steps }: Journal): Promise<Place[]> {
    const edits: Place[] = [];
    for (const step of steps) {
      const stat = step.inPlace ? undefined : ifPresent(() => this.volumes.stat(step));
      if (!stat || !isRegular(stat.mode)) continue;
      const file = stat.size === step.after?.size && tolerating(() => this.volumes.openFile(step), 'EACCES');
      const sum = file && (await sumFile(file, this.pace)).sha256;
      if (!sum || sum !== step.after?.sha256) edits.push(step);
    }
    return edits;
  }

  /** Where `keep` puts it, as a rule. */
  pathOf({ volume, path }: Place): ByteString {
    return joinPath(this.state.directory.path, joinPath(`edited/${this.label}${volume}`, path));
  }

  /** Gives where it went: to the state directory or, if there is no room, beside itself. */
  async keep(place: Place): Promise<ByteString> {
    try {
      await this.keepInState(place);
      return this.pathOf(place);
    } catch (error) {
      if (!failedWith(error, ...FULL)) throw error;
      const [home, name] = this.volumes.holder(place);
      const aside = `.edited-${randomBytes(4).toString('hex')}`;
      home.makeHardLink(aside, home, name);
      return joinPath(home.path, aside);
    }
  }

  /** A link takes no room. */
  private async keepInState(place: Place): Promise<void> {
    const [parent, name] = splitPath(place.path);
    const directory = this.makePrivate(partsOf(`edited/${this.label}/${place.volume}/${parent}`));
    await closing(directory, async () => {
      const home = this.volumes.directory(place.volume, parent);
      const isLinked =
        home.stat(name)?.links === 1 && bestEffort(() => directory.makeHardLink(name, home, name) ?? true);
      if (!isLinked) await this.copy(place, directory, name);
      directory.sync(false);
    });
  }

  private async copy(place: Place, directory: Directory, name: ByteString): Promise<void> {
    directory.createFile(name, 0o600).close();
    // Opened anew, it takes none of the room that is held for the rollback itself.
    const copy = directory.openFile(name, { write: true });
    try {
      await sumFile(this.volumes.openFile(place), this.pace, copy);
      copy.sync();
    } catch (error) {
      bestEffort(() => directory.removeFile(name));
      throw error;
    } finally {
      copy.close();
    }
  }

  private makePrivate(names: readonly ByteString[]): Directory {
    const enter = (parent: Directory, name: ByteString) =>
      closing(parent, () => {
        tolerating(() => parent.makeDirectory(name, 0o700), 'EEXIST');
        return parent.openDirectory(name);
      });
    return names.reduce(enter, this.state.directory.openDirectory('.'));
  }
}
