import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { cached } from '../../engine/core/once.ts';
import type { Storage } from '../../engine/storage/storage.ts';
import type { ManifestItem } from '../manifest.ts';

/** Who is to own each item on this host. An id of -1 is left to the system. */
export class Owners {
  private readonly identity = this.storage.identity();
  private readonly ids = new Map<ByteString, number | undefined>();

  /** `onSkipped` is told of what a rule asks for and this user cannot do. */
  constructor(
    private readonly storage: Storage,
    private readonly onSkipped: (what: ByteString, name: ByteString) => void,
  ) {}

  /** Only root can give files away. */
  idOf(key: 'owner' | 'group', item: ManifestItem): number {
    const { uid, gid, groups } = this.identity;
    const account = item[10]?.[key];
    if (account === undefined) return uid === 0 ? item[key === 'owner' ? 5 : 6] : -1;
    const id = this.lookUp(key, account);
    const isOwn = id !== undefined && (key === 'owner' ? id === uid : id === gid || groups.includes(id));
    if (id !== undefined && (uid === 0 || isOwn)) return id;
    if (uid === 0)
      throw new SyncError(
        Exit.fileIo,
        `${item[3]}: its ${key}, ${account}, is unknown on this host; add that account, or give its number in the rule`,
      );
    this.onSkipped(`"${key} = ${account}"`, item[3]);
    return -1;
  }

  private lookUp(key: 'owner' | 'group', account: ByteString): number | undefined {
    if (/^\d+$/.test(account)) return Number(account);
    const { accounts } = this.storage;
    return cached(this.ids, `${key} ${account}`, () => accounts[key === 'owner' ? 'userId' : 'groupId'](account));
  }
}
