import { Allowance } from '../../core/allowance.ts';
import { type ByteString, fromLosslessText } from '../../core/bytes.ts';
import { FileType, isDirectory, isRegular, isSymlink } from '../../core/mode.ts';
import { splitPath } from '../../core/path.ts';
import { bestEffortSoon, eventuallyTolerating, failedWith, StorageError } from '../../storage/error.ts';
import type { Store, StoreEntry, StoreFeatures } from '../store.ts';
import { AttributeSetter } from './attributes.ts';
import { type Client, inBackground, Open } from './client.ts';
import { download, upload, Window } from './content.ts';
import { Landing } from './landing.ts';
import { Request } from './packets.ts';
import { Survey } from './survey.ts';

/** Each job may have a listing and a file open, at each end. */
const HANDLES_PER_JOB = 2;
/** A few large files fill the link, and more would only add to what a lost link undoes. */
const LARGE = { bytes: 1024 * 1024, atOnce: 8 };

export interface SftpOptions {
  warn(message: ByteString): void;
  readonly keepsOwners?: boolean;
  readonly fsync?: boolean;
  /** Only a file that is still as it was listed is removed. */
  readonly isSource?: boolean;
  readonly isDestination?: boolean;
}

/** A host's whole file system, as SFTP shows it. Each pass starts with `begin`. */
export class SftpStore implements Store {
  readonly features: StoreFeatures & { concurrency: number };
  readonly landing = new Landing();
  private current: Survey | undefined;
  private readonly attributes: AttributeSetter;
  private readonly window = new Window();
  private readonly large = new Allowance(LARGE.atOnce);
  /** Hidden hard links that we have made, which are as a rule about to be renamed. */
  private readonly hiddenLinks = new Set<string>();
  /** Calls that are under way then make no further file. */
  isClosed = false;

  constructor(private readonly options: SftpOptions) {
    const { keepsOwners: owners = false, warn } = options;
    this.features = { modes: true, owners, symlinks: true, rawNames: true, durable: true, concurrency: 1 };
    this.attributes = new AttributeSetter(owners, warn);
  }

  /** Forgets what the last pass has learned. `paths` are those that this one will ask for first. */
  begin(client: Client, paths: readonly ByteString[] = []): void {
    if (this.current?.client !== client || !this.current.isFresh) this.current = new Survey(client, paths);
    const ends = this.options.isSource && this.options.isDestination ? 2 : 1;
    this.features.concurrency = Math.max(Math.floor(client.limits.handles / HANDLES_PER_JOB / ends), 1);
  }

  /** The store is mounted before the login, when all that is known is that it has a top. */
  async stat(path: string): Promise<StoreEntry | undefined> {
    if (!this.current && path === '/') return { path, mode: FileType.directory | 0o755, size: 0, mtime: 0 };
    return this.survey.stat(fromLosslessText(path));
  }

  list(directory: string): AsyncIterable<StoreEntry> {
    return this.survey.list(fromLosslessText(directory));
  }

  read(file: StoreEntry): AsyncIterable<Uint8Array> {
    return download(this.survey.client, this.window, fromLosslessText(file.path), file);
  }

  async put(entry: StoreEntry, content: AsyncIterable<Uint8Array>): Promise<void> {
    const put = () => this.putNow(entry, content);
    return isRegular(entry.mode) && entry.size > LARGE.bytes ? this.large.use(put) : put();
  }

  async remove(entry: StoreEntry): Promise<void> {
    const { client, namesakes } = this.beforeChange();
    const path = fromLosslessText(entry.path);
    const now = this.options.isSource ? await client.lstat(path) : undefined;
    if (now && isRegular(entry.mode) && (now.size !== entry.size || now.times?.mtime !== entry.mtime))
      throw new StorageError('EBUSY', undefined, 'it has changed on the host since it was copied');
    await client.call(isDirectory(entry.mode) ? Request.rmdir : Request.remove, path).catch(async (error) => {
      const mayHold = isDirectory(entry.mode) && failedWith(error, 'EIO');
      throw mayHold && (await client.readDirectory(path)).length > 0 ? new StorageError('ENOTEMPTY') : error;
    });
    await namesakes.noteRemoved(path);
  }

