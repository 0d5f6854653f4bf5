import type { ByteString } from '../../engine/core/bytes.ts';
import { Change } from '../../engine/core/changes.ts';
import { asSyncError, Exit, SyncError } from '../../engine/core/errors.ts';
import type { EventSink } from '../../engine/core/events.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { joinPath, partsOf } from '../../engine/core/path.ts';
import { shownPath } from '../../engine/core/windows.ts';
import type { End } from '../../engine/ends/end.ts';
import { withinModule } from '../../engine/options/location.ts';
import { explaining, tolerating } from '../../engine/storage/error.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import type { Paths } from '../../engine/transfer/paths.ts';
import { flagName, isWhole, LATEST, newestWhole, type Snapshot, snapshotsAmong, wholeName } from './names.ts';
import { notesAmong } from './notes.ts';

export type Contents = Awaited<ReturnType<SnapshotStore['read']>>;

const PROBE = 'probe';

/** A directory of snapshots, at any end. `paths` are this machine's. */
export class SnapshotStore {
  constructor(
    readonly end: End,
    readonly path: ByteString,
    private readonly paths: Paths,
  ) {}

  pathOf(name: ByteString): ByteString {
    return joinPath(this.path, name);
  }

  quote(name = ''): ByteString {
    return `"${shownPath(this.pathOf(name) || '.')}"`;
  }

  async read() {
    const listed = await this.end.list(this.path).catch((failure) => {
      if (!/No such file or directory/.test(asSyncError(failure).message)) throw failure;
      // Another run has made the store just after we missed it.
      return this.end.list(this.path);
    });
    const directories = listed?.filter(({ mode }) => isDirectory(mode)) ?? [];
    return {
      exists: listed !== undefined,
      entries: new Map(listed?.map((entry) => [entry.name, entry])),
      /** The newest first. */
      snapshots: snapshotsAmong(directories.map(({ name }) => name)),
      notes: notesAmong(directories),
    };
  }

  /** Makes a directory, or with no name the store. Of several runs that try at once, one gets true. */
  async claim(name: ByteString, ...more: string[]): Promise<boolean> {
    let isOurs = false;
    const onEvent: EventSink = (event) => {
      isOurs ||= event.type === 'item' && (event.changes & Change.created) !== 0;
    };
    try {
      await this.end.errand({ side: 'receiver', directory: this.pathOf(name), words: ['-di', ...more], onEvent });
    } catch (failure) {
      if (/: File exists\b/.test(asSyncError(failure).message)) return false;
      const { exists, entries } = await this.read();
      if (!(name === '' ? exists : entries.has(name))) throw failure;
    }
    return isOurs;
  }

  /**
   * Puts a run's note in place, and tries there how --link-dest must spell the store: rrsync refuses `..`, and takes a
   * path from its own top. A receiver that cannot link would copy every file, every time, without a word.
   */
  async enter(note: ByteString): Promise<ByteString> {
    await this.end.put(this.pathOf(note), PROBE, Buffer.alloc(0));
    const { server } = this.end;
    const parts = partsOf(server?.daemon ? withinModule(this.path) : this.path);
    const [whole, ...tails] = [...parts, ''].map((_, at) => `/${parts.slice(at).join('/')}`);
    let reason = '';
    for (const [at, spelling] of (server ? [whole as ByteString, undefined, ...tails] : [undefined]).entries()) {
      try {
        if (await this.canLink(`${note}/${at}`, spelling ? joinPath(spelling, note) : '..')) return spelling ?? '..';
      } catch (failure) {
        if (!(failure instanceof SyncError) || failure.exitCode === Exit.signal) throw failure;
        reason ||= `: ${failure.message}`;
      }
    }
    throw this.cannotLink(reason);
  }

  cannotLink(reason = ''): SyncError {
    return new SyncError(Exit.unsupported, `--snapshot needs hard links and symlinks in ${this.quote()}${reason}`);
  }

  /** Only for a store on disk. Says whether the new name was free. */
  rename(name: ByteString, to: ByteString, isSyncedFirst = false): boolean {
    const { operator, home } = this.paths;
    const rename = (directory: Directory) => {
      if (isSyncedFirst) directory.sync(true);
      return tolerating(() => directory.rename(name, directory, to) ?? true, 'EEXIST', 'ENOTEMPTY') ?? false;
    };
    return explaining(
      () => operator.at(home, this.pathOf(name), rename),
      ({ description, errno }) =>
        new SyncError(Exit.fileIo, `cannot rename ${this.quote(name)}: ${description} (${errno})`),
    );
  }

  /** Looks again after each change, since another run may have made a newer snapshot. Gives the last look. */
  async pointLatest(): Promise<Contents> {
    for (let target: ByteString | undefined; ; ) {
      const contents = await this.read();
      const newest = newestWhole(contents.snapshots)?.name;
      if (newest === undefined || newest === target) return contents;
      await this.end.putLink(this.path, LATEST, newest);
      target = newest;
    }
  }

  /** No snapshot loses a file while it still passes for whole. */
  async remove(snapshots: readonly Snapshot[]): Promise<void> {
    for (const { name, time } of snapshots.filter(isWhole)) {
      if (!this.end.isOnDisk || !this.rename(name, flagName(time))) await this.claim(flagName(time));
    }
    await this.removeNames(snapshots.map(({ kind, name, time }) => (kind === 'flag' ? wholeName(time) : name)));
    await this.removeNames(snapshots.filter(({ kind }) => kind !== 'partial').map(({ time }) => flagName(time)));
  }

  async removeNames(names: readonly ByteString[]): Promise<void> {
    if (names.length === 0) return;
    await this.end.remove(this.path, names);
    // A receiver's own rules, or a mount point, can keep a name without any error.
    const [kept] = (await this.end.list(this.path, { names })) ?? [];
    if (kept) throw new SyncError(Exit.fileIo, `--snapshot: ${this.quote(kept.name)} could not be removed`);
  }

  private async canLink(directory: ByteString, alternate: ByteString): Promise<boolean> {
    const done = new Set<ByteString>();
    const onEvent: EventSink = (event) => {
      if (event.type === 'item' && (event.entry.name === LATEST || event.linkedTo !== undefined))
        done.add(event.entry.name);
    };
    const given = new Map<ByteString, Buffer | ByteString>().set(PROBE, Buffer.alloc(0)).set(LATEST, PROBE);
    // Without -t, the two files' times do not count.
    const words = ['-rlii', '--size-only', `--link-dest=${alternate}`];
    await this.end.errand({ side: 'receiver', directory: this.pathOf(directory), words, given, onEvent });
    return done.has(PROBE) && done.has(LATEST);
  }
}
