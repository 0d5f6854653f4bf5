import type { StatusRow, StatusTable } from '../../cli/status-table.ts';
import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { openDirectory } from '../../installer/state.ts';
import type { NetkiteConfig } from '../config.ts';
import { type ClientRecord, ClientRecords, type ManifestOffer } from './client-records.ts';
import { ModuleTree } from './module-tree.ts';

type ClientState = 'current' | 'behind' | 'failed' | 'unfinished' | 'rolled-back' | 'unknown';

interface ClientStatus extends StatusRow {
  readonly host: ByteString;
  readonly address: ByteString;
  readonly module: ByteString;
  readonly state: ClientState;
  readonly lastSeen?: number;
  readonly lastSuccess?: number | undefined;
  readonly detail: ByteString;
}

const COLUMNS: StatusTable<ClientStatus>['columns'] = [
  { name: 'host', kind: 'key' },
  { name: 'address', kind: 'key' },
  { name: 'module', kind: 'label' },
  { name: 'state', kind: 'label' },
  { name: 'lastSeen', kind: 'time', help: 'When the client last began or ended a round.' },
  { name: 'lastSuccess', kind: 'time', help: 'When a round of the client last succeeded.' },
  { name: 'detail', kind: 'note' },
];

/** Each client beside its module as that is now. The server need not be running. */
export async function readStatus(
  config: NetkiteConfig,
  runtime: Runtime,
  onlyModule: ByteString | undefined,
): Promise<StatusTable<ClientStatus>> {
  const root = openDirectory(runtime.storage, config.get('root'), false);
  const rows: ClientStatus[] = [];
  const byModule = new Map<ByteString, ClientRecord[]>();
  for (const [name, record] of recordsOf(config, runtime)) {
    if (typeof record === 'string')
      rows.push({ host: name, address: '', module: '', state: 'unknown', detail: record, ok: false });
    else if (onlyModule === undefined || isOfModule(record, onlyModule)) {
      const records = byModule.get(record.module) ?? [];
      byModule.set(record.module, records);
      records.push(record);
    }
  }
  const tree = new ModuleTree(root, new Pace(runtime.signal));
  await tree.modules();
  for (const [module, records] of byModule) {
    const offers = records.flatMap(({ offer }) => (offer?.root === `${root.stat('.')?.inode}` ? [offer] : []));
    const revision = await revisionNow(tree, module, offers.sort((a, b) => b.checkedAt - a.checkedAt)[0]);
    for (const record of records) rows.push(statusOf(record, revision));
  }
  if (rows.length === 0)
    throw new SyncError(Exit.fileSelection, `no client${onlyModule ? ` of "${onlyModule}"` : ''} has been recorded`);
  const keyOf = ({ host, address }: ClientStatus) => `${host}\0${address}`;
  return { program: 'netkite', columns: COLUMNS, rows: rows.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1)) };
}

/** Gives each client that had this name or address. */
export function forgetClient(
  config: NetkiteConfig,
  runtime: Runtime,
  wanted: ByteString,
  dryRun: boolean,
): ByteString[] {
  const forgotten: ByteString[] = [];
  for (const [name, record] of recordsOf(config, runtime)) {
    const names = typeof record === 'string' ? [name] : [record.client ?? '-', record.address];
    if (!names.includes(wanted)) continue;
    if (!dryRun) new ClientRecords(runtime.storage, config.get('records_path')).remove(name);
    forgotten.push(names.join(' '));
  }
  if (forgotten.length === 0) throw new SyncError(Exit.fileSelection, `no client "${wanted}" has been recorded`);
  return forgotten;
}

function recordsOf(config: NetkiteConfig, { storage }: Runtime): Map<ByteString, ClientRecord | ByteString> {
  try {
    return new ClientRecords(storage, config.get('records_path')).readAll();
  } catch (error) {
    throw new SyncError(Exit.fileSelection, `there is no record of any client: ${(error as Error).message}`);
  }
}

const isOfModule = ({ module, offer }: ClientRecord, wanted: ByteString) =>
  module === wanted || `/${offer?.path}`.endsWith(`/${wanted.replace(/^\/|\/$/g, '')}`);

/** What the server last gave out still holds if no file has changed since, and then none has to be read. */
async function revisionNow(tree: ModuleTree, module: ByteString, last: ManifestOffer | undefined): Promise<string> {
  if (last?.path !== undefined && tree.isUnchangedSince(last.path, last.checkedAt)) return last.revision;
  return (await tree.resolve(module)).manifest.revision ?? '';
}

function statusOf(record: ClientRecord, revision: string): ClientStatus {
  const { client = '-', address, module, lastSeen, lastSuccess } = record;
  const [state, detail] = stateOf(record, revision);
  return { host: client, address, module, state, lastSeen, lastSuccess, detail, ok: state === 'current' };
}

function stateOf({ client, offer, outcome, unfinished }: ClientRecord, revision: string): [ClientState, ByteString] {
  const isSound = outcome?.exitCode === Exit.ok && outcome.task === 'upgrade';
  // A round that is under way, on a client that has its manifest installed already, is no cause for alarm.
  const isRoutine = isSound && outcome.revision === offer?.revision && (unfinished === 1 || client === undefined);
  if (unfinished > 0 && !isRoutine) {
    if (client === undefined) return ['unknown', 'the client is too old to report a round that is idle or fails'];
    if (!outcome || outcome.exitCode === Exit.ok) return ['unfinished', 'a round is under way, or was cut short'];
  }
  if (outcome?.exitCode !== Exit.ok) return ['failed', outcome?.detail ?? ''];
  if (!isSound) return ['rolled-back', outcome.detail];
  return [outcome.revision === revision ? 'current' : 'behind', outcome.detail];
}
