import type { PathLike } from 'node:fs';
import type { Duplex } from 'node:stream';
import { Hints } from '../client/hints.ts';
import { prepare } from '../client/prepare.ts';
import { runTransfer } from '../client/run.ts';
import { untilAborted } from '../engine/core/abort.ts';
import { type ByteString, fromLosslessText, fromText } from '../engine/core/bytes.ts';
import { closing } from '../engine/core/closing.ts';
import { Exit, SyncError, UsageError } from '../engine/core/errors.ts';
import type { EventSink, SnapshotEvent, Statistics } from '../engine/core/events.ts';
import type { PlanEvent, PlannedChange, Preview } from '../engine/core/preview.ts';
import type { Connect } from '../engine/ends/place.ts';
import { derive } from '../engine/options/derive.ts';
import { parseCommand } from '../engine/options/parse.ts';
import { type FileInfo, publicEvents, type SyncEvent, type WatchEvent } from '../engine/report/events.ts';
import { withFileSystems } from '../engine/session/file-systems.ts';
import { withLocalPaths } from '../engine/session/local-paths.ts';
import { Setup } from '../engine/session/setup.ts';
import type { Store } from '../engine/stores/store.ts';
import { asText, type CallOptions, call, KitesyncError, publicError } from './call.ts';
import type { SyncFlags } from './flags.generated.ts';
import { wordsOf } from './flags.ts';
import { pathWord } from './paths.ts';

const MAX_COMPLAINTS = 20;

/** Calls take `SyncOptions<PathLike>`, in which files and directories may be URLs and Buffers too. */
export interface SyncOptions<Path extends PathLike = string> extends SyncFlags<Path>, CallOptions<SyncEvent> {
  /** Where the source, or the destination, is kept, if it is local. */
  readonly sourceStorage?: Store | undefined;
  readonly destinationStorage?: Store | undefined;
  /** Is asked before anything changes. If it answers true, only what the plan says is done. */
  readonly confirm?: ((plan: PlanEvent, changes: Iterable<PlannedChange>) => boolean | Promise<boolean>) | undefined;
  /** Reaches a `host:path` in place of ssh. It must start `rsync`, or call `serve`, with these arguments, which need no quoting. */
  readonly connect?: ((serverArguments: string[]) => Duplex | Promise<Duplex>) | undefined;
}

export interface WatchOptions<Path extends PathLike = string>
  extends Omit<SyncOptions<Path>, 'onEvent' | 'sourceStorage' | 'confirm'>,
    CallOptions<WatchEvent> {}

export interface ServeOptions extends CallOptions<never> {
  readonly storage?: Store | undefined;
}

/** Makes `destination` match the sources. Strings are as on the command line. Rejects with a `KitesyncError` unless all went well. */
export function sync(
  sources: PathLike | readonly PathLike[],
  destination: PathLike,
  options: SyncOptions<PathLike> = {},
): Promise<Statistics> {
  return transfer([sources].flat(), [destination], options);
}

/** Does as `sync`, and then sends each change, with a `batch` event, until the `signal` stops it. Then it resolves. */
export async function watch(
  sources: PathLike | readonly PathLike[],
  destination: PathLike,
  options: WatchOptions<PathLike> = {},
): Promise<void> {
  try {
    await transfer([sources].flat(), [destination], options, ['--watch']);
  } catch (error) {
    if (!(options.signal?.aborted && error instanceof KitesyncError && error.exitCode === Exit.signal)) throw error;
  }
}

/** Takes back the last `sync` with `trash` that changed `destination`. Rejects if a file had to be left alone. */
export async function undo(
  destination: PathLike,
  options: Omit<SyncOptions<PathLike>, 'sourceStorage'> = {},
): Promise<void> {
  await transfer([destination], [], options, ['--undo']);
}

/** What `sync` would see of the sources. Without `recursive`, that is one level. */
export async function list(
  sources: PathLike | readonly PathLike[],
  options: SyncOptions<PathLike> = {},
): Promise<FileInfo[]> {
  const files: FileInfo[] = [];
  const onEvent = (event: SyncEvent) => {
    const { type, ...file } = event;
    if (type === 'listed') files.push(file as FileInfo);
    else options.onEvent?.(event);
  };
  // A listing needs no destination, but of several paths the last would be taken for one.
  await transfer([sources].flat(), ['.'], { links: true, ...options, onEvent }, ['--list-only']);
  return files;
}

export type Snapshot = Pick<SnapshotEvent, 'name' | 'time' | 'state'>;

/** What `sync` with `snapshot` has left in a store, the oldest first. */
export async function listSnapshots(store: PathLike, options: SyncOptions<PathLike> = {}): Promise<Snapshot[]> {
  const snapshots: Snapshot[] = [];
  const onEvent = (event: SyncEvent) => {
    if (event.type === 'snapshot') snapshots.push({ name: event.name, time: event.time, state: event.state });
    else options.onEvent?.(event);
  };
  await transfer([store], [], { ...options, onEvent }, ['--snapshots']);
  return snapshots;
}

