import type { ByteString } from '../../../core/bytes.ts';
import { type Acl, type Entry, pathOf, Role } from '../../../core/entry.ts';
import { isDirectory, isSymlink } from '../../../core/mode.ts';
import { splitPath } from '../../../core/path.ts';
import type { Filter } from '../../../filter/filter.ts';
import type { MountedStore } from '../../../storage/storage.ts';
import type { Context } from '../../context.ts';
import { confineLink, munge } from '../../munge.ts';
import { NO_ID, wantedGid, wantedUid } from './decide.ts';
import { type IdMap, idMap, type SenderNames } from './id-map.ts';

/** Rewrites entries as this end wants them: its own ids, --chmod, munged symlinks, and what its disk holds. */
export class EntryMapper {
  private readonly mapUser: IdMap;
  private readonly mapGroup: IdMap;
  private readonly saidLost = new Set<string>();

  constructor(
    private readonly context: Context,
    names: SenderNames,
    local: boolean,
  ) {
    this.mapUser = idMap(context, 'user', names, local);
    this.mapGroup = idMap(context, 'group', names, local);
  }

  admit(entry: Entry): void {
    const { settings, isSuper, identity, storage } = this.context;
    if (settings.owner) entry.uid = this.mapUser(entry.uid);
    if (settings.group) {
      const gid = this.mapGroup(entry.gid);
      entry.gid = isSuper || gid === identity.gid || identity.groups.includes(gid) ? gid : NO_ID;
    }
    if (settings.chmod && entry.mode !== 0 && !isSymlink(entry.mode)) {
      entry.mode = settings.chmod(entry.mode);
    }
    if (storage.store) this.fitToStore(entry, storage.store);
    else storage.limits?.fitMetadata(entry);
    const { extras } = entry;
    if (!extras) return;
    if (extras.target !== undefined) extras.target = storedTarget(this.context, extras.target, entry.parent);
    if (extras.acl) extras.acl = this.mapAcl(extras.acl);
    if (extras.defaultAcl) extras.defaultAcl = this.mapAcl(extras.defaultAcl);
  }

  /** What a store cannot keep is said once. */
  private fitToStore(entry: Entry, store: MountedStore): void {
    const { context } = this;
    const [mode, uid, gid] = [entry.mode, wantedUid(entry, context), wantedGid(entry, context)];
    context.storage.limits?.fitMetadata(entry);
    if (!store.holds(mode)) {
      this.sayLost(`${isSymlink(mode) ? 'symlinks' : 'devices and special files'}, so they are skipped`);
      return;
    }
    if (context.settings.perms && mode !== entry.mode && !isSymlink(mode)) this.sayLost('permissions');
    if ((uid !== NO_ID && uid !== entry.uid) || (gid !== NO_ID && gid !== entry.gid)) this.sayLost('owners and groups');
    if (store.hasHardLinks || entry.extras?.linkGroup === undefined) return;
    delete entry.extras.linkGroup;
    this.sayLost('hard links, so each name gets a copy');
  }

  private sayLost(what: string): void {
    if (!this.saidLost.has(what)) this.context.warn(`the destination does not keep ${what}`);
    this.saidLost.add(what);
  }

  private mapAcl(acl: Acl): Acl {
    if (acl.named.length === 0) return acl;
    const named = acl.named.map((access) => ({
      ...access,
      id: (access.isUser ? this.mapUser : this.mapGroup)(access.id),
    }));
    return { ...acl, named };
  }
}

/** What a symlink in `parent` is made to point to, when it is sent with this target. */
export function storedTarget({ settings, paths }: Context, sent: ByteString, parent: ByteString): ByteString {
  const target = settings.mungeLinks ? munge(sent) : sent;
  return paths.module?.confinesLinks ? confineLink(target, parent) : target;
}

/** For --prune-empty-dirs: drops each directory with no file anywhere below it, unless a rule protects it. */
export function pruneEmptyDirectories(entries: readonly Entry[], filter: Filter): void {
  const needed = new Set<ByteString>(['', '.']);
  for (const entry of entries) {
    const isDir = isDirectory(entry.mode);
    if (entry.role & Role.dropped || (isDir && !filter.excludes(pathOf(entry), true))) continue;
    for (let path = isDir ? pathOf(entry) : entry.parent; !needed.has(path); path = splitPath(path)[0]) {
      needed.add(path);
    }
  }
  for (const entry of entries) {
    if (isDirectory(entry.mode) && !needed.has(pathOf(entry))) entry.role |= Role.dropped;
  }
}
