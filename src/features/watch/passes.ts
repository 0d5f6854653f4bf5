// The transfers that send one batch.
import type { ByteString } from '../../engine/core/bytes.ts';
import { Change, SIGNIFICANT_CHANGES } from '../../engine/core/changes.ts';
import { clock } from '../../engine/core/clock.ts';
import { asSyncError, Exit, saysDiskIsFull } from '../../engine/core/errors.ts';
import { addStatistics, createStatistics, type EventSink, type ItemEvent } from '../../engine/core/events.ts';
import { isDirectory, kindOf } from '../../engine/core/mode.ts';
import { joinPath, splitPath } from '../../engine/core/path.ts';
import { connectedBy } from '../../engine/ends/route.ts';
import { derive } from '../../engine/options/derive.ts';
import type { Settings } from '../../engine/options/settings.ts';
import type { Result } from '../../engine/session/runtime.ts';
import { Setup } from '../../engine/session/setup.ts';
import type { RunTransfer, Transfer } from '../../engine/session/transfer.ts';
import { type Batch, leaveAlone } from './batch.ts';
import { withNamesakes } from './namesakes.ts';
import { Scope } from './scope.ts';
import type { SpareServers } from './spare-server.ts';
import { placeOf } from './walk.ts';
import type { Writers } from './writers.ts';

const DELETING = /^--(del$|delete|force$)/;
const PRUNING = /^--prune-empty-dirs$|^-[^-]*m/;
/** An older peer cannot be told that a directory is listed only in part, and would delete the rest. */
const PARTIAL_LISTS_PROTOCOL = 30;
/** --max-delete counts the deletions of this long. */
const DELETIONS_MILLISECONDS = 3_600_000;
/** After this many files that did not fit, each further one halves the size that is tried. */
const SINGLE_MISFITS = 3;

export const mayDelete = (settings: Settings): boolean =>
  settings.delete !== undefined || settings.remoteOptions.some((word) => DELETING.test(word));

/** Then a directory that is not listed would be taken for an empty one. A drop folder lists all that it sends. */
const prunes = (it: Settings) =>
  !it.removeSourceFiles && (it.pruneEmptyDirs || it.remoteOptions.some((word) => PRUNING.test(word)));

/** For a further pass over single files. */
function forFiles(settings: Settings, changes: Partial<Settings>): Settings {
  const remoteOptions = settings.remoteOptions.filter((word) => !DELETING.test(word) && !PRUNING.test(word));
  const harmless = { delete: undefined, deleteExcluded: false, force: false, pruneEmptyDirs: false, remoteOptions };
  return derive(settings, { ...harmless, ...changes });
}

/** Whether a file with new content can be passed over, although the user has not asked for that. */
const trustsTimes = (it: Settings) =>
  !(it.checksum || it.ignoreTimes || it.sizeOnly || it.ignoreExisting || it.checksumChoice?.list === 'none');

/** What --partial has kept of a file that does not fit would leave no room for the others. */
async function dropPartial({ route, end: { settings } }: Transfer, path: ByteString): Promise<void> {
  const { partialDir } = settings;
  if (partialDir === undefined) return;
  const [parent, name] = splitPath(path);
  const directory = partialDir.startsWith('/')
    ? partialDir
    : [route.destination || '.', parent, partialDir].reduce(joinPath);
  // If it stays, the next file's failure says so.
  await route.to.remove(directory, [name]).catch(() => {});
}

/** What passes need of whoever follows the sources. */
export interface PassListener {
  readonly writers: Writers;
  /** The copy of this directory may still differ from it, though no event will say so. */
  onStale(path: ByteString): void;
  warn(text: ByteString): void;
}

export class Passes {
  /** The two ends have spoken at least once. */
  hasConnected = false;
  /** The names that have been changed at the destination, if anyone is to be told. Whoever tells clears it. */
  readonly changed = new Set<ByteString>();
  private isChecksumRefused = false;
  /** When each was made, by `clock`. Kept only under --max-delete. */
  private deletions: number[] = [];
  /** Of the latest try: the largest file that was begun, and whether the peer has run out of room. */
  private tried = { largest: 0, path: '', isFull: false };
  /** Of the batch that is being sent. */
  private statistics = createStatistics();
  /** Under -H, that batch's rewritten files whose copies looked unchanged, and were given only their attributes. */
  private readonly retouched = new Set<ByteString>();

