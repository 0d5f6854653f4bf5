import type { ByteString } from '../../engine/core/bytes.ts';
import { asSyncError, Exit, SyncError } from '../../engine/core/errors.ts';
import { DAEMON_MODULE, howToJoin } from '../hello.ts';
import { MAX_DETAIL_BYTES, type RoundOutcome, type RoundReport } from '../manifest.ts';
import type { ServerAddress } from './credentials.ts';
import type { RoundContext, RoundEvent } from './events.ts';
import { tooOld } from './guard.ts';
import { ModuleSource } from './module-source.ts';
import { Round, type RoundProgress } from './round.ts';

export const UNREACHABLE: readonly number[] = [Exit.socket, Exit.stream, Exit.timeout, Exit.connectTimeout];

export interface RoundResult {
  readonly error: SyncError | undefined;
  readonly changes: number;
  readonly bytesReceived: number | undefined;
}

/** Runs a round, and tells the server how it ended, whether it changed anything, found nothing to do or failed. */
export async function runAndReport(context: RoundContext, task: RoundOutcome['task']): Promise<RoundResult> {
  const { config, effects } = context;
  const serverAt = (where: ModuleSource['where']) => new ModuleSource(config, effects, where);
  const server = serverAt({ address: config.get('address'), port: config.get('port'), module: config.get('module') });
  const progress: RoundProgress = { server: task === 'upgrade' ? server : undefined };
  const report: RoundReport['report'][number][] = [];
  const said = { warning: [] as ByteString[], error: [] as ByteString[] };
  let changes = 0;
  const emit = (event: RoundEvent) => {
    if (event.type === 'change') changes++;
    if (event.type === 'change' && event.source !== undefined) report.push([event.action, event.source]);
    if (event.type === 'warning' || event.type === 'error') said[event.type].push(event.message);
    context.emit(event);
  };
  const work = (round: Round) => (task === 'upgrade' ? round.upgrade(server) : round.rollBack(serverAt));
  const error = await Round.run({ ...context, emit }, progress, work).then(
    () => undefined,
    (failure) => explained(failure, server.where),
  );

  const exitCode = error?.exitCode ?? Exit.ok;
  const { manifest } = progress;
  const cannotListen = UNREACHABLE.includes(exitCode) || exitCode === Exit.startClient;
  if (!cannotListen) {
    const own = said.warning.filter((message) => !manifest?.warnings.includes(message));
    const texts = error ? [...said.error, error.message].filter((text) => text !== '') : own;
    const detail = (texts.join('; ') || (error ? 'interrupted' : '')).slice(0, MAX_DETAIL_BYTES).replaceAll('\0', '?');
    const outcome = { task, exitCode, changes, revision: manifest?.revision ?? '', detail };
    await effects
      .tellServer(async () => progress.server?.sendReport(report, outcome))
      .catch((failure) => {
        context.emit({
          type: 'warning',
          message: `the server was not told of this round: ${explained(failure, (progress.server ?? server).where).message}`,
        });
      });
  }
  return { error, changes, bytesReceived: progress.bytesReceived };
}

const HINTS = {
  'auth failed': `; give the client its user and password_file, or ${howToJoin()}`,
  'access denied': '; add it to hosts_allow on the server',
};

/** Puts the daemon's refusals in netkite's words. */
export function explained(failure: unknown, server: ServerAddress): SyncError {
  const error = asSyncError(failure);
  if (error.exitCode !== Exit.startClient) return error;
  if (error.message.includes(`Unknown module '${DAEMON_MODULE}'`)) return tooOld(server);
  const hint = Object.entries(HINTS).find(([sign]) => error.message.includes(sign))?.[1] ?? '';
  const message = (error.message + hint).replace('@ERROR: ', `${server.address}: `);
  return new SyncError(
    error.exitCode,
    message.replace(howToJoin(), () => howToJoin(server.address)),
  );
}
