import { randomBytes } from 'node:crypto';
import type { ByteString } from '../../core/bytes.ts';
import { isDirectory } from '../../core/mode.ts';
import { joinPath, splitPath } from '../../core/path.ts';
import { bestEffortSoon, failedWith, StorageError } from '../../storage/error.ts';
import { type Client, inBackground } from './client.ts';
import { Request } from './packets.ts';

/** Puts files in place by way of hidden names, and remembers those names until they are gone. */
export class Landing {
  /** Those that may be on the host, as after a lost link or a stop. */
  readonly temporaries = new Set<ByteString>();
  private readonly stem = `.kitesync-${randomBytes(6).toString('hex')}`;
  private count = 0;

  /** `make` creates something under the name that it is given, which then replaces any non-directory at `path`. */
  async land(client: Client, path: ByteString, make: (temporary: ByteString) => Promise<unknown>): Promise<void> {
    const temporary = this.nameBeside(path);
    this.temporaries.add(temporary);
    try {
      await make(temporary);
      await this.rename(client, temporary, path);
      this.temporaries.delete(temporary);
    } catch (error) {
      await this.discard(client, temporary);
      throw error;
    }
  }

  /** Version 3's own rename replaces nothing, so without OpenSSH's the old file steps aside for a moment. */
  async rename(client: Client, from: ByteString, to: ByteString): Promise<void> {
    if (client.offers('posix-rename')) return void (await client.extended('posix-rename', from, to));
    const rename = (one: ByteString, other: ByteString) => client.call(Request.rename, one, other);
    try {
      return void (await rename(from, to));
    } catch (error) {
      const occupant = failedWith(error, 'EIO', 'EACCES') && (await client.lstat(to));
      if (!occupant) throw error;
      if (isDirectory(occupant.mode ?? 0)) throw new StorageError('EISDIR');
    }
    const aside = `${this.nameBeside(to)}.old`;
    // Both leave in one write, so that a lost link is most unlikely to part them.
    const [leaving, arriving] = [rename(to, aside), inBackground(rename(from, to))];
    await leaving;
    await arriving.catch(async (error) => {
      await rename(aside, to);
      throw error;
    });
    this.temporaries.add(aside);
    await this.discard(client, aside);
  }

  async removeLeftovers(client: Client): Promise<void> {
    await Promise.all([...this.temporaries].map((path) => this.discard(client, path)));
  }

  private async discard(client: Client, path: ByteString): Promise<void> {
    const isGone = (error: unknown) => failedWith(error, 'ENOENT') || Promise.reject(error);
    const remove = () => client.call(Request.remove, path).catch(isGone);
    // A host that refuses to remove it may never have made it.
    if ((await bestEffortSoon(remove)) || !(await bestEffortSoon(() => client.lstat(path))))
      this.temporaries.delete(path);
  }

  private nameBeside(path: ByteString): ByteString {
    return joinPath(splitPath(path)[0], `${this.stem}-${this.count++}`);
  }
}