  constructor(
    private readonly emit: EventSink,
    private readonly next: RunTransfer,
    private readonly listener: PassListener,
    readonly spares: SpareServers | undefined,
  ) {}

  /** A file that cannot be written ends a transfer. The batch is then sent again, with only the smaller files. */
  async send(batch: Batch): Promise<Result> {
    let { settings } = batch.transfer.end;
    this.statistics = createStatistics();
    this.retouched.clear();
    for (let misfits = 0; ; misfits++) {
      this.tried = { largest: 0, path: '', isFull: false };
      try {
        const exitCode = await this.sendAll(batch, settings);
        this.spares?.startNext();
        return {
          exitCode: exitCode === Exit.deleteLimit || !misfits ? exitCode : Exit.partial,
          statistics: this.statistics,
        };
      } catch (failure) {
        const { exitCode, message } = asSyncError(failure);
        const { largest, path, isFull } = this.tried;
        if (largest === 0 || !(isFull || exitCode === Exit.fileIo)) throw failure;
        if (message && !misfits) this.emit({ type: 'problem', severity: 'error', side: 'receiver', message });
        await dropPartial(batch.transfer, path);
        const maxSize = Math.min(largest, settings.maxSize ?? largest) - 1;
        if (maxSize < 0) throw failure;
        settings = derive(settings, { maxSize: misfits < SINGLE_MISFITS ? maxSize : Math.floor(maxSize / 2) });
      }
    }
  }

