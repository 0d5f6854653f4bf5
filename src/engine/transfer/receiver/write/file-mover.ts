import type { ByteString } from '../../../core/bytes.ts';
import { isRegular } from '../../../core/mode.ts';
import { bestEffort, failedWith, StorageError } from '../../../storage/error.ts';
import { changing } from '../../../storage/pending.ts';
import type { Location } from '../../../storage/resolver.ts';
import type { File } from '../../../storage/storage.ts';
import type { Shared } from '../../context.ts';
import type { Attributes } from './attributes.ts';
import { ContentWriter, copyContent } from './content-writer.ts';
import { makeTemporarySoon, replaceAtomicallySoon } from './temporary.ts';

/** Gives a place anew, since the handle of a cache does not outlast an `await`. */
export type Locate = () => Location;

const inodeAt = (locate: Locate) => () => {
  const { directory, name } = locate();
  return directory.inode(name);
};

/** Moves and copies files within the receiving side. The target name is replaced in one step or not at all. */
export class FileMover {
  constructor(
    private readonly context: Shared,
    private readonly attributes: Attributes,
  ) {}

  /** Renames, or across file systems copies and then removes. */
  async move(locateFrom: Locate, locateTo: Locate): Promise<void> {
    try {
      const [from, to] = [locateFrom(), locateTo()];
      await this.context.io.rename(from.directory, from.name, to.directory, to.name);
    } catch (error) {
      if (!failedWith(error, 'EXDEV')) throw error;
      await this.copy(locateFrom, locateTo);
      const { directory, name } = locateFrom();
      await this.context.io.removeFile(directory, name);
    }
  }

  async copy(locateFrom: Locate, locateTo: Locate): Promise<void> {
    const { io } = this.context;
    const { name } = locateFrom();
    const stat = await io.look(locateFrom().directory, name);
    if (!stat) throw new StorageError('ENOENT');
    if (isRegular(stat.mode))
      return this.copyFile(await io.openFile(locateFrom().directory, name, { inOrder: true }), locateFrom, locateTo);
    await replaceAtomicallySoon(io, locateTo, ({ directory, name: own }) =>
      stat.target === undefined
        ? changing(() => directory.makeNode(own, stat.mode, stat.major, stat.minor))
        : io.makeSymlink(directory, own, stat.target),
    );
    await this.attributes.copy(inodeAt(locateFrom), stat, inodeAt(locateTo));
  }

  private async copyFile(source: File, locateFrom: Locate, locate: Locate): Promise<void> {
    const { io, settings, storage } = this.context;
    let made: [ByteString, File] | undefined;
    try {
      const stat = await io.stat(source);
      made = await makeTemporarySoon(locate().name, (name) => {
        const { directory } = locate();
        return (
          storage.limits?.createInPlaceOf?.({ directory, name }, 0o600, locateFrom()) ??
          io.createFile(directory, name, 0o600)
        );
      });
      const [name, file] = made;
      await copyContent(this.context, source, new ContentWriter(file, { sparse: settings.sparse }, io), stat.size);
      if (settings.sparse) file.truncate(stat.size);
      await this.attributes.copyAccess(
        () => source,
        stat,
        () => file,
      );
      if (settings.fsync && !this.context.storage.store) await io.sync(file);
      await io.close(file);
      await this.attributes.copyTimes(stat, () => locate().directory.inode(name));
      const to = locate();
      await io.rename(to.directory, name, to.directory, to.name);
      made = undefined;
    } finally {
      if (made) {
        const [name, file] = made;
        bestEffort(() => file.close());
        bestEffort(() => locate().directory.removeFile(name));
      }
      source.close();
    }
  }
}