/** The modules of a daemon, such as `rsync://host/`. */
export async function listModules(
  url: string,
  options: SyncOptions<PathLike> = {},
): Promise<{ name: string; comment: string }[]> {
  const lines: string[] = [];
  await transfer([url], [], { ...options, onEvent: (event) => event.type === 'message' && lines.push(event.message) });
  const rows = lines.filter((line) => line.includes('\t')).map((line) => line.split(/ *\t(.*)/s));
  return rows.map(([name = '', comment = '']) => ({ name, comment }));
}

/** Is the other end of one transfer. Like `rsync --server`, it does whatever its client asks. */
export function serve(
  stream: Duplex,
  serverArguments: readonly string[],
  options: ServeOptions = {},
): Promise<Statistics> {
  return call(options, async (runtime) => {
    const complaints: ByteString[] = [];
    const errors = {
      write: (_: unknown, text: ByteString) => complaints.length < MAX_COMPLAINTS && complaints.push(text.trimEnd()),
    };
    const { serveLink } = await import('../engine/session/server.ts');
    const words = serverArguments.map(fromLosslessText);
    const { exitCode, statistics } = await serveLink(
      { input: stream, output: stream },
      words,
      { ...runtime, input: undefined },
      errors,
      options.storage,
    ).finally(() => stream.end().resume());
    if (exitCode !== Exit.ok) throw publicError(new SyncError(exitCode, ''), complaints, []);
    return statistics;
  });
}

function transfer(
  sources: readonly PathLike[],
  rest: readonly PathLike[],
  options: SyncOptions<PathLike>,
  more: readonly string[] = [],
): Promise<Statistics> {
  const { signal, onEvent, env, sourceStorage, destinationStorage, connect, confirm, ...flags } = options;
  return call({ signal, onEvent, env }, async (runtime, emit) => {
    if (sources.length === 0) throw new UsageError('a source must be given');
    const paths = [...sources, ...rest].map(pathWord);
    const places = { source: sourceStorage, destination: destinationStorage };
    if (confirm !== undefined && typeof confirm !== 'function') throw new UsageError('confirm: expected a function');
    const implied = ['-i', ...(connect ? ['-s'] : []), ...(confirm ? ['--confirm'] : [])];
    const given = parseCommand([...wordsOf(flags), ...more, ...implied, '--', ...paths], runtime);
    const command = await withLocalPaths(given, runtime, places);
    const options = derive(command.options, {
      capturesErrors: true,
      info: { ...command.options.info, progress: Number(onEvent !== undefined) },
    });
    const complaints: ByteString[] = [];
    const failedPaths = new Set<ByteString>();
    let cause: unknown;
    let hints: Hints | undefined;
    const publish = publicEvents(options, (event) => {
      if (event.type === 'error' && complaints.length < MAX_COMPLAINTS) complaints.push(event.message);
      if ((event.type === 'error' || event.type === 'warning') && event.path) failedPaths.add(event.path);
      if (event.type === 'batch' && event.exitCode === Exit.ok) {
        complaints.length = 0;
        failedPaths.clear();
      }
      // Only `watch` gives batches.
      emit(event as SyncEvent);
    });
    const sink: EventSink = (event) => {
      if (event.type === 'problem' && event.cause instanceof Error) cause ??= event.cause.cause;
      hints?.hear(event);
      publish(event);
    };
    try {
      const { exitCode, statistics } = await withFileSystems(
        command,
        runtime,
        (placed) =>
          closing(new Setup(options, placed), async (end) => {
            const prepared = prepare(command, end, connect && peerFrom(connect, runtime.signal));
            hints = new Hints(prepared);
            return await runTransfer({ ...prepared, confirm: confirm && asking(confirm) }, sink);
          }),
        places,
      );
      if (exitCode !== Exit.ok) throw new SyncError(exitCode, '');
      if (hints?.hasSkippedAll) throw new UsageError('nothing was copied; a directory needs archive or recursive');
      return statistics;
    } catch (failure) {
      const error = publicError(failure, complaints, failedPaths, signal?.reason ?? cause);
      const hint = hints?.after(error.exitCode, fromLosslessText(error.message));
      if (hint) error.message += `\nhint: ${asText(hint)}`;
      throw error;
    }
  });
}

function asking(confirm: NonNullable<SyncOptions['confirm']>): (preview: Preview) => Promise<boolean> {
  return async ({ summary, changes }) => {
    const texts = {
      *[Symbol.iterator]() {
        for (const change of changes) yield asText(change);
      },
    };
    try {
      return (await confirm(asText(summary), texts)) === true;
    } catch (cause) {
      const message = `confirm() failed: ${fromText(cause instanceof Error ? cause.message : String(cause))}`;
      throw Object.assign(new SyncError(Exit.syntax, message), { cause });
    }
  };
}

function peerFrom(connect: NonNullable<SyncOptions['connect']>, signal: AbortSignal): Connect {
  return async (words) => {
    const connecting = (async () => connect(asText([...words])))();
    const stream = await untilAborted(connecting, signal).catch((cause) => {
      // Nobody else would close a stream that comes too late.
      connecting.then((late) => late.destroy()).catch(() => {});
      signal.throwIfAborted();
      const message = `connect() failed: ${fromText(cause instanceof Error ? cause.message : String(cause))}`;
      throw Object.assign(new SyncError(Exit.socket, message), { cause });
    });
    return { link: { input: stream, output: stream }, close: async () => void stream.end().resume() };
  };
}