  /** Undefined if errors leave that in doubt. */
  readonly findDeletions = async (batch: Batch): Promise<ByteString[] | undefined> => {
    const paths: ByteString[] = [];
    const changes = { dryRun: true, maxDelete: undefined, checksum: false, capturesErrors: true, streams: 1 };
    const { exitCode } = await this.run(batch, derive(batch.transfer.end.settings, changes), (event) => {
      if (event.type === 'deleted') paths.push(event.path.replace(/^\.\//, ''));
    });
    return exitCode === Exit.ok ? paths : undefined;
  };

  /** Gives the exit code. */
  private async sendAll(batch: Batch, settings: Settings): Promise<number> {
    const { rewritten, afterParts } = batch;
    const { writers } = this.listener;
    const rules = [...[...afterParts.keys()].map(leaveAlone), ...batch.rules];
    // A file that was passed over as unchanged would be removed all the same.
    const checksum = settings.checksum || (settings.removeSourceFiles && trustsTimes(settings));
    const first = await this.pass({ ...batch, rules }, derive(settings, { checksum }));
    if (first === Exit.deleteLimit) return first;
    const codes = [first];
    const passOver = async (paths: readonly ByteString[], changes: Partial<Settings>) => {
      if (paths.length > 0)
        codes.push(await this.pass({ ...batch, scope: Scope.of(paths) }, forFiles(settings, changes)));
    };
    // Times are compared to the second, so a file that is saved twice within one can look unchanged.
    const compare = async (paths: readonly ByteString[], changes: Partial<Settings>) => {
      if (!trustsTimes({ ...settings, ...changes }) || checksum || this.isChecksumRefused) return;
      const skipped = paths.filter((path) => rewritten.has(path));
      await passOver(skipped, { ...changes, checksum: true }).catch(this.noteRefusal);
    };

    // A part is worth no backup, and stands in the way of nothing. -u still holds unless the part looks the newer.
    for (const isOlder of [false, true]) {
      const paths = [...afterParts].filter(([, each]) => each === isOlder).map(([path]) => path);
      const overPart = { backup: undefined, ignoreExisting: false, update: settings.update && !isOlder, checksum };
      await passOver(paths, overPart);
      await compare(paths, overPart);
      if (codes.at(-1) === Exit.ok && settings === batch.transfer.end.settings)
        for (const path of paths) if (rewritten.has(path) && !writers.isUnfinished(path)) writers.parts.delete(path);
    }
    await compare(
      [...rewritten].filter((path) => !afterParts.has(path)),
      {},
    );
    return codes.includes(Exit.partial) ? Exit.partial : first;
  }

  /** A daemon may refuse --checksum, and that must not hold up everything else. */
  private readonly noteRefusal = (failure: unknown): undefined => {
    if (asSyncError(failure).exitCode !== Exit.unsupported) throw failure;
    this.isChecksumRefused = true;
    this.listener.warn('without --checksum, a file that is rewritten with the same size in the same second is missed');
  };

  /** One transfer that is shown and counted. Gives its exit code. */
  private async pass(batch: Batch, given: Settings): Promise<number> {
    const { hasConnected } = this;
    const { writers } = this.listener;
    this.deletions = this.deletions.filter((time) => time > clock() - DELETIONS_MILLISECONDS);
    const maxDelete = given.maxDelete && Math.max(0, given.maxDelete - this.deletions.length);
    const { watchExec } = batch.transfer.end.settings;
    const wholes: ByteString[] = [];
    const { exitCode, statistics } = await this.run(batch, derive(given, { maxDelete }), (event) => {
      if (event.type === 'peer-text') this.tried.isFull ||= saysDiskIsFull(event.text);
      else if (event.type === 'deleted') {
        this.statistics.deleted[kindOf(event.mode) ?? 'file']++;
        writers.parts.delete(event.path);
        if (maxDelete !== undefined) this.deletions.push(clock());
        if (watchExec !== undefined) this.changed.add(event.path.replace(/^\.\//, ''));
      } else if (event.type === 'item') {
        const { entry, stage } = event;
        this.noteItem(event, batch);
        const path = placeOf(entry);
        if (writers.parts.areMinded && (stage === 'done' || (stage === 'starting' && writers.knows(path)))) {
          const time = given.times ? entry.mtime * 1000 + entry.mtimeNanos / 1e6 : undefined;
          if (writers.wasPart(entry)) writers.parts.add(path, time);
          else if (stage === 'done' && writers.parts.has(path)) wholes.push(path);
        }
      }
      if (!hasConnected || !event.type.startsWith('list-')) this.emit(event);
    });
    // After a failure they may not have landed. The next try finds out.
    if (exitCode !== Exit.partial) for (const path of wholes) writers.parts.delete(path);
    const isFurther = this.statistics.totalSize > 0 || this.statistics.listed.directory > 0;
    // Not every peer counts its deletions, so their events have been counted.
    addStatistics(this.statistics, {
      ...statistics,
      deleted: undefined,
      ...(isFurther && { listed: undefined, totalSize: 0 }),
    });
    return exitCode;
  }

  private async run({ transfer, scope, rules, verify }: Batch, given: Settings, emit: EventSink): Promise<Result> {
    let names = scope.isWhole || prunes(given) ? undefined : withNamesakes(scope, transfer);
    const settings = derive(given, {
      gitignore: false,
      motd: given.motd && !this.hasConnected,
      partialNames: names && ((directory) => names?.(directory)),
      onListed: verify,
      keepsSource: this.listener.writers.isUnfinished,
    });
    const listen: EventSink = (event) => {
      if (event.type === 'agreed') {
        this.hasConnected = true;
        if (mayDelete(settings) && event.protocol < PARTIAL_LISTS_PROTOCOL) names = undefined;
        verify();
      }
      emit(event);
    };
    verify();
    // Directories and mounts may have changed since the last pass, so they are looked up anew.
    const end = new Setup(settings, transfer.end.runtime);
    try {
      return await this.next(
        { ...transfer, end, rules, route: connectedBy(transfer.route, this.spares?.take) },
        listen,
      );
    } finally {
      end.close();
    }
  }

  private noteItem({ entry, changes, stage, linkedTo }: ItemEvent, { scope, rewritten, transfer }: Batch): void {
    const { dryRun, hardLinks, watchExec } = transfer.end.settings;
    const path = placeOf(entry);
    if (changes & Change.transfer) rewritten.delete(path);
    if (stage === 'starting' && entry.size > this.tried.largest)
      Object.assign(this.tried, { largest: entry.size, path });
    if (stage === 'starting' || dryRun) return;
    // The old copy may have had other names, which now have the attributes of this new file.
    if (changes & Change.transfer && this.retouched.delete(path)) this.listener.onStale('');
    else if (hardLinks && changes & SIGNIFICANT_CHANGES && rewritten.has(path)) this.retouched.add(path);
    const isFolder = isDirectory(entry.mode);
    if (isFolder && changes & Change.created && !scope.hasTree(path)) this.listener.onStale(path);
    // A directory's time follows from the changes in it.
    const isChanged = linkedTo || changes & SIGNIFICANT_CHANGES & ~(isFolder ? Change.time : 0);
    if (isChanged && watchExec !== undefined) this.changed.add(path || '.');
  }
}
