import { availableParallelism } from 'node:os';
import type { MessagePort } from 'node:worker_threads';
import type { Entry } from '../../core/entry.ts';
import { Exit, SyncError } from '../../core/errors.ts';
import { isRegular } from '../../core/mode.ts';
import { Waker } from '../../core/waker.ts';
import type { Settings } from '../../options/settings.ts';
import { tolerating } from '../../storage/error.ts';
import { resourceLimits } from '../../sys/limits.ts';
import { loadThreads } from '../../sys/packages.ts';
import type { Context } from '../context.ts';
import type { Destination } from '../receiver/destination.ts';
import type { Helper, Item, Leftovers } from '../receiver/item.ts';
import type { SourceTree } from '../sender/source-tree.ts';
import { type Answer, type Batch, type CopyThreadData, identityOf, packEntries } from './batch.ts';
import type { EventOrder, Turn } from './event-order.ts';

/** A smaller copy would be over before the thread was ready. */
const WORTHWHILE = { files: 2000, bytes: 256 * 1024 * 1024 } as const;
const BATCH = { fewest: 8, most: 128, bytes: 8 * 1024 * 1024 } as const;
/** Enough that it has work while this thread scans. */
const MAX_WAITING = 48;
/** A thread takes several for itself and has caches of its own, which must not cost the copy a file. */
const FEWEST_DESCRIPTORS = 256;

/** With any of these a file's fate depends on other files, or on what only this thread knows. */
const NEEDS_ONE_THREAD = [
  'hardLinks',
  'alternates',
  'backup',
  'partialDir',
  'fuzzy',
  'inplace',
  'removeSourceFiles',
  'acls',
  'xattrs',
  'fakeSuper',
  'copyAs',
  'copyLinks',
  'copyDirlinks',
  'copyUnsafeLinks',
  'copyDevices',
  'keepDirlinks',
  'database',
  'confineRoot',
] as const satisfies (keyof Settings)[];

/** Gives runs of small files to a second thread, which plans and copies them with the same code as this one. */
export class CopyThreadClient implements Helper {
  private port: MessagePort | undefined;
  private isStarted = false;
  private isReady = false;
  private failure: SyncError | undefined;
  private readonly stopFlag = new Int32Array(new SharedArrayBuffer(4));
  private readonly waiting: { readonly turn: Turn; readonly leftovers: Leftovers }[] = [];
  private readonly changed = new Waker();

  private constructor(
    private readonly sender: Context,
    private readonly tree: SourceTree,
    private readonly destination: Destination,
    private readonly order: EventOrder,
    private readonly isForced: boolean,
  ) {}

  /** Undefined for a copy that cannot be shared. With `isForced` it takes all that it can, from the start. */
  static async for(
    sender: Context,
    tree: SourceTree,
    destination: Destination,
    { order, isForced }: { order: EventOrder; isForced: boolean },
  ): Promise<CopyThreadClient | undefined> {
    const isTied = (settings: Settings) =>
      NEEDS_ONE_THREAD.some((key) => settings[key]) || settings.info.progress > 0 || !settings.impliedDirs;
    const { root, context } = destination;
    if (isTied(sender.settings) || isTied(context.settings) || !root.directory || root.onlyName !== undefined)
      return undefined;
    const helper = new CopyThreadClient(sender, tree, destination, order, isForced);
    if (isForced) helper.start();
    while (helper.port && !helper.isReady) await helper.changed.wait();
    return helper;
  }

  take(first: Item, position: number, leftovers: Leftovers): number {
    const { listed, totalSize } = this.sender.statistics;
    if (
      !this.isStarted &&
      (listed.file >= WORTHWHILE.files || (totalSize >= WORTHWHILE.bytes && listed.file > BATCH.most))
    )
      this.start();
    this.poll();
    const { parent, entry, list } = first;
    const isOpen = parent.state === 'existing' || parent.state === 'fresh';
    if (!this.isReady || !isOpen || (this.waiting.length >= MAX_WAITING && !this.isForced)) return 0;
    const entries = runFrom(list.entries, position);
    if (entries.length < (this.isForced ? 1 : BATCH.fewest)) return 0;
    const identity = tolerating(() =>
      identityOf(this.tree.directory(entry.origin, entry.parent), this.destination.tree.directory(parent.path)),
    );
    if (identity === undefined) return 0;
    const batch: Batch = {
      base: this.tree.baseOf(entry),
      parent: entry.parent,
      isFresh: parent.state === 'fresh',
      identity,
      ...packEntries(entries),
    };
    this.port?.postMessage(batch);
    this.waiting.push({ turn: this.order.reserve(), leftovers });
    return entries.length;
  }

