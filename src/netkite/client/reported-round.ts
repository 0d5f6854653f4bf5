import type { ByteString } from '../../engine/core/bytes.ts';
import { asSyncError, Exit, SyncError } from '../../engine/core/errors.ts';
import { isWithin } from '../../engine/core/path.ts';
import type { ServerAddress } from '../config.ts';
import { DAEMON_MODULE, howToJoin } from '../hello.ts';
import { hasRule, MAX_DETAIL_BYTES, type ModuleManifest, type RoundOutcome, type RoundReport } from '../manifest.ts';
import type { RoundContext, RoundEvent } from './events.ts';
import { tooOld } from './guard.ts';
import { ModuleSource } from './module-source.ts';
import { rollBack } from './rollback.ts';
import { Round, type RoundProgress } from './round.ts';
import { upgrade } from './upgrade.ts';

/** After these, the server would not hear a report either. */
const UNHEARD: readonly number[] = [Exit.socket, Exit.stream, Exit.timeout, Exit.connectTimeout, Exit.startClient];

/** Runs a round, and tells the server how it ended, whether it changed anything, found nothing to do or failed. */
export async function runAndReport(context: RoundContext, task: RoundOutcome['task']) {
  const where = context.config.server;
  const asked = task === 'upgrade' ? context.config.modules : [];
  const sources = asked.map(({ text }) => ({ server: new ModuleSource(context, { ...where, module: text }) }));
  const progress: RoundProgress = { task, modules: sources };
  const report: RoundReport['report'][number][] = [];
  const said = { warning: [] as ByteString[], error: [] as ByteString[] };
  let changes = 0;
  const emit = (event: RoundEvent) => {
    if (event.type === 'change') changes++;
    if (event.type === 'change' && event.source !== undefined) report.push([event.action, event.source]);
    if (event.type === 'warning' || event.type === 'error') said[event.type].push(event.message);
    context.emit(event);
  };
  const error = await Round.run({ ...context, emit }, progress, task === 'upgrade' ? upgrade : rollBack).then(
    () => undefined,
    (failure) => explained(failure, where),
  );

  const exitCode = error?.exitCode ?? Exit.ok;
  const modules = UNHEARD.includes(exitCode) ? [] : progress.modules;
  const own = said.warning.filter((message) => !modules.some(({ manifest }) => manifest?.warnings.includes(message)));
  const texts = error ? [...said.error, error.message].filter((text) => text !== '') : own;
  const detail = (texts.join('; ') || (error ? 'interrupted' : '')).slice(0, MAX_DETAIL_BYTES).replaceAll('\0', '?');
  const moduleOf = (source: ByteString) => modules.find(({ manifest }) => manifest && delivers(manifest, source));
  try {
    for (const module of modules) {
      const lines = modules.length > 1 ? report.filter(([, source]) => moduleOf(source) === module) : report;
      const revision = module.manifest?.revision ?? '';
      const outcome = {
        task: progress.isHeld ? 'rollback' : task,
        exitCode,
        changes: task === 'upgrade' ? lines.length : changes,
        waiting: progress.waiting?.filter(([source]) => hasRule(module.manifest?.module ?? '', source)).length,
        revision,
        detail,
      };
      await context.tellServer(() => module.server.sendReport(lines, outcome));
    }
  } catch (failure) {
    const { message } = explained(failure, modules[0]?.server.where ?? where);
    context.emit({ type: 'warning', message: `the server was not told of this round: ${message}` });
  }
  return { error, changes, bytesReceived: progress.bytesReceived };
}

const delivers = ({ module = '', trees = [] }: ModuleManifest, source: ByteString) =>
  hasRule(module, source) || trees.some((tree) => isWithin(source, tree.source));

/** Puts the daemon's refusals in netkite's words. */
export function explained(failure: unknown, server: ServerAddress): SyncError {
  const error = asSyncError(failure);
  if (error.exitCode !== Exit.startClient) return error;
  if (error.message.includes(`Unknown module '${DAEMON_MODULE}'`)) return tooOld(server);
  const message = error.message.replace('@ERROR: ', `${server.address}: `);
  return new SyncError(
    error.exitCode,
    message.replace(howToJoin(), () => howToJoin(server.address)),
  );
}
