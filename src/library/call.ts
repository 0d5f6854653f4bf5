// The border between a caller's strings, signals and errors, and the engine's.
import { fromLosslessText, toLosslessText } from '../engine/core/bytes.ts';
import { asSyncError, Exit, SyncError, UsageError } from '../engine/core/errors.ts';
import { Logins } from '../engine/logins/pool.ts';
import { EXIT_TEXTS } from '../engine/report/notices.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { failedWith } from '../engine/storage/error.ts';
import { loadStorage, openStorage } from '../engine/storage/open.ts';

export interface CallOptions<Event> {
  /** Stops the work in good order; the call then rejects with exit code 20. */
  readonly signal?: AbortSignal | undefined;
  /** If it throws, the work stops and the call rejects with that error. */
  readonly onEvent?: ((event: Event) => void) | undefined;
  /** In place of `process.env`, for variables such as RSYNC_PASSWORD and for the programs that are started. */
  readonly env?: Readonly<Record<string, string | undefined>> | undefined;
}

/** Why a call has failed, wholly or for some files. */
export class KitesyncError extends Error {
  override readonly name = 'KitesyncError';

  constructor(
    message: string,
    /** What the command would exit with. For a transfer these are rsync's codes: 23 means that only some files failed. */
    readonly exitCode: number,
    /** As the end that failed names them, which is mostly in full. */
    readonly failedPaths: readonly string[] = [],
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** A copy in which each byte string has become text. */
export function asText<T>(value: T): T {
  if (typeof value === 'string') return toLosslessText(value) as T;
  if (Array.isArray(value)) return value.map(asText) as T;
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).flatMap(([key, each]) => (each === undefined ? [] : [[key, asText(each)]])),
  ) as T;
}

function libraryRuntime(env: CallOptions<never>['env'], signal: AbortSignal): Runtime {
  const storage = openStorage();
  const refuse = (): never => {
    throw new UsageError('the library does not read standard input');
  };
  const variables = Object.entries(env ?? process.env).map(([name, value]) => [name, value && fromLosslessText(value)]);
  return {
    program: 'kitesync',
    env: Object.fromEntries(variables),
    umask: storage.identity().umask,
    storage,
    signal,
    input: { read: refuse, stream: refuse },
    logins: new Logins(),
  };
}

/** Runs one call of the library. `work` is given a runtime, and where to send its events. */
export async function call<Event, T>(
  { signal, onEvent, env }: CallOptions<Event>,
  work: (runtime: Runtime, emit: (event: Event) => void) => Promise<T>,
): Promise<T> {
  const controller = new AbortController();
  const stop = () => controller.abort(new SyncError(Exit.signal, 'the call was aborted'));
  const thrown: unknown[] = [];
  const emit = (event: Event) => {
    try {
      if (thrown.length === 0) onEvent?.(asText(event));
    } catch (error) {
      thrown.push(error);
      stop();
    }
  };
  signal?.addEventListener('abort', stop);
  try {
    await loadStorage();
    if (signal?.aborted) stop();
    controller.signal.throwIfAborted();
    const result = await work(libraryRuntime(env, controller.signal), emit);
    controller.signal.throwIfAborted();
    return result;
  } catch (failure) {
    if (thrown.length > 0) throw thrown[0];
    throw failure instanceof KitesyncError ? failure : publicError(failure, [], [], signal?.reason);
  } finally {
    signal?.removeEventListener('abort', stop);
  }
}

/** The caller's own error, which the engine has wrapped. */
function causeOf(failure: unknown): unknown {
  if (!(failure instanceof SyncError || failedWith(failure))) return undefined;
  return causeOf(failure.cause) ?? failure.cause;
}

/** `complaints` and `paths` are what went wrong on the way. */
export function publicError(
  failure: unknown,
  complaints: readonly string[],
  paths: Iterable<string>,
  cause = causeOf(failure),
): KitesyncError {
  const { exitCode, message } = asSyncError(failure);
  const text = [...complaints, message].filter(Boolean).join('\n') || (EXIT_TEXTS[exitCode] ?? `exit code ${exitCode}`);
  return new KitesyncError(asText(text), exitCode, asText([...paths]), cause === undefined ? undefined : { cause });
}
