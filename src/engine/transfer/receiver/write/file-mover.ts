import type { ByteString } from '../../../core/bytes.ts';
import { isRegular, isSymlink } from '../../../core/mode.ts';
import { failedWith, StorageError, tolerating } from '../../../storage/error.ts';
import type { Location } from '../../../storage/resolver.ts';
import type { File } from '../../../storage/storage.ts';
import type { Context } from '../../context.ts';
import type { Attributes } from './attributes.ts';
import { COPY_BUFFER_BYTES, ContentWriter, copyContent } from './content-writer.ts';
import { makeTemporary, replaceAtomically } from './temporary.ts';

/** Moves and copies files within the receiving side. The target name is replaced in one step or not at all. */
export class FileMover {
  private readonly buffer = Buffer.allocUnsafeSlow(COPY_BUFFER_BYTES);

  constructor(
    private readonly context: Context,
    private readonly attributes: Attributes,
  ) {}

  /** Renames. Only across file systems, where it must copy and then remove, does it give a promise. */
  move(from: Location, to: Location): Promise<void> | undefined {
    try {
      from.directory.rename(from.name, to.directory, to.name);
      return undefined;
    } catch (error) {
      if (!failedWith(error, 'EXDEV')) throw error;
      return this.moveAcross(from, to);
    }
  }

  async copy(from: Location, to: Location): Promise<void> {
    const stat = from.directory.stat(from.name);
    if (!stat) throw new StorageError('ENOENT');
    if (isRegular(stat.mode)) return this.copyFile(from.directory.openFile(from.name), to);
    const { directory } = to;
    replaceAtomically(directory, to.name, (name) => {
      if (isSymlink(stat.mode)) directory.makeSymlink(name, from.directory.readLink(from.name));
      else directory.makeNode(name, stat.mode, stat.major, stat.minor);
    });
    this.attributes.copy(from.directory.inode(from.name), stat, directory.inode(to.name));
  }

  private async moveAcross(from: Location, to: Location): Promise<void> {
    const source = from.directory.openDirectory('.');
    try {
      await this.copy(from, to);
      source.removeFile(from.name);
    } finally {
      source.close();
    }
  }

  private async copyFile(source: File, to: Location): Promise<void> {
    const { pace, settings } = this.context;
    // The caller's handle may be a cache's, which does not outlast an await.
    const directory = to.directory.openDirectory('.');
    let made: [ByteString, File] | undefined;
    try {
      const stat = source.stat();
      made = makeTemporary(to.name, (name) => directory.createFile(name, 0o600));
      const [name, file] = made;
      await copyContent(source, new ContentWriter(file, settings.sparse), stat.size, { pace, buffer: this.buffer });
      if (settings.sparse) file.truncate(stat.size);
      this.attributes.copy(source, stat, file);
      if (settings.fsync) file.sync();
      file.close();
      directory.rename(name, directory, to.name);
      made = undefined;
    } finally {
      if (made) {
        const [name, file] = made;
        tolerating(() => file.close());
        tolerating(() => directory.removeFile(name));
      }
      source.close();
      directory.close();
    }
  }
}