  setAttributes(entry: StoreEntry): Promise<void> {
    return this.attributes.change(this.beforeChange().client, fromLosslessText(entry.path), entry);
  }

  async move(entry: StoreEntry, path: string): Promise<void> {
    const { client, namesakes } = this.beforeChange();
    const [from, to] = [fromLosslessText(entry.path), fromLosslessText(path)];
    await namesakes.claim(to, () => this.landing.rename(client, from, to));
    // Renaming one link of a file onto another succeeds and leaves both.
    if (this.hiddenLinks.delete(entry.path))
      await eventuallyTolerating(() => client.call(Request.remove, from), 'ENOENT');
    await namesakes.noteRemoved(from);
  }

  async link(entry: StoreEntry, path: string): Promise<void> {
    const { client, namesakes } = this.beforeChange();
    await client.extended('hardlink', fromLosslessText(entry.path), fromLosslessText(path));
    if (splitPath(path)[1].startsWith('.')) this.hiddenLinks.add(path);
    await namesakes.noteMade(fromLosslessText(path));
  }

  private get survey(): Survey {
    if (!this.current || this.isClosed) throw new StorageError('ENOTCONN');
    return this.current;
  }

  private beforeChange(): Survey {
    this.survey.forget();
    return this.survey;
  }

  private async putNow(entry: StoreEntry, content: AsyncIterable<Uint8Array>): Promise<void> {
    const { client, namesakes } = this.beforeChange();
    const path = fromLosslessText(entry.path);
    if (isDirectory(entry.mode)) return this.makeDirectory(path, entry);
    if (!isRegular(entry.mode) && !isSymlink(entry.mode)) throw new StorageError('ENOTSUP');
    const make = async (temporary: ByteString) => {
      if (this.isClosed) throw new StorageError('ENOTCONN');
      if (isRegular(entry.mode)) return this.write(client, temporary, entry, content);
      // OpenSSH has the draft's two arguments in reverse, and other servers follow it.
      await client.call(Request.symlink, fromLosslessText(entry.target ?? ''), temporary);
      await this.attributes.giveNew(client, temporary, entry);
    };
    await namesakes.claim(path, () => this.landing.land(client, path, make));
  }

  /** Two round trips for a small file. Its time is set after the close, since NFS and SMB may write only then. */
  private async write(client: Client, path: ByteString, entry: StoreEntry, content: AsyncIterable<Uint8Array>) {
    const mode = this.options.keepsOwners ? 0o600 : (entry.mode & 0o777) | 0o600;
    const handle = await client.open(path, Open.create, { mode });
    try {
      const writes = await upload(client, this.window, handle, content).catch((error) => {
        client.release(handle);
        throw error;
      });
      if (this.options.fsync) writes.push(client.extended('fsync', handle));
      await Promise.all([...writes, client.call(Request.close, handle), this.attributes.giveNew(client, path, entry)]);
    } catch (error) {
      throw failedWith(error, 'EIO') && (await client.isFull(path)) ? new StorageError('ENOSPC') : error;
    }
  }

  private async makeDirectory(path: ByteString, entry: StoreEntry): Promise<void> {
    const { client, namesakes } = this.survey;
    const making = client.call(Request.mkdir, path, { mode: entry.mode & 0o777 });
    const made = inBackground(client.lstat(path));
    try {
      await making;
      namesakes.noteListing(path, []);
      await namesakes.noteMade(path);
    } catch (error) {
      const found = failedWith(error) && (await bestEffortSoon(() => made));
      if (!found) throw error;
      if (!isDirectory(found.mode ?? 0)) throw new StorageError('EEXIST');
      const [parent, own] = splitPath(path);
      if (own !== '' && !(await client.readDirectory(parent)).some(({ name }) => name === own))
        throw new StorageError('EEXIST', undefined, 'the host cannot tell its name from that of another directory');
      return this.attributes.change(client, path, entry);
    }
    await this.attributes.giveNew(client, path, entry, await made);
  }
}
