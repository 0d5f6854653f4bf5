import type { ByteString } from '../../../core/bytes.ts';
import { FileType, isDirectory, isSymlink, PERMISSION_BITS } from '../../../core/mode.ts';
import { childPath, partsOf } from '../../../core/path.ts';
import { existing, StorageError } from '../../error.ts';
import type { Directory, OpenOptions, Stat } from '../../storage.ts';
import { MemoryNode } from './node.ts';

const isDir = (node: MemoryNode) => isDirectory(node.facts.mode);

export class MemoryDirectory implements Directory {
  constructor(
    private readonly node: MemoryNode,
    readonly path: ByteString,
  ) {}

  list(): ByteString[] {
    return [...this.node.children.keys()];
  }

  stat(name: ByteString): Stat | undefined {
    return this.find(name)?.stat();
  }

  inode(name: ByteString): MemoryNode {
    return existing(this.find(name));
  }

  readLink(name: ByteString): ByteString {
    return this.inode(name).facts.target;
  }

  openDirectory(name: ByteString): MemoryDirectory {
    if (!isDir(this.inode(name))) throw new StorageError('ENOTDIR');
    return new MemoryDirectory(this.inode(name), childPath(this.path, name));
  }

  openFile(name: ByteString, options?: OpenOptions): MemoryNode {
    const node = options?.append && !this.find(name) ? this.createFile(name, 0o644) : this.inode(name);
    if (isSymlink(node.facts.mode) || isDir(node)) throw new StorageError(isDir(node) ? 'EISDIR' : 'ELOOP');
    return node.rewind();
  }

  createFile(name: ByteString, mode: number): MemoryNode {
    return this.make(name, FileType.regular | (mode & PERMISSION_BITS));
  }

  makeDirectory(name: ByteString, mode: number): void {
    this.make(name, FileType.directory | (mode & PERMISSION_BITS));
  }

  /** The directory at a path below this one, made as far as it is missing. */
  reach(path: ByteString, mode: number): MemoryDirectory {
    return partsOf(path).reduce<MemoryDirectory>((above, part) => {
      if (!above.stat(part)) above.makeDirectory(part, mode);
      return above.openDirectory(part);
    }, this);
  }

  makeSymlink(name: ByteString, target: ByteString): void {
    this.node.space.take(target.length);
    this.make(name, FileType.symlink | 0o777).change({ target, size: target.length });
  }

  makeNode(name: ByteString, mode: number, major: number, minor: number): void {
    this.make(name, mode).change({ major, minor });
  }

  makeHardLink(name: ByteString, from: Directory, fromName: ByteString): void {
    this.attach(name, own(from).inode(fromName));
  }

  rename(name: ByteString, to: Directory, toName: ByteString): void {
    const [node, target] = [this.inode(name), own(to)];
    const occupant = target.find(toName);
    if (occupant === node) return;
    if (occupant && isDir(node)) target.removeDirectory(toName);
    else if (occupant) target.removeFile(toName);
    target.attach(toName, node);
    this.detach(name);
  }

  removeFile(name: ByteString): void {
    if (isDir(this.inode(name))) throw new StorageError('EISDIR');
    this.detach(name);
  }

  removeDirectory(name: ByteString): void {
    if (this.openDirectory(name).list().length > 0) throw new StorageError('ENOTEMPTY');
    this.detach(name);
  }

  sync(): void {}

  close(): void {}

  private find(name: ByteString): MemoryNode | undefined {
    if (/[/\0]/.test(name)) throw new StorageError('EINVAL');
    return name === '.' ? this.node : name === '..' ? this.node.parent : this.node.children.get(name);
  }

  private make(name: ByteString, mode: number): MemoryNode {
    return this.attach(name, new MemoryNode(this.node.space, mode));
  }

  private attach(name: ByteString, node: MemoryNode): MemoryNode {
    if (this.find(name)) throw new StorageError('EEXIST');
    node.space.take(name.length);
    node.parent = this.node;
    node.change({ links: node.facts.links + 1 });
    this.node.children.set(name, node);
    return node;
  }

  private detach(name: ByteString): void {
    const node = this.inode(name);
    node.change({ links: node.facts.links - 1 });
    this.node.children.delete(name);
  }
}

function own(directory: Directory): MemoryDirectory {
  if (!(directory instanceof MemoryDirectory)) throw new StorageError('EXDEV');
  return directory;
}
