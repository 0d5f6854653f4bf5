import { randomBytes } from 'node:crypto';
import { closeSync, fstatSync, openSync, realpathSync, renameSync, statSync } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { setImmediate } from 'node:timers/promises';
import { type ByteString, fromLosslessText, fromText, toBuffer, toLosslessText, toText } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import { isDirectory, isSymlink } from '../core/mode.ts';
import { lineOf, MAX_PATH, partsOf } from '../core/path.ts';
import { IS_WINDOWS } from '../core/windows.ts';
import { IndexedStore } from './indexed.ts';
import type { Store, StoreEntry } from './store.ts';
import { type Member, NO_CONTENTS, readContents } from './zip/members.ts';
import { contentOf, NO_CONTENT, type PackedContent, Spool, unpack } from './zip/packing.ts';
import { isChanged, type Original, rewrite } from './zip/rewrite.ts';

const BATCH = 1000;
const NO_ARCHIVE: Original = { ...NO_CONTENTS, fd: -1, paths: [], files: new Map() };

/** A zip file, which `flush` replaces in one step. With `create`, a missing archive is an empty one. */
export async function openZip(path: ByteString, create: boolean): Promise<Store> {
  const store = new ZipStore(path);
  await store.load(create).catch(async (error) => {
    await store.close();
    throw failureOf(path, error);
  });
  return store;
}

function failureOf(path: ByteString, { message }: Error): SyncError {
  return new SyncError(Exit.fileIo, `zip file ${path}: ${fromText(message)}`);
}

class ZipStore extends IndexedStore<PackedContent> {
  readonly features = { modes: true, owners: true, symlinks: true, rawNames: true };
  private readonly spool: Spool;
  private original = NO_ARCHIVE;
  private identity = '';
  private writing: Promise<void> | undefined;

  constructor(private path: ByteString) {
    super();
    this.spool = new Spool(path);
  }

  async load(create: boolean): Promise<void> {
    this.identity = this.identify();
    if (create && this.identity === '') return;
    this.path = realpathSync(toBuffer(this.path), 'latin1');
    const fd = openSync(toBuffer(this.path), 'r');
    this.original = { ...NO_ARCHIVE, fd };
    const { mtimeMs, size } = fstatSync(fd);
    const contents = size > 0 ? await readContents(fd, size) : NO_CONTENTS;
    const paths: string[] = [];
    this.clear(Math.floor(mtimeMs / 1000));
    for (const member of contents.members) {
      if (paths.length % BATCH === 0) await setImmediate();
      paths.push(await this.place(member, fd));
    }
    const files = new Map(Array.from(this.files, ([path, file]) => [path, { ...file }]));
    this.original = { ...contents, fd, paths, files };
  }

  read({ path }: StoreEntry): AsyncIterable<Uint8Array> {
    return unpack(this.get(path).content ?? NO_CONTENT);
  }

  async flush(): Promise<void> {
    if (!isChanged(this.original, this.files)) return;
    this.writing = this.write();
    await this.writing.catch((error) => Promise.reject(failureOf(this.path, error)));
  }

  /** A transfer that is stopped does not wait for its `flush`, which still reads the old archive. */
  async close(): Promise<void> {
    await Promise.allSettled([this.writing]);
    this.closeFiles();
  }

  protected async keep({ size, target }: StoreEntry, content: AsyncIterable<Uint8Array>): Promise<PackedContent> {
    if (target !== undefined) return this.spool.add([toBuffer(fromLosslessText(target))]);
    return size > 0 ? this.spool.add(content) : NO_CONTENT;
  }

  private closeFiles(): void {
    if (this.original.fd >= 0) closeSync(this.original.fd);
    this.original = NO_ARCHIVE;
    this.spool.close();
  }

  private async write(): Promise<void> {
    const temporary = toBuffer(`${this.path}.${randomBytes(4).toString('hex')}`);
    const old = this.original.fd < 0 ? undefined : fstatSync(this.original.fd);
    const windows = IS_WINDOWS && old ? await import('../storage/backends/windows/successor.ts') : undefined;
    windows?.createEmptyBeside(this.path, temporary.toString('latin1'));
    const file = await open(temporary, windows ? 'r+' : 'wx', old ? 0o600 : 0o666);
    try {
      await rewrite(this.original, this.files, file);
      if (old) await file.chown(old.uid, old.gid).catch(() => {});
      if (old) await file.chmod(old.mode);
      await file.sync();
      await file.close();
      if (this.identify() !== this.identity)
        throw new Error('another program has changed it meanwhile, so it is left as it is');
      await this.replaceWith(temporary);
    } finally {
      await file.close();
      await rm(temporary, { force: true });
    }
  }

  /** Windows replaces no file that is open, so whichever archive is there afterwards is read anew. */
  private async replaceWith(temporary: Buffer): Promise<void> {
    const windows = IS_WINDOWS ? await import('../storage/backends/windows/displace.ts') : undefined;
    this.closeFiles();
    try {
      if (windows) windows.rename(temporary.toString(), toText(this.path));
      else renameSync(temporary, toBuffer(this.path));
    } finally {
      this.clear(0);
      await this.load(true);
    }
  }

  private identify(): string {
    const stat = statSync(toBuffer(this.path), { bigint: true, throwIfNoEntry: false });
    return stat ? `${stat.ino} ${stat.size} ${stat.mtimeNs}` : '';
  }

  /** Gives the member's path. Of two files with one name, the later counts. */
  private async place(member: Member, fd: number): Promise<string> {
    const { name, mode, mtime, owner, size } = member;
    const refusal = (fault: string) => new Error(`the member ${JSON.stringify(name.slice(0, 200))} ${fault}`);
    const parts = partsOf(name);
    if (parts.includes('..') || name.includes('\0') || name.length > MAX_PATH) throw refusal('has an unsafe name');
    if (isSymlink(mode) && size > MAX_PATH) throw refusal('is a symlink that is too long');
    const [own, ...above] = lineOf(toLosslessText(parts.join('/'))).map((path) => `/${path}`);
    if (own === undefined) return '/';
    const claim = (path: string, isDir: boolean) => {
      const known = this.files.get(path);
      if (known && isDirectory(known.entry.mode) !== isDir) throw refusal('is both a file and a directory');
      return known;
    };
    for (const path of above.reverse())
      if (!claim(path, true)) this.attach(path, { ...this.get('/'), children: new Set() });
    const content = isDirectory(mode) ? undefined : contentOf(fd, member);
    const target = content && isSymlink(mode) ? (await buffer(unpack(content))).toString('latin1') : undefined;
    const entry = { path: own, mode, size, mtime, uid: owner?.[0], gid: owner?.[1] };
    const children = claim(own, isDirectory(mode))?.children ?? new Set();
    this.attach(own, { entry: { ...entry, target: target && toLosslessText(target) }, content, children });
    return own;
  }
}
