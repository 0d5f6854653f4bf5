import type { ByteString } from '../../core/bytes.ts';
import { isSymlink, PERMISSION_BITS } from '../../core/mode.ts';
import { bestEffortSoon, failedWith, type StorageError } from '../../storage/error.ts';
import type { StoreEntry } from '../store.ts';
import type { Client } from './client.ts';
import { type Attributes, Request } from './packets.ts';

/** The protocol has 32 bits without a sign for a time. */
export const fitted = (time: number): number => Math.min(Math.max(time, 0), 2 ** 32 - 1);

const SET_ID_BITS = 0o6000;

const LOSSES = {
  owner: 'owners, so they are not kept',
  mode: 'permissions, so they are not kept; add --no-perms',
  times: 'times, so each run sends every file again; add --size-only --no-times',
};

/** Sets owners, modes and times. A host that refuses one kind is still given the others. */
export class AttributeSetter {
  private readonly refused = new Set<Change['kind']>();

  constructor(
    private readonly keepsOwners: boolean,
    private readonly warn: (message: ByteString) => void,
  ) {}

  /** For what we have just made, and so own: a refusal is the host's habit, and is said once. */
  async giveNew(client: Client, path: ByteString, entry: StoreEntry, current?: Attributes): Promise<void> {
    const due = this.changesOf(client, entry).filter((change) => !holds(current, change));
    for (const { kind, failure } of await send(client, path, entry, due)) {
      if (!this.refused.has(kind)) this.warn(`the host refuses to set ${LOSSES[kind]} (${failure.description})`);
      this.refused.add(kind);
    }
  }

  /** A refusal counts only for what has to change. */
  async change(client: Client, path: ByteString, entry: StoreEntry): Promise<void> {
    const refusals = await send(client, path, entry, this.changesOf(client, entry));
    const current = refusals.length > 0 ? await client.lstat(path) : undefined;
    const first = refusals.find((refusal) => !holds(current, refusal) && !this.refused.has(refusal.kind));
    if (first) throw first.failure;
  }

  /** The owner comes first, since a change of it clears the set-id bits. */
  private changesOf(client: Client, { mode, mtime, atime = mtime, uid = 0, gid = 0 }: StoreEntry): Change[] {
    if (isSymlink(mode) && !client.offers('lsetstat')) return [];
    const changes: Change[] = this.keepsOwners ? [{ kind: 'owner', attributes: { owner: { uid, gid } } }] : [];
    if (!isSymlink(mode)) changes.push({ kind: 'mode', attributes: { mode: mode & PERMISSION_BITS } });
    return [...changes, { kind: 'times', attributes: { times: { atime: fitted(atime), mtime: fitted(mtime) } } }];
  }
}

interface Change {
  readonly kind: keyof typeof LOSSES;
  readonly attributes: Attributes;
}

function holds(current: Attributes | undefined, { attributes: { owner, mode, times } }: Change): boolean {
  if (owner) return owner.uid === current?.owner?.uid && owner.gid === current.owner.gid;
  if (times) return times.mtime === current?.times?.mtime;
  return current?.mode !== undefined && mode === (current.mode & PERMISSION_BITS);
}

/** Gives the changes that were refused. */
async function send(client: Client, path: ByteString, { mode }: StoreEntry, changes: readonly Change[]) {
  const refusals: (Change & { readonly failure: StorageError })[] = [];
  const set = ({ attributes }: Pick<Change, 'attributes'>) =>
    isSymlink(mode) ? client.extended('lsetstat', path, attributes) : client.call(Request.setstat, path, attributes);
  const note = (change: Change) => (failure: unknown) => {
    if (!failedWith(failure, 'EACCES', 'ENOTSUP', 'EINVAL', 'EIO')) throw failure;
    refusals.push({ ...change, failure });
  };
  const together = Object.assign({}, ...changes.map(({ attributes }) => attributes)) as Attributes;
  // OpenSSH changes the owner last.
  const isOne = changes.length > 1 && !(together.owner && mode & SET_ID_BITS);
  if (isOne && (await bestEffortSoon(() => set({ attributes: together })))) return refusals;
  await Promise.all(changes.map((change) => set(change).catch(note(change))));
  return refusals;
}