  async catchUp(): Promise<void> {
    do await this.nextAnswer();
    while (this.waiting.length > 0);
  }

  async nextAnswer(): Promise<void> {
    if (this.waiting.length > 0) await this.changed.wait();
    this.poll();
  }

  /** It finishes the file that it is on, so no temporary file is left. */
  async stop(): Promise<void> {
    Atomics.store(this.stopFlag, 0, 1);
    while (this.waiting.length > 0) await this.changed.wait();
    this.port?.close();
    this.order.flush();
  }

  private start(): void {
    this.isStarted = true;
    if (availableParallelism() < 2 && !this.isForced) return;
    const { addressSpace, descriptors } = resourceLimits();
    // V8 ends the whole process if it cannot reserve a thread's address space.
    if (addressSpace < Infinity || descriptors < FEWEST_DESCRIPTORS) return;
    const { MessageChannel, Worker } = loadThreads();
    const { port1, port2 } = new MessageChannel();
    // Entries are given their owners and modes before they are handed over.
    const plain = ({ settings }: Context) => ({ ...settings, chmod: undefined, userMap: [], groupMap: [] });
    const { context, tree } = this.destination;
    const data: CopyThreadData = {
      port: port2,
      sender: plain(this.sender),
      receiver: plain(context),
      root: tree.rootPath,
      stop: this.stopFlag,
    };
    const onGone = () => {
      if (this.waiting.splice(0).length > 0)
        this.failure ??= new SyncError(Exit.crashed, 'the second thread of the copy has failed');
      this.isReady = false;
      this.port = undefined;
      this.changed.wake();
    };
    try {
      const options = {
        workerData: data,
        transferList: [port2],
        execArgv: [],
        stdout: true,
        stderr: true,
        trackUnmanagedFds: false,
        // Little that it allocates outlives a file, so more would only take memory.
        resourceLimits: { maxYoungGenerationSizeMb: 6 },
      };
      new Worker(new URL('./copy-thread.js', import.meta.url), options).on('error', () => port1.close()).unref();
      this.port = port1.on('message', (answer) => this.hear(answer)).on('close', onGone);
    } catch {
      // One thread can do it all.
      port1.close();
    }
  }

  private poll(): void {
    const next = () => this.port && loadThreads().receiveMessageOnPort(this.port);
    for (let received = next(); received; received = next()) this.hear(received.message);
    if (this.failure) throw this.failure;
  }

  /** Its first message only says that it is ready. */
  private hear(answer: Answer | undefined): void {
    const { statistics, outcome } = this.sender;
    const asked = answer && this.waiting.shift();
    this.isReady = true;
    this.changed.wake();
    if (!answer || !asked) return;
    const { counts, fatal } = answer;
    for (const key of ['filesTransferred', 'transferredSize', 'literalBytes'] as const) statistics[key] += counts[key];
    statistics.created.file += counts.created;
    outcome.failed ||= answer.failed;
    outcome.ioErrors |= answer.ioErrors;
    asked.turn.events.push(...answer.events);
    if (fatal) this.failure ??= new SyncError(fatal.exitCode, fatal.message);
    else asked.leftovers(answer.done, (work) => this.order.finish(asked.turn, work));
  }
}

function runFrom(entries: readonly Entry[], start: number): Entry[] {
  const origin = entries[start]?.origin;
  let end = start;
  for (let bytes = 0; end < start + BATCH.most; end++) {
    const entry = entries[end];
    if (!entry || !isRegular(entry.mode) || entry.role !== 0 || entry.origin !== origin) break;
    bytes += entry.size;
    if (bytes > BATCH.bytes) break;
  }
  return entries.slice(start, end);
}
