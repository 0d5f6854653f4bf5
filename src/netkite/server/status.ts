import type { StatusTable } from '../../cli/status-table.ts';
import type { ByteString } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { addTo } from '../../engine/core/group-by.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { findDirectory } from '../../installer/state.ts';
import type { NetkiteConfig } from '../config.ts';
import type { NetkiteSettings } from '../options.ts';
import { ClientRecords, type ModuleRounds } from './client-records.ts';
import { ServerKeys } from './keys.ts';
import { ModuleFiles } from './module-files.ts';
import { ModuleTree } from './module-tree.ts';

type ClientState = 'current' | 'behind' | 'pending' | 'failed' | 'unfinished' | 'rolled-back' | 'unknown';
type ClientRounds = ModuleRounds & { readonly host: ByteString; readonly address: ByteString };
type ClientStatus = Partial<ClientRounds> & {
  readonly state: ClientState;
  readonly detail: ByteString;
  readonly ok: boolean;
};

const AS_THE_SERVER = 'give the same -r or -f as the server has';

const COLUMNS: StatusTable<ClientStatus>['columns'] = [
  { name: 'host', kind: 'key' },
  { name: 'address', kind: 'key' },
  { name: 'module', kind: 'key' },
  { name: 'state', kind: 'label' },
  { name: 'lastSeen', kind: 'time', help: 'When the client last began or ended a round.' },
  { name: 'lastSuccess', kind: 'time', help: 'When a round of the client last succeeded.' },
  { name: 'detail', kind: 'note' },
];

/** Each client beside each of its modules as that is now. The server need not be running. */
export async function readStatus(config: NetkiteConfig, runtime: Runtime): Promise<StatusTable<ClientStatus>> {
  const onlyModules = config.askedModules;
  const root = findDirectory(runtime.storage, config.get('root'));
  const isAsked = (rounds: ModuleRounds) =>
    onlyModules.length === 0 || onlyModules.some((name) => isOfModule(rounds, name));
  const rows: ClientStatus[] = [];
  const byModule = new Map<ByteString, ClientRounds[]>();
  for (const [name, record] of new ClientRecords(runtime.storage, config.get('records_path')).readAll()) {
    if (typeof record === 'string') {
      rows.push({ host: name, address: '', module: '', state: 'unknown', detail: record, ok: false });
      continue;
    }
    for (const rounds of record.modules.filter(isAsked))
      addTo(byModule, rounds.module, { ...rounds, host: record.client, address: record.address });
  }
  const pace = new Pace(runtime.signal);
  const tree = root && new ModuleTree(root, pace);
  for (const [module, clients] of byModule) {
    const revision = tree && (await revisionNow(tree, pace, module, clients));
    for (const client of clients) {
      const [state, detail] = stateOf(client, revision);
      rows.push({ ...client, state, detail, ok: state === 'current' });
    }
  }
  const found = [...byModule.values()].flat();
  const unused = onlyModules.find((name) => !found.some((rounds) => isOfModule(rounds, name)));
  if (rows.length === 0 || unused !== undefined)
    throw new SyncError(
      Exit.fileSelection,
      `there is no record of any client${unused ? ` of "${unused}"` : ''} in ${config.get('records_path')}; ${AS_THE_SERVER}`,
    );
  const keyOf = ({ host, address, module }: ClientStatus) => `${host}\0${address}\0${module}`;
  return { program: 'netkite', columns: COLUMNS, rows: rows.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1)) };
}

/** Revokes each client of this name or address and drops its record, or else only its row for the module of -m. */
export function forgetClient({ config, client: wanted, dryRun }: NetkiteSettings, { storage }: Runtime): ByteString[] {
  const [onlyModule] = config.askedModules;
  const records = new ClientRecords(storage, config.get('records_path'));
  const all = [...records.readAll()];
  const found = all.filter(([name, record]) =>
    typeof record === 'string' ? name === wanted : record.client === wanted || record.address === wanted,
  );
  const forgotten: ByteString[] = [];
  if (onlyModule === undefined) {
    const keys = new ServerKeys(storage, config.get('keys_path'));
    const ids = found.map(([name]) => name);
    for (const member of keys.members()) {
      const hasRecord = ids.some((id) => member.id.startsWith(id));
      if (!hasRecord && member.name !== wanted) continue;
      if (!dryRun) keys.revoke(member);
      if (!hasRecord) forgotten.push(member.name);
    }
  }
  for (const [name, record] of found) {
    const whole = typeof record === 'string' ? undefined : record;
    const modules = whole?.modules.filter((each) => onlyModule !== undefined && !isOfModule(each, onlyModule)) ?? [];
    if (onlyModule !== undefined && modules.length === (whole?.modules.length ?? 0)) continue;
    if (!dryRun) records.replace(name, whole && onlyModule !== undefined ? { ...whole, modules } : undefined);
    forgotten.push([whole?.client ?? name, whole?.address, onlyModule].filter(Boolean).join(' '));
  }
  if (forgotten.length > 0) return forgotten;
  throw new SyncError(
    Exit.fileSelection,
    `no client "${wanted}"${onlyModule ? ` of "${onlyModule}"` : ''} has been recorded; --status lists them`,
  );
}

const isOfModule = ({ module, offer }: ModuleRounds, wanted: ByteString) =>
  module === wanted || `/${offer?.path}`.endsWith(`/${wanted.replace(/^\/|\/$/g, '')}`);

/** A revision that was made of the very files that are there now still holds, and then none has to be read. */
async function revisionNow(tree: ModuleTree, pace: Pace, module: ByteString, clients: ModuleRounds[]): Promise<string> {
  const offers = clients.flatMap(({ offer }) => (offer?.stamp ? [offer] : []));
  const [path, another] = new Set(offers.map((offer) => offer.path));
  if (path !== undefined && another === undefined) {
    const stamp = await closing(tree.directories(), (cache) => new ModuleFiles(cache, pace, path).stamp());
    const same = offers.find((offer) => offer.stamp === stamp);
    if (same) return same.revision;
  }
  return (await tree.resolve(module)).manifest.revision ?? '';
}

function stateOf(
  { offer, outcome, unfinished, host, module }: ClientRounds,
  revision: string | undefined,
): [ClientState, ByteString] {
  const isSound = outcome?.exitCode === Exit.ok && outcome.task === 'upgrade';
  // A round that is under way, on a client that has its manifest installed already, is no cause for alarm.
  const isRoutine = isSound && outcome.revision === offer?.revision && unfinished === 1;
  if (unfinished > 0 && !isRoutine && (!outcome || outcome.exitCode === Exit.ok))
    return ['unfinished', 'a round is under way, or was cut short'];
  const ifSlip = offer && offer.path === undefined ? `; "--forget=${host} -m ${module}" drops this row` : '';
  if (outcome?.exitCode !== Exit.ok) return ['failed', (outcome?.detail ?? '') + ifSlip];
  if (!isSound) return ['rolled-back', outcome.detail];
  if (revision === undefined) return ['unknown', "the server's root is missing"];
  if (outcome.revision !== revision) return ['behind', outcome.detail];
  return [outcome.waiting ? 'pending' : 'current', outcome.detail];
}
