import type { ByteString } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { FileType } from '../../engine/core/mode.ts';
import { splitPath } from '../../engine/core/path.ts';
import { StorageError } from '../../engine/storage/error.ts';
import { readRange } from '../../engine/storage/files/read-range.ts';
import type { Location } from '../../engine/storage/resolver.ts';
import type { Directory, File, OpenOptions, Stat } from '../../engine/storage/storage.ts';
import { DirectoryWrapper } from '../../engine/storage/wrappers/wrapper.ts';
import type { DirectoryCache } from '../../engine/transfer/directory-cache.ts';
import { fileHolding, membersOfPack, type PackMember, sizeOfPack } from '../packs.ts';
import { closedOnTheWay } from './module-files.ts';
import type { ResolvedModule } from './module-tree.ts';
import { isPrivate } from './privacy.ts';

/** What a client can pull: whatever is in memory, a module's upgrade files under their SHA-256, and packs of those. */
export class ServedFiles extends DirectoryWrapper {
  constructor(
    inMemory: Directory,
    private readonly module: ResolvedModule | undefined,
    private readonly directories: DirectoryCache,
    private readonly isForGuest: boolean,
  ) {
    super(inMemory);
  }

  override openDirectory(name: ByteString): Directory {
    return new ServedFiles(this.real.openDirectory(name), this.module, this.directories, this.isForGuest);
  }

  override stat(name: ByteString): Stat | undefined {
    const pack = this.packNamed(name);
    if (pack) return { ...fileHolding(Buffer.alloc(0)).stat(), mode: FileType.regular | 0o600, size: sizeOfPack(pack) };
    const location = this.locate(name);
    return location.directory.stat(location.name);
  }

  override openFile(name: ByteString, options?: OpenOptions): File {
    const pack = this.packNamed(name);
    if (pack) return fileHolding(this.contentOf(pack));
    const location = this.locate(name);
    const file = location.directory.openFile(location.name, options);
    // It may have been replaced since it was looked at.
    if (!this.isForGuest || location.directory === this.real || !isPrivate(file.stat(), file)) return file;
    file.close();
    throw new StorageError('EACCES');
  }

  private packNamed(name: ByteString): PackMember[] | undefined {
    const { module } = this;
    return module && membersOfPack(name, module.manifest.revision ?? '', module.packMembers);
  }

  private contentOf(pack: readonly PackMember[]): Buffer {
    const content = Buffer.alloc(sizeOfPack(pack));
    let position = 0;
    for (const { sha256, size } of pack) {
      closing(this.openFile(sha256), (file) => readRange(file, content.subarray(position), size, 0));
      position += size;
    }
    return content;
  }

  private locate(name: ByteString): Location {
    const source = name === '' ? undefined : this.module?.sources.get(name);
    // To a guest a private file is missing, so that it cannot even test a guess at the content.
    if (source === undefined || (this.isForGuest && closedOnTheWay(this.directories, source) !== undefined))
      return { directory: this.real, name };
    const [parent, last] = splitPath(source);
    return { directory: this.directories.get(parent), name: last };
  }
}
